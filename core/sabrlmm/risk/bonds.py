"""Bond measures: a note's price and yields, its effective duration and convexity, and its OAS.

With P the dirty price, and every zero rate moved by h each way with the model's vols held,

    duration = (P(-h) - P(h)) / (2 h P)        convexity = (P(h) + P(-h) - 2 P) / (h h P)

The option-adjusted spread is the `discount_spread` at which the clean price is the quoted one. Each
price is on the same draws, with the exercise rule fitted again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from sabrlmm.engine import Cost, Draft, Measure, Valuation, Work, WorkStep
from sabrlmm.engine.cost import TradeCost
from sabrlmm.engine.request import Report
from sabrlmm.errors import Notice, inside
from sabrlmm.paths.settings import DEFAULT_PATHS
from sabrlmm.products.terms import Term
from sabrlmm.risk.notes import Note, note_of
from sabrlmm.risk.pillars import in_parallel
from sabrlmm.risk.repricing import values_on

# Wide enough for a convexity to stand clear of the noise in an exercise rule.
_SHIFT = 0.0025
# A change in price needs this share of a price's paths.
_SHARE_OF_PATHS = 1 / 4
# The search stops this near to the log of the price, and a straight line does the rest.
_NEAR, _NEAR_BY_FORMULA, _MOST_TRIALS, _LONGEST_STEP, _WIDEST_SPREAD = 2e-4, 1e-11, 12, 0.2, 1.0
_USUAL_PRICES, _BOND_JSON = 6, 300


@dataclass(frozen=True, kw_only=True)
class Bond:
    """A note on the day that it settles. Prices and `accrued` are shares of its outstanding
    notional. All is at the model's price but `oas`, which is at the trade's `quoted_price`."""

    accrued: float
    clean_price: float
    dirty_price: float
    yield_to_maturity: float | None
    yield_to_worst: float | None
    duration: float
    convexity: float
    oas: float | None


class _Moves(NamedTuple):
    """A note's dirty prices on the same draws: as it stands, and with rates up and down.

    The search for the OAS ended at `spread`. The price there is `near`, and its log has that
    `slope` in the spread.
    """

    base: float
    up: float
    down: float
    spread: float | None = None
    near: float = 0.0
    slope: float = 0.0


class _Repricing(Work[dict[int, _Moves]]):
    """A task for each note, which reprices it for its duration, its convexity and its OAS."""

    def __init__(self, valuation: Valuation, notes: dict[int, Note]) -> None:
        self._valuation, self._notes = valuation, notes
        if valuation.simulation and notes:
            self.seconds = _USUAL_PRICES * _SHARE_OF_PATHS * valuation.value.seconds

    def chunks(self) -> list[WorkStep]:
        return [WorkStep(partial(self._moves, index)) for index in self._notes] or [WorkStep(dict)]

    def _price(self, note: Note, spread: float, shift: float = 0.0) -> float:
        market = in_parallel(self._valuation.market, shift)
        values = values_on(self._valuation, market, [note.contract(spread)], _SHARE_OF_PATHS)
        return note.dirty_price(float(values.mean()), spread, market)

    def _moves(self, index: int) -> dict[int, _Moves]:
        note, own = self._notes[index], self._notes[index].trade.discount_spread
        moves = _Moves(*(self._price(note, own, shift) for shift in (0.0, _SHIFT, -_SHIFT)))
        quoted = getattr(self._valuation.trades[index], "quoted_price", None)
        if quoted is None or not min(moves.base, quoted + note.accrued) > 0:
            return {index: moves}
        # The secant method, on the log of the price, which is nearly straight in the spread.
        near = _NEAR if self._valuation.simulation else _NEAR_BY_FORMULA
        spread, price, step = own, moves.base, _SHIFT
        for _ in range(_MOST_TRIALS):
            if (
                abs(spread + step) > _WIDEST_SPREAD
                or (new := self._price(note, spread + step)) <= 0
            ):
                break
            spread, price, slope = spread + step, new, math.log(new / price) / step
            if not slope < 0:
                break
            if abs(miss := math.log((quoted + note.accrued) / price)) < near:
                return {index: moves._replace(spread=spread, near=price, slope=slope)}
            step = float(np.clip(miss / slope, -_LONGEST_STEP, _LONGEST_STEP))
        return {index: moves}


@dataclass(frozen=True, kw_only=True)
class Bonds(Measure):
    bond_measures: Annotated[
        bool, Term("Add each note's accrued interest, prices, yields, duration, convexity and OAS.")
    ] = False

    by_formula: ClassVar = True
    of_trades: ClassVar = {"bond": Bond}

    def plan(self, valuation: Valuation) -> Report:
        notes: dict[int, Note] = {}
        for index, (trade, own) in enumerate(
            zip(valuation.trades, valuation.contracts, strict=True)
        ):
            with inside("trades", index):
                if own.flows and (note := note_of(trade, valuation.market)):
                    notes[index] = note
        repricing = valuation.add(_Repricing(valuation, notes))

        def report(draft: Draft) -> None:
            for index, moves in (draft.sums(repricing) or {}).items():
                note, price = notes[index], draft.prices[index]
                if (
                    price.pv is None or not moves.base > 0
                ):  # it has no formula, or a barrier ended it
                    continue
                quoted = getattr(valuation.trades[index], "quoted_price", None)
                dirty = note.dirty_price(price.pv, note.trade.discount_spread, valuation.market)
                draft.trades[index]["bond"] = bond = _bond(note, dirty, moves, quoted)
                if quoted is not None and bond.oas is None:
                    name = price.id or f"trade {valuation.indices[index]}"
                    detail = f"{name}: no spread within 100% gives its `quoted_price`"
                    draft.warnings.append(Notice(code="no_oas", detail=detail))

        return report

    def add_cost(self, cost: Cost) -> Callable[[TradeCost], None]:
        cost.trade_json += _BOND_JSON

        def add(own: TradeCost) -> None:
            cost.seconds += _USUAL_PRICES * (own.seconds + own.distribution_seconds)
            cost.run_seconds += _USUAL_PRICES * _SHARE_OF_PATHS * own.path_seconds * DEFAULT_PATHS
            own.bytes *= 2

        return add


def _bond(note: Note, dirty: float, moves: _Moves, quoted: float | None) -> Bond:
    (to_maturity, to_worst), oas = note.yields(dirty), None
    if moves.spread is not None and quoted is not None:
        # The trade's own price has more paths, and shows how far off the search's were.
        near = moves.near * dirty / moves.base
        oas = moves.spread + math.log((quoted + note.accrued) / near) / moves.slope
    return Bond(
        accrued=note.accrued,
        clean_price=dirty - note.accrued,
        dirty_price=dirty,
        yield_to_maturity=to_maturity,
        yield_to_worst=to_worst,
        duration=(moves.down - moves.up) / (2 * _SHIFT * moves.base),
        convexity=(moves.up + moves.down - 2 * moves.base) / (_SHIFT**2 * moves.base),
        oas=oas,
    )
