"""Completes the OpenAPI document with what FastAPI cannot learn from the routes: examples, the
descriptions in `glossary.toml` and `warning_codes.toml`, keys, and the replies for errors."""

import json
import tomllib
from functools import cache
from http import HTTPStatus
from pathlib import Path
from typing import Any

from fastapi import FastAPI

from sabrlmm.views import XLSX
from sabrlmm_service.api.examples import REPLIES_FILE, example_bodies, example_ids
from sabrlmm_service.api.problems import MEDIA_TYPE
from sabrlmm_service.store.formats import FORMAT

DESCRIPTION = """\
Calibrate the SABR forward market model to a swaption cube, and price on it.

1. `POST /v1/models` with a market and a grid gives a model's `id`.
2. `POST /v1/price` prices trades on that model in closed form.
3. `POST /v1/jobs` prices them by simulation.
4. `PUT /v1/names/NAME` lets "@NAME" stand for an id.

The examples use made-up data and run as they stand, from the top of the page down.
In the examples of replies, lists are cut to two items.
Rates, vols and errors are decimals: 0.0095, never 95.
"""


def warning_codes() -> dict[str, dict[str, str]]:
    """Each code's meaning, under its subject."""
    return _toml("warning_codes")


def _toml(name: str) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text("utf-8"))


def complete_openapi(app: FastAPI) -> None:
    """Add the examples, and what the middleware does: keys, the body limit and errors."""
    generate = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        document = generate()
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        schemas, ids = document["components"]["schemas"], example_ids()
        codes = (
            f"- `{c}`: {text}" for group in warning_codes().values() for c, text in group.items()
        )
        glossary = _toml("glossary")
        glossary["Notice.code"] = "\n".join([glossary["code"], "", *codes])
        for name, body in (
            example_bodies(ids["model_id"]) | json.loads(REPLIES_FILE.read_bytes())
        ).items():
            schemas[name]["examples"] = [body]
        for name, schema in schemas.items():
            for field, described in schema.get("properties", {}).items():
                inner = (each.get("description") for each in described.get("anyOf", ()))
                # A simulated price has all the fields of a price.
                keys = f"{name}.{field}", f"{name.removeprefix('Simulated')}.{field}", field
                found = *inner, *map(glossary.get, keys)
                described.setdefault("description", next(filter(None, found), ""))
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                for parameter in operation.get("parameters", []):
                    parameter.setdefault("description", glossary.get(parameter["name"], ""))
                    if method != "delete" and parameter["name"] in ids:
                        parameter["example"] = ids[parameter["name"]]
                if path.startswith("/v1"):
                    operation["security"] = [{"key": []}, {}]
                if "requestBody" in operation:
                    operation["responses"] |= {"408": {}, "413": {}}
                for status, reply in operation["responses"].items():
                    if int(status) >= 400:
                        operation["responses"][status] = _problem(status)
                    for media, content in reply.get("content", {}).items():
                        name = content["schema"].get("$ref", "").rpartition("/")[2]
                        shown = schemas.get(name, {}).get("examples", [_TEXTS.get(media)])[0]
                        content["example"] = shown
        return document

    app.openapi = openapi  # type: ignore[method-assign]


def _problem(status: str) -> dict[str, Any]:
    meaning, title = _MEANINGS[status], HTTPStatus(int(status)).phrase
    error = {"pointer": "", "detail": meaning} if status != "422" else _BAD_STRIKE
    detail = ": ".join(filter(None, error.values()))
    example = {"type": "about:blank", "title": title, "status": int(status), "detail": detail}
    schema = {"$ref": "#/components/schemas/Problem"}
    content = {MEDIA_TYPE: {"schema": schema, "example": example | {"errors": [error]}}}
    return {"description": meaning, "content": content}


_BAD_STRIKE = {
    "pointer": "/trades/0/strike",
    "detail": "must be between -1 and 1: rates are decimals, so 4.5% is 0.045",
}
# For replies that have no schema of their own, by their type. Each is cut short.
_TEXTS = {
    XLSX: "(the bytes of a workbook)",
    "application/json": {"format": FORMAT, "value": {"source": {}, "model": {}}},
    "text/csv": "trade,id,pv\r\n0,5y x 5y,29513.4\r\n",
    "text/event-stream": 'data: {"id": "7f3c", "status": "running", "progress": 0.4}\n\n',
    "text/plain": "# TYPE sabrlmm_workers gauge\nsabrlmm_workers 2.0\n",
}
_MEANINGS = {
    "401": "The API key is missing or wrong.",
    "403": "The key is read-only, another desk owns this, or another site's page sent it.",
    "404": "The id or the name is unknown, or has expired.",
    "408": "The body stalled on its way.",
    "409": "A name stands in the way.",
    "413": "The body is too large, or the work could never fit in the store.",
    "422": "Bad input; `errors` names each field.",
    "429": "The queue is full; see Retry-After.",
    "503": "The service cannot take this now; see Retry-After.",
}
