"""A priced book as tables for a terminal."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any

from sabrlmm_service.cli._report import BP, figure, matrix, table

LADDERS, WHOLES = ["delta", "vega", "skew", "smile", "correlation"], ["gamma", "theta"]

Row = dict[str, Any]
# The columns that are shown, with their headings. Any other table shows all of its own.
_RESULTS = {
    "pv": "pv",
    "std_error": "std error",
    "option.pv": "option",
    "upper_bound.pv": "upper bound",
    "forward": "forward %",
    "normal_vol": "normal vol bp",
}
_FLOWS = {
    "accrual_start": "start",
    "accrual_end": "end",
    "fixing_date": "fixing",
    "payment_date": "payment",
    "rate": "rate %",
    "amount": "amount",
    "pv": "pv",
}
_BONDS = {
    "accrued": "accrued %",
    "clean_price": "clean %",
    "yield_to_maturity": "yield %",
    "yield_to_worst": "to worst %",
    "duration": "duration",
    "convexity": "convexity",
    "oas": "OAS bp",
}
_HEDGES = {"strike": "strike %", "notional": "notional", "std_error": "std error", "in_noise": ""}
_NOT_MONEY = "start", "end", "fixing", "payment", "input low", "input high"
_SHOWN = (
    "upper_bound",
    "solved",
    "greeks",
    "hedges",
    "scenarios",
    "exposure",
    "explain_std_errors",
    "var",
    "unhedged_share",
)


def close_tables(reply: Any) -> Iterator[str]:
    """What is read first: the total, why it moved, and what must be decided."""
    total, book = reply.total, reply.book
    rows = [["value", figure(total.pv, 2)], ["std error", figure(total.std_error, 2)]]
    rows += [["left out", f"{total.left_out:,}"]] if total.left_out else []
    if book and book.explain:
        rows += [[name.replace("_", " "), figure(x, 2)] for name, x in book.explain if x]
    totals = book.greeks.totals if book and book.greeks else {}
    rows += [[f"{name}, for 1 bp", figure(each.value, 2)] for name, each in totals.items()]
    yield table([f"{len(reply.results):,} trades", ""], rows)
    due = [
        [
            price.id or f"trade {k}",
            *map(str, (x.notice_date, x.holder)),
            *(figure(value, 2) for value in (x.exercise_value, x.hold_value)),
            figure(x.break_even_shift, 1, BP),
        ]
        for k, price in enumerate(reply.results)
        if (x := price.decision)
    ]
    if due:
        yield table(["to decide", "by", "holder", "if used", "if held", "turns at bp"], due)


def tables(reply: Any, names: list[str]) -> Iterator[str]:
    from sabrlmm.engine import measures_for
    from sabrlmm.views import table_of

    results = list(table_of(reply, "results"))
    # Trades on a notional of 1 need more decimals than real ones.
    decimals = 2 if max(map(_size, results)) >= 100 else 6
    owners: dict[object, str] = {**dict(enumerate(names)), "book": "book"}

    def cell(value: Any, heading: str) -> str:
        if isinstance(value, bool):
            return "in noise" * value
        if not isinstance(value, int | float | None):
            return str(value)
        if heading.endswith((" %", " bp")):
            return figure(value, 4, 100) if heading.endswith("%") else figure(value, 2, BP)
        return figure(value, 4 if heading in _NOT_MONEY else decimals)

    def shown(
        corner: str,
        rows: Iterable[Row],
        columns: dict[str, str],
        name: Callable[[Row], str] = lambda row: str(
            owners.get(row.get("trade")) or row.get("id") or ""
        ),
    ) -> str:
        cells = ([name(row), *(cell(row.get(k), x) for k, x in columns.items())] for row in rows)
        return table([corner, *columns.values()], cells)

    def by_owner(name: str) -> list[tuple[object, list[Row]]]:
        """The book's rows are left out where they would repeat its one trade's."""
        found = [
            (k, list(rows)) for k, rows in groupby(table_of(reply, name), lambda x: x.get("trade"))
        ]
        return found[:1] if len(results) == 1 else found

    for solved in table_of(reply, "solved"):
        error = solved["std_error"]
        error = "" if error is None else f", with a standard error of {error:.2g}"
        yield f"Solved: {solved['value']:.10g}{error}"
    total = (
        [vars(reply.total)] if reply.total and (len(results) > 1 or reply.total.left_out) else []
    )
    whole = (
        f"total, less {total[0]['left_out']:,} left out"
        if total and total[0]["left_out"]
        else "total"
    )
    yield shown("", results + total, _RESULTS, lambda row: owners.get(row.get("trade"), whole))
    if groups := list(table_of(reply, "groups")):
        columns = {"total.pv": "pv", "total.std_error": "std error", "left_out": "left out"}
        groups = [
            row | {"left_out": str(row.get("total.left_out") or "") or None} for row in groups
        ]
        yield shown("group", groups, columns | {x: x for x in LADDERS + WHOLES}, _group_name)
    for owner, flows in by_owner("flows"):
        yield shown(owners[owner], flows, _FLOWS, _flow_name)
    if greeks := by_owner("greeks"):
        totals = ({"trade": k} | {x["greek"]: x["value"] for x in rows} for k, rows in greeks)
        yield shown("totals", totals, {f"total {x}": x for x in LADDERS} | {x: x for x in WHOLES})
        for greek in LADDERS:
            buckets = sorted(
                (x for x in greeks[-1][1] if x["greek"] == greek), key=lambda x: x.get("tenor", 0.0)
            )
            if cells := [(*_place(each), each["value"]) for each in buckets if each["value"]]:
                yield matrix(greek, cells, decimals)
    if hedges := by_owner("hedges"):
        yield shown("hedge", hedges[-1][1], _HEDGES, _hedge_name)
    for _, (left,) in by_owner("unhedged_share")[-1:]:
        yield f"The options leave {left['unhedged_share']:.1%} of the vega's daily scatter."
    if risks := by_owner("var"):
        columns = {"var": "one-day VaR", "expected_shortfall": "expected shortfall"}
        yield shown("", (rows[0] for _, rows in risks), columns)
        worst = sorted(risks[-1][1], key=lambda row: row["value"])[:5]
        yield shown("worst days", worst, {"value": "P&L"}, lambda row: str(row["date"]))
    if scenarios := by_owner("scenarios"):
        labels = {
            str(x["scenario"]): x["scenario_id"] or f"scenario {x['scenario']}"
            for x in scenarios[0][1]
        }
        changes = (
            {"trade": k} | {str(x["scenario"]): figure(x["change"], decimals) for x in rows}
            for k, rows in scenarios
        )
        yield shown("change in pv", changes, labels)
    others = (name for each in measures_for(True) for name in (*each.of_trades, *each.of_result))
    for name in (each for each in others if each not in _SHOWN):
        if rows := [row for _, own in by_owner(name) for row in own]:
            columns = {key: key.replace("_", " ") for key in rows[0] if key not in ("trade", "id")}
            columns = {
                k: x
                for k, x in columns.items()
                if any(row.get(k) for row in rows) or k == "from_pv"
            }
            columns = _BONDS if name == "bond" else columns
            columns |= {"break_even_shift": "turns at bp"} if name == "decision" else {}
            yield shown({"explain": "explained"}.get(name, name), rows, columns)
    reserves = [getattr(each, "reserves", None) for each in reply.results]
    if [] in reserves and not any(reserves):
        yield "No trade has a reserve."
    if exposure := getattr(reply, "exposure", None):
        columns = {
            "positive": "positive",
            "negative": "negative",
            "std_error": "std error",
            "peak": f"peak {exposure.quantile:.1%}",
        }
        yield shown(
            "exposure",
            table_of(reply, "exposure"),
            columns,
            lambda row: str(row["date"] or f"{row['time']:.4g}"),
        )
        for name, each in (("CVA", exposure.cva), ("DVA", exposure.dva)):
            if each is not None:
                yield f"{name}: {figure(each.pv, decimals)} ± {figure(each.std_error, decimals)}"


def _group_name(group: Row) -> str:
    return ", ".join(text or "(none)" for name, text in group.items() if name.startswith("tags."))


def _flow_name(flow: Row) -> str:
    return str(flow["kind"]) if flow["leg"] is None else f"leg {flow['leg']} {flow['kind']}"


def _place(bucket: dict[str, Any]) -> tuple[float, str]:
    """Its time and its column in a ladder."""
    from sabrlmm.views import label

    if "curve" in bucket:
        return bucket["time"], bucket["curve"]
    if "long_tenor" in bucket:
        return bucket["expiry"], f"{label(bucket['long_tenor'])}-{label(bucket['short_tenor'])}"
    return bucket["expiry"], "cap" if bucket["instrument"] == "cap" else label(bucket["tenor"])


def _size(result: dict[str, Any]) -> float:
    """A trade that was solved for nothing still has an error of its own size."""
    return max(abs(result["pv"] or 0.0), 10.0 * (result.get("std_error") or 0.0))


def _hedge_name(trade: dict[str, Any]) -> str:
    if trade["type"] == "swaption":
        return f"{trade['expiry']} x {trade['tenor']} payer swaption"
    return f"{trade['maturity']} {'payer swap' if trade['type'] == 'swap' else 'cap'}"
