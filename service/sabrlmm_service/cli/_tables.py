"""A priced book as tables for a terminal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from sabrlmm_service.cli._report import BP, figure, matrix, table

if TYPE_CHECKING:
    from sabrlmm_service.client import Prices, SimulationResult

LADDERS, WHOLES = ["delta", "vega", "skew", "smile", "correlation"], ["gamma", "theta"]


def tables(reply: "Prices | SimulationResult", names: list[str]) -> Iterator[str]:
    whole = reply.model_dump()
    results, book = whole["results"], whole["book"]
    # Trades on a notional of 1 need more decimals than real ones.
    decimals = 2 if max(_size(each) for each in results) >= 100 else 6

    def money(*path: str, owner: Any) -> str:
        for step in path:
            owner = owner.get(step) if owner else None
        return figure(owner, decimals)

    heading = ["", "pv", "std error", "option", "upper bound", "forward %", "normal vol bp"]
    paths = [("pv",), ("std_error",), ("option", "pv"), ("upper_bound", "pv")]
    rows = (
        [
            name,
            *(money(*path, owner=each) for path in paths),
            figure(each["forward"], 4, 100),
            figure(each["normal_vol"], 2, BP),
        ]
        for name, each in zip(names, results, strict=True)
    )
    total = whole["total"] if len(results) > 1 else None
    last = [["total", *(money(*path, owner=total) for path in paths), "-", "-"]] if total else []
    if solved := reply.solved:
        error = (
            "" if solved.std_error is None else f", with a standard error of {solved.std_error:.2g}"
        )
        yield f"Solved: {solved.value:.10g}{error}"
    yield table(heading, [*rows, *last])
    owners = [*zip(names, results, strict=True)]
    for name, flows in ((name, each["flows"]) for name, each in owners if each["flows"]):
        dates = "accrual_start", "accrual_end", "fixing_date", "payment_date"
        rows = (
            [
                flow["kind"] if flow["leg"] is None else f"leg {flow['leg']} {flow['kind']}",
                *(
                    figure(x, 4) if isinstance(x := flow[d], float | None) else str(x)
                    for d in dates
                ),
                figure(flow["rate"], 4, 100),
                *(money(part, owner=flow) for part in ("amount", "pv")),
            ]
            for flow in flows
        )
        yield table([name, "start", "end", "fixing", "payment", "rate %", "amount", "pv"], rows)
    if reply.book and (len(results) > 1 or (reply.book.greeks and not results[0]["greeks"])):
        owners.append(("book", book))
    if reply.book and reply.book.greeks:
        paths = [("greeks", "totals", greek, "value") for greek in LADDERS]
        paths += [("greeks", greek, "value") for greek in WHOLES]
        rows = (
            [name, *(money(*path, owner=each) for path in paths)]
            for name, each in owners
            if each["greeks"]
        )
        yield table(["totals", *LADDERS, *WHOLES], rows)
        for greek in LADDERS:
            buckets = sorted(book["greeks"][greek] or [], key=lambda each: each.get("tenor", 0.0))
            if cells := [(*_place(each), each["value"]) for each in buckets if each["value"]]:
                yield matrix(greek, cells, decimals)
    if reply.book and reply.book.hedges:
        rows = (
            [
                _hedge_name(each["trade"]),
                figure(each["trade"]["strike"], 4, 100),
                money("trade", "notional", owner=each),
                money("std_error", owner=each),
                "in noise" * each["in_noise"],
            ]
            for each in book["hedges"]
        )
        yield table(["hedge", "strike %", "notional", "std error", ""], rows)
    if reply.book and reply.book.scenarios:
        labels = [each.id or f"scenario {k}" for k, each in enumerate(reply.book.scenarios)]
        rows = (
            [name, *(money("change", owner=move) for move in each["scenarios"])]
            for name, each in owners
        )
        yield table(["change in pv", *labels], rows)
    if reply.book and reply.book.explain:
        parts = list(type(reply.book.explain).model_fields)
        rows = (
            [name, *(money("explain", part, owner=each) for part in parts)] for name, each in owners
        )
        yield table(["explained", "from pv", *parts[1:]], rows)
    if exposure := getattr(reply, "exposure", None):
        parts = ["positive", "negative", "std_error", "peak"]
        rows = (
            [str(each["date"] or f"{each['time']:.4g}"), *(money(p, owner=each) for p in parts)]
            for each in whole["exposure"]["profile"]
        )
        yield table(
            ["exposure", "positive", "negative", "std error", f"peak {exposure.quantile:.1%}"], rows
        )
        for name, each in (("CVA", exposure.cva), ("DVA", exposure.dva)):
            if each is not None:
                yield f"{name}: {figure(each.pv, decimals)} ± {figure(each.std_error, decimals)}"


def _place(bucket: dict[str, Any]) -> tuple[float, str]:
    """Its time and its column in a ladder."""
    from sabrlmm._views.text import label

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
