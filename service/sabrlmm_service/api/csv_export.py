"""Results and fit reports as CSV, for spreadsheets."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel

from sabrlmm._views.results import fit_rows
from sabrlmm.errors import InputError

Record = Mapping[str, Any]

CSV_REPLY: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}
"""Add to the `responses` of a route that can answer in CSV."""

# A spreadsheet runs a cell that starts with one of these. Where its list separator is a semicolon
# or a tab, a cell can start in the middle of our text.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]{0,200}[-=+@\uff0d\uff1d\uff0b\uff20])")


Table = Literal["results", "greeks", "hedges", "scenarios", "flows", "explain", "exposure"]
_Format = Annotated[
    Literal["json", "csv"] | None,
    Query(alias="format", description="`csv` downloads a table, as `Accept: text/csv` does."),
]


async def _wants_csv(request: Request, chosen: _Format = None) -> bool:
    if chosen:
        return chosen == "csv"
    return request.headers.get("accept", "").lower().startswith("text/csv")


async def _csv_table(
    request: Request,
    chosen: _Format = None,
    table: Annotated[
        Table,
        Query(
            description="The CSV's table: a row a trade, or what that option of the request added."
        ),
    ] = "results",
) -> Table | None:
    return table if await _wants_csv(request, chosen) else None


WantsCsv = Annotated[bool, Depends(_wants_csv)]
CsvTable = Annotated[Table | None, Depends(_csv_table)]


def results_csv(reply: Record | None, table: Table) -> Response:
    """The `results` of a price reply or of a job's result, as they are in JSON."""
    if not reply or not reply.get("results"):
        raise InputError("there are no results to download; see the job as JSON", "format")
    if table == "results":
        results = enumerate(reply["results"])
        return _download("results", [{"trade": k, **_flat(result)} for k, result in results])
    if table == "exposure" and reply.get("exposure"):
        return _download(table, reply["exposure"]["profile"])
    owners = [({"trade": k, "id": each["id"]}, each) for k, each in enumerate(reply["results"])]
    owners.append(({"trade": "book", "id": None}, reply["book"] or {}))
    make = {
        "greeks": _greek_rows,
        "hedges": _hedge_rows,
        "scenarios": _scenario_rows,
        "flows": _flow_rows,
        "explain": _explain_rows,
    }.get(table, lambda owner: ())
    rows = [names | row for names, owner in owners for row in make(owner)]
    if not rows:
        option = "explain_from" if table == "explain" else table
        raise InputError(f"there are none to download; ask for them with `{option}`", "table")
    return _download(table, rows)


def fit_csv(fit: BaseModel | None) -> Response:
    if fit is None:
        raise InputError("a model made from `parameters` has no fit to download", "format")
    return _download("fit", fit_rows(fit))


def _greek_rows(owner: Record) -> Iterator[dict[str, Any]]:
    greeks = dict(owner.get("greeks") or {})
    totals = greeks.pop("totals", {})
    greeks.pop("paths", None)
    for greek, buckets in greeks.items():
        for bucket in [buckets] if isinstance(buckets, dict) else buckets or []:
            yield {"greek": greek, **bucket}
    for greek, total in totals.items():
        yield {"greek": f"total {greek}", **total}


def _hedge_rows(owner: Record) -> Iterator[dict[str, Any]]:
    for each in owner.get("hedges") or []:
        terms = {name: term for name, term in each["trade"].items() if term is not None}
        yield terms | {"std_error": each["std_error"], "in_noise": each["in_noise"]}


def _scenario_rows(owner: Record) -> Iterator[dict[str, Any]]:
    for place, each in enumerate(owner.get("scenarios") or []):
        figures = {name: each[name] for name in ("pv", "change", "std_error")}
        yield {"scenario": place, "scenario_id": each["id"], **figures}


def _flow_rows(owner: Record) -> Iterator[dict[str, Any]]:
    yield from owner.get("flows") or []


def _explain_rows(owner: Record) -> Iterator[dict[str, Any]]:
    yield from filter(None, [owner.get("explain")])


def _flat(record: Record, prefix: str = "") -> dict[str, Any]:
    """Nested fields as `upper_bound.pv`. Of the lists, only warnings fit in a cell."""
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if name == "warnings":
            flat[prefix + name] = " | ".join(f"{w['code']}: {w['detail']}" for w in value)
        elif name in ("greeks", "hedges", "scenarios", "flows", "europeans") or name.startswith(
            "explain"
        ):
            continue
        elif isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list | dict):
            flat[prefix + name] = value
    return flat


def to_csv(rows: Iterable[Record]) -> str:
    """Numbers stay numbers, and an apostrophe keeps any text from being run as a formula."""
    rows = list(rows)
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {k: _FORMULA.sub(r"\1'", v) if isinstance(v, str) else v for k, v in row.items()}
        )
    return buffer.getvalue()


def _download(name: str, rows: Iterable[Record]) -> Response:
    text = to_csv(rows)
    # Excel needs the byte-order mark to read UTF-8; other readers are spared it where they can be.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(data, media_type="text/csv", headers=headers)
