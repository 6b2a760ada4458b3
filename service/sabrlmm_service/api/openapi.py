"""What the generated OpenAPI document cannot learn from the routes."""

from functools import cache
from typing import Any

from fastapi import FastAPI

from sabrlmm_service.api.examples import example_bodies, example_ids
from sabrlmm_service.api.problems import MEDIA_TYPE

DESCRIPTION = """\
Calibrate the SABR forward market model to a swaption cube, and price on it.

1. `POST /v1/models` with a market and a grid gives a model's `id`.
2. `POST /v1/price` prices trades on that model in closed form.
3. `POST /v1/jobs` prices them by simulation.

The examples use made-up data and run as they stand, from the top of the page down.
Rates, vols and errors are decimals: 0.0095, never 95.
"""


def complete_openapi(app: FastAPI) -> None:
    """Add the examples, and what the middleware does: keys, the body limit and errors."""
    generate = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        document = generate()
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        problem = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
        ids = example_ids()
        for name, body in example_bodies(ids["model_id"]).items():
            document["components"]["schemas"][name]["examples"] = [body]
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                for parameter in operation.get("parameters", []):
                    if method == "get" and parameter["name"] in ids:
                        parameter["example"] = ids[parameter["name"]]
                if path.startswith("/v1"):
                    operation["security"] = [{"key": []}, {}]
                if "requestBody" in operation:
                    operation["responses"]["413"] = {}
                for status in operation["responses"]:
                    if int(status) >= 400:
                        meaning = _MEANINGS[status]
                        operation["responses"][status] = {
                            "description": meaning,
                            "content": problem,
                        }
        return document

    app.openapi = openapi  # type: ignore[method-assign]


_MEANINGS = {
    "401": "The API key is missing or wrong.",
    "403": "The key is read-only, or the request comes from another site's page.",
    "404": "The id is unknown, or has expired.",
    "413": "The body is too large, or the work could never fit in the store.",
    "422": "Bad input; `errors` names each field.",
    "429": "The queue is full; see Retry-After.",
    "503": "The service cannot take this now; see Retry-After.",
}
