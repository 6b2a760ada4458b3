"""From valued trades to the fields of a result: the prices, and the sums for the book and its
groups.

A total's standard error is the norm of its trades' summed residuals. That allows for their
correlation on shared paths.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from sabrlmm.engine.lots import Subtotal, ValuedTrades
from sabrlmm.engine.request import GroupKey
from sabrlmm.engine.result import Marks, Total, result_kinds
from sabrlmm.engine.valuation import Valuation
from sabrlmm.engine.work import added
from sabrlmm.errors import InputError, Notice
from sabrlmm.formulas.result import Price
from sabrlmm.views.tables import Rows

_NO_TOTAL = Notice(
    code="no_total",
    detail='a trade has no price, so the book has no `total`; "on_error": "skip" gives that of '
    "the others",
)
_NO_SUBTOTAL = Subtotal(None, {})
_MOST_DETAILS = 3


def fields_of(
    book: Valuation, valued: ValuedTrades, is_last: bool
) -> tuple[dict[str, Any], list[Notice]]:
    """The result's fields, and its warnings."""
    request, kinds = book.request, result_kinds(book.simulation is not None)

    def result(index: int) -> Any:
        if index in valued.results:
            price, more = valued.results[index]
            return kinds.price(**vars(price) | more)
        error = "; ".join(str(InputError(x, *field)) for x, field in valued.faults[index])
        return kinds.price(id=getattr(request.trades[index], "id", None), error=error)

    results, warnings = Rows(map(result, range(len(request.trades)))), list(valued.warnings)
    subtotals = dict(valued.subtotals)
    for measure in request.measures:
        if is_last or any(measure.name in each.parts for each in subtotals.values()):
            for key, part in measure.beside_trades(book, results, warnings):
                subtotals[key] = added(subtotals.get(key), Subtotal(None, {measure.name: part}))
    whole = reduce(added, subtotals.values(), _NO_SUBTOTAL)
    pvs, errors = [each.pv for each in results], [each.std_error for each in results]
    total, measures = _summed(book, results, whole, warnings)
    fields = {
        "results": results,
        "total": total,
        "marks": Marks(source=book.source, trades=book.trades, pvs=pvs, std_errors=errors),
        "book": kinds.book(**measures) if measures else None,
    }
    repeated = (name for each in request.measures for name in each.of_result)
    fields |= {name: measures[name] for name in repeated if name in measures}
    if total is None and len(results) > 1:
        warnings.append(_NO_TOTAL)
    elif total and total.left_out:
        detail = (
            f"no sum covers the trades that have an `error`: {total.left_out:,} of {len(results):,}"
        )
        warnings.append(Notice(code="trades_left_out", detail=detail))
    if request.group_by:
        members: dict[GroupKey, list[Price]] = defaultdict(list)
        for trade, price in zip(request.trades, results, strict=True):
            members[request.group_of(trade)].append(price)
        members |= {key: [] for key in subtotals if key not in members}
        fields["groups"] = Rows(
            kinds.group(tags=dict(zip(request.group_by, key, strict=True)), total=own, **more)
            for key, prices in members.items()
            for own, more in [_summed(book, prices, subtotals.get(key, _NO_SUBTOTAL), [])]
        )
    return fields, _one_of_a_kind(warnings) if len(book.lots) > 1 else list(dict.fromkeys(warnings))


def _summed(
    book: Valuation, prices: Sequence[Price], subtotal: Subtotal, warnings: list[Notice]
) -> tuple[Total | None, dict[str, Any]]:
    """The total of these prices, and each measure's fields for their sum."""
    values = [each.pv for each in prices if each.pv is not None]
    error = float(np.linalg.norm(subtotal.residuals)) if subtotal.residuals is not None else 0.0
    total = Total(
        pv=math.fsum(values),
        std_error=error if book.simulation else None,
        left_out=len(prices) - len(values),
    )
    fields: dict[str, Any] = {}
    for measure in book.request.measures:
        if measure.name in subtotal.parts:
            fields |= measure.of_sum(book, subtotal.parts[measure.name], total, warnings)
    return None if total.left_out and book.request.on_error == "fail" else total, fields


def _one_of_a_kind(warnings: Sequence[Notice]) -> list[Notice]:
    """Merge the warnings that share a code, as each lot warns of its own trades."""
    details: dict[str, list[str]] = defaultdict(list)
    for each in dict.fromkeys(warnings):
        details[each.code].append(each.detail)
    found = []
    for code, own in details.items():
        more = [f"{len(own) - _MOST_DETAILS} more like these"] if len(own) > _MOST_DETAILS else []
        found.append(Notice(code=code, detail=". Elsewhere: ".join(own[:_MOST_DETAILS] + more)))
    return found
