"""Historical value at risk: today's trades under each past day's move, with no time passing.

Linear trades are repriced on every day's curves. The others are repriced along `Factors`. Of n
days, the k = ceil(n (1 - quantile)) worst make the tail: VaR is the least of those losses, and
expected shortfall is their mean.
"""

import datetime
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._kinds import of_kind
from sabrlmm.engine import Cost, Draft, Measure, State, Valuation, Work, WorkStep
from sabrlmm.engine.cost import TradeCost
from sabrlmm.engine.moved import Moved, by_formula, simulated_indices, with_fewer_paths
from sabrlmm.engine.request import Report
from sabrlmm.engine.result import Total
from sabrlmm.errors import ComputationError, InputError, Notice, inside
from sabrlmm.market import History, Market
from sabrlmm.market.history import DailyMoves
from sabrlmm.products.contract import Contract
from sabrlmm.products.terms import Term, Terms
from sabrlmm.risk.buckets import require_quotes, require_steady
from sabrlmm.risk.factors import Factors, state_count
from sabrlmm.risk.pillars import with_zero_shifts
from sabrlmm.views.tables import Row, Rows, Tabular, row_of

_SHARE_OF_PATHS, _DAYS_A_STEP = 1 / 8, 100
# Past this many rows in all, only the book and its groups list each day's P&L.
_MOST_ROWS, _ROW_JSON = 200_000, 55
_FORMULA_SECONDS = 3e-4
_NO_VOLS = Notice(
    code="var_without_vols",
    detail="the history has no vols, so VaR is that of rates alone; add a table of normal vols "
    "with headings such as 5Yx10Y",
)
_NO_ROWS = Notice(
    code="var_not_listed",
    detail=f"each trade's `pnl` is left empty, as they would make over {_MOST_ROWS:,} rows; the "
    "book and each group of `group_by` have theirs",
)


@dataclass(frozen=True, kw_only=True)
class Var(Terms):
    history: Annotated[History, Term("Past days' rates, and any vols.")]
    quantile: Annotated[float, Term("The share of days that lose no more than the VaR.")] = 0.99
    days: Annotated[int | None, Term("Use only so many of the latest moves. Default: all.")] = None

    def __post_init__(self) -> None:
        count = len(of_kind(self.history, History, "history").moves.dates)
        if not 0.5 <= self.quantile < 1.0:
            raise InputError("give a share from 0.5 to under 1, such as 0.99", "quantile")
        if self.days is not None and not (isinstance(self.days, int) and 0 < self.days <= count):
            raise InputError(f"the history has {count} daily moves; give 1 to {count}", "days")

    @property
    def moves(self) -> DailyMoves:
        return self.history.moves.last(self.days or 0)

    @property
    def tail(self) -> float:
        """The days in it."""
        return round(len(self.moves.dates) * (1.0 - self.quantile), 9)


@dataclass(frozen=True, kw_only=True)
class DayPnl:
    """The change in value if the market moved as it did on that date. A loss is negative."""

    date: datetime.date
    value: float


class _RiskViews(Tabular):
    def _rows(self: Any) -> Iterable[Row]:
        own = {"var": self.value, "expected_shortfall": self.expected_shortfall}
        return [own | row_of(day) for day in self.pnl] or [own]


@dataclass(frozen=True, kw_only=True)
class ValueAtRisk(_RiskViews):
    """A loss is positive in `value` and in `expected_shortfall`."""

    value: float
    expected_shortfall: float
    pnl: tuple[DayPnl, ...]


class _LinearPnl(Work[dict[int, FloatArray]]):
    """Reprices linear trades on each day's curves. Its sums are `[trade, day]`, by each chunk's
    first day.
    """

    def __init__(self, market: Market, trades: Sequence[Contract], var: Var) -> None:
        self._market, self._trades, self._tenors = market, trades, var.history.tenors
        self._moves = var.moves.zero_rates
        self.seconds = _FORMULA_SECONDS * len(trades) * len(self._moves)

    def chunks(self) -> list[WorkStep]:
        return [WorkStep(partial(self._pnl, k)) for k in range(0, len(self._moves), _DAYS_A_STEP)]

    def _pnl(self, first: int) -> dict[int, FloatArray]:
        moves = self._moves[first : first + _DAYS_A_STEP]
        markets = [self._market, *(with_zero_shifts(self._market, self._tenors, x) for x in moves)]
        values = np.column_stack([by_formula(each, self._trades, ()) for each in markets])
        return {first: values[:, 1:] - values[:, :1]}


@dataclass(frozen=True, kw_only=True)
class HistoricalVar(Measure):
    var: Annotated[Var | None, Term("Historical value at risk, with each day's P&L.")] = None

    of_trades: ClassVar = {"var": ValueAtRisk}
    of_book: ClassVar = of_trades
    of_result: ClassVar = of_trades

    def plan(self, valuation: Valuation) -> Report:
        assert self.var is not None
        self._check(valuation)
        trades = valuation.struck(range(len(valuation.trades)))
        linear = [k for k, each in enumerate(trades) if each.is_linear]
        others = [k for k, each in enumerate(trades) if not each.is_linear]
        exact, repriced = None, None
        if linear:
            exact = valuation.add(
                _LinearPnl(valuation.market, [trades[k] for k in linear], self.var)
            )
        if others:
            repriced = valuation.add(self._repricing(valuation, trades, others))
        days = len(self.var.moves.dates)
        is_listed = len(valuation.book.trades) * days <= _MOST_ROWS

        def report(draft: Draft) -> None:
            if not all(draft.is_complete(each) for each in (exact, repriced) if each):
                return
            pnl = np.zeros((len(trades), days))
            if exact and (steps := draft.sums(exact)):
                pnl[linear] = np.hstack([steps[first] for first in sorted(steps)])
            if repriced and (values := draft.sums(repriced)):
                factors = self._factors(valuation)
                means = np.array([values[k].mean(axis=1) for k in range(len(values))])
                pnl[others] = (factors.weights @ (means[1:] - means[0])).T
                draft.warnings += factors.warnings
                draft.warnings += [] if self.var and self.var.history.nodes else [_NO_VOLS]
            if not np.isfinite(pnl).all():
                raise ComputationError("no formula values this on a moved market; simulate it")
            for k, own in enumerate(pnl):
                draft.trades[k]["var"] = self._risk(own, is_listed)
                draft.parts[k][self.name] = own
            draft.warnings += [] if is_listed else [_NO_ROWS]

        return report

    def of_sum(
        self, valuation: Valuation, part: FloatArray, total: Total, warnings: list[Notice]
    ) -> dict[str, Any]:
        assert self.var is not None
        if self.var.tail < 1.0:
            detail = f"{len(part)} days do not reach that quantile, so VaR is the worst day's loss"
            warnings.append(Notice(code="var_few_days", detail=detail))
        return {"var": self._risk(part, True)}

    def _check(self, valuation: Valuation) -> None:
        assert self.var is not None
        history, own = self.var.history, valuation.market.currency
        if history.currency and own and history.currency != own.upper():
            detail = f"the history is in {history.currency}, and the market in {own}"
            raise InputError(f"{detail}; give a history of the market's currency", "var")
        require_steady(valuation.model, "var")
        if history.nodes:
            require_quotes(valuation.model, "var")

    def _factors(self, valuation: Valuation) -> Factors:
        assert self.var is not None
        with inside("var"):
            make = partial(Factors, valuation.model, self.var.history, self.var.moves)
            return valuation.once(Factors, make)

    def _repricing(self, valuation: Valuation, trades: list[Contract], indices: list[int]) -> Moved:
        states = [State(valuation.model, may_share=True), *self._factors(valuation).states]
        own = [trades[index] for index in indices]
        if valuation.simulation is None:
            return Moved("var", states, own, [], None)
        rules = {k: step for k, x in enumerate(indices) if (step := valuation.value.rules.get(x))}
        simulation = with_fewer_paths(valuation.simulation, _SHARE_OF_PATHS)
        simulated = simulated_indices(valuation.model, [each.in_full for each in own])
        return Moved("var", states, own, simulated, simulation, rules)

    def _risk(self, pnl: FloatArray, is_listed: bool) -> ValueAtRisk:
        assert self.var is not None
        losses = 0.0 - np.sort(pnl)[: math.ceil(self.var.tail) or 1]
        days = zip(self.var.moves.dates, pnl.tolist(), strict=True) if is_listed else ()
        return ValueAtRisk(
            value=float(losses[-1]),
            expected_shortfall=float(losses.mean()),
            pnl=Rows(DayPnl(date=date, value=value) for date, value in days),
        )

    def add_cost(self, cost: Cost) -> Callable[[TradeCost], None]:
        assert self.var is not None
        days, states = len(self.var.moves.dates), state_count(self.var.history)
        cost.moves += math.ceil(states * _SHARE_OF_PATHS)
        cost.sum_json += 2 * days * _ROW_JSON
        cost.part_bytes += 8 * days

        def add(own: TradeCost) -> None:
            cost.reply_bytes += _ROW_JSON * (2 + days * (cost.trades * days <= _MOST_ROWS))
            cost.merged_bytes += 8 * days + 128 * states
            cost.run_seconds += states * own.seconds + days * _FORMULA_SECONDS

        return add
