"""All of a result's tables, as the sheets of a workbook.

Fields are read by name, so a client's reply serves as well as the library's result.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from sabrlmm.engine.request import measures_for
from sabrlmm.views.tables import Row, table_of


def table_names() -> tuple[str, ...]:
    own = (name for measure in measures_for(simulated=True) for name in measure.tables())
    return tuple(dict.fromkeys(("results", "groups", "flows", *own)))


def tables_of(result: Any, about: Mapping[str, Any]) -> dict[str, list[Row]]:
    """The tables that have rows, by name. The first has the facts in `about`, and the total."""
    facts = dict(about) | {name: getattr(result, name, None) for name in ("paths", "seed")}
    facts |= (
        {f"total.{name}": value for name, value in vars(result.total).items()}
        if result.total
        else {}
    )
    tables = {"about": [{"item": k, "value": x} for k, x in facts.items() if x is not None]}
    tables |= {name: list(table_of(result, name)) for name in table_names()}
    # What has a sheet of its own need not widen the first one.
    apart = ("warnings", *(f"{name}." for name in table_names()))
    tables["results"] = [
        dict.fromkeys(("trade", "id", "pv", "std_error"))
        | {name: value for name, value in row.items() if not name.startswith(apart)}
        for row in tables["results"]
    ]
    tables["left_out"] = [
        {name: row[name] for name in ("trade", "id", "error")}
        for row in tables["results"]
        if row["error"]
    ]
    tables["warnings"] = list(_warnings(result))
    return {name: rows for name, rows in tables.items() if rows}


def _warnings(result: Any) -> Iterator[Row]:
    for trade, owner in (("book", result), *enumerate(result.results)):
        for each in owner.warnings:
            name = getattr(owner, "id", None)
            yield {"trade": trade, "id": name, "code": each.code, "detail": each.detail}
