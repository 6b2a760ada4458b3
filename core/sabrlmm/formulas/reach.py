"""Checks that the curves reach far enough for a trade, and that a model's grid is fine enough.

A trade that runs past a curve's last point is refused, unless the market sets `extrapolate_curves`,
or the curve reaches 30 years and the trade at most 10 more. The last forward rate is then held
flat, with a warning. A trade on the spread of two rates is refused if both lie within about one
period of the grid.
"""

from collections.abc import Iterator, Sequence
from itertools import chain

from sabrlmm.errors import InputError, Notice
from sabrlmm.formulas.footprint import spreads_read
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.market.indices import OWN
from sabrlmm.market.rates import ForwardRate
from sabrlmm.model import Model
from sabrlmm.model.grid import OVERHANG
from sabrlmm.products.contract import Contract, Field
from sabrlmm.products.shapes import (
    BondShape,
    CmsShape,
    Shape,
)

# Few swaps trade past this many years, so dealers hold a curve that gets there flat for some more.
_LONG_END, _HELD_FOR = 30.0, 10.0
# A rate must span this many of the grid's periods to move apart from a shorter one.
_LEAST_PERIODS = 1.4


def require_all_reach(
    model: Model | Market, trades: Sequence[Contract]
) -> dict[int, tuple[Notice, ...]]:
    """Raises InputError for the first trade that fails.

    Returns, by the trade's position, the warning of each for which a curve is extrapolated.
    """
    found = {}
    for position, trade in enumerate(trades):
        try:
            if notices := _require_reach(model, trade):
                found[position] = notices
        except InputError as error:
            raise InputError(error.detail, "trades", position, *error.field) from None
    return found


def _require_reach(model: Model | Market, trade: Contract) -> tuple[Notice, ...]:
    market = model if isinstance(model, Market) else model.market
    notices: tuple[Notice, ...] = ()
    for index, time, field in _reads(market, trade):
        curve = market.discount_curve if index is None else market.index_curve(index)
        if time <= (end := float(curve.times[-1])) + OVERHANG:
            continue
        name = "discount" if curve is market.discount_curve else index or "forward"
        reach = f"this runs to {time:.4g} years, and the {name} curve ends at {end:.4g}"
        is_usual = end > _LONG_END - OVERHANG and time <= end + _HELD_FOR + OVERHANG
        if not (is_usual or market.extrapolate_curves):
            cure = "give the curve a later point, or set the market's `extrapolate_curves`"
            raise InputError(f"{reach}: {cure} to hold its last forward rate flat", *field)
        detail = f"{reach}; its last forward rate is held flat"
        notices = notices or (Notice(code="curve_extrapolated", detail=detail),)
    if isinstance(model, Model):
        _require_finer_grid(model, trade)
    return notices


def _reads(market: Market, trade: Contract) -> Iterator[tuple[str | None, float, Field]]:
    """Each curve that it reads, how far, and the field to blame. None is the discount curve."""
    if not isinstance(trade, Shape):
        yield from _contract_reads(trade)
        return
    for time, field in trade.reach(market):
        yield None, time, field
        if not isinstance(trade, BondShape) and field != ("payment",):
            yield OWN, time, field


def _contract_reads(contract: Contract) -> Iterator[tuple[str | None, float, Field]]:
    exercises = contract.option.exercises if contract.option else ()
    flows = [*contract.flows, *(flow for each in exercises for flow in each.flows)]
    ends: dict[str | None, float] = {None: max((flow.payment for flow in flows), default=0.0)}
    for rate in chain(
        *(flow.rates for flow in flows), *(each.rates for each in contract.barrier_observations)
    ):
        if isinstance(rate, ForwardRate):
            ends[rate.index] = max(ends.get(rate.index, 0.0), rate.end)
        elif isinstance(rate, SwapSchedule):
            for index in (None, OWN):
                ends[index] = max(ends.get(index, 0.0), float(rate.fixed.end[-1]))
    for index, end in ends.items():
        yield index, end, min(contract.spans, key=lambda span: round(abs(span[0] - end), 1))[1]
    if contract.payments:
        yield None, max(flow.payment for flow in contract.payments), ("payments",)


def _require_finer_grid(model: Model, trade: Contract) -> None:
    """Rates within one period of the grid move as one, so their spread would stand still."""
    grid, pairs = model.grid, [(n.time, n.length, n.shorter) for n in spreads_read(trade)]
    if isinstance(trade, CmsShape) and len(tenors := trade.tenors) == 2:
        pairs = [(trade.on(model.market).expiry, max(tenors), min(tenors))]
    for time, long, short in pairs:
        period = grid.periods[min(int(grid.times.searchsorted(time + OVERHANG)), grid.size) - 1]
        if time > 0 and long < _LEAST_PERIODS * period:
            months = max(round(12 * short), 1)
            raise InputError(
                f"this compares rates of {long:.2g} and {short:.2g} years, which the model's "
                f"periods of {period:.2g} cannot move apart; build a model on a grid with a "
                f'`period` of "{min(max(months, 3), max(round(6 * long), 1))}M"'
            )
