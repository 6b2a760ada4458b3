"""Solving as a measure, and the library's function `solve`.

It is the first measure to plan. It puts the solved numbers into the trades, so the prices and every
other measure are for the trades at those numbers.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np

from sabrlmm._blas import one_thread
from sabrlmm._kinds import if_given, listed
from sabrlmm.engine import Cost, Draft, Measure, Plan, Request, Valuation
from sabrlmm.engine.cost import TradeCost
from sabrlmm.engine.lots import Lots, ValuedTrades, has_formula, require_none
from sabrlmm.engine.request import Report
from sabrlmm.engine.running import final_plan
from sabrlmm.engine.ticks import kept, tick_paths
from sabrlmm.errors import ComputationError, InputError, inside
from sabrlmm.formulas.pricing import model_or_market
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import Sampled
from sabrlmm.paths.settings import Simulation
from sabrlmm.products import Trade
from sabrlmm.products.terms import Term
from sabrlmm.risk.solving.rounds import SHARE_OF_A_SOLVE, AfterTick, roots_of
from sabrlmm.risk.solving.solver import Root, Solve, Solved, Solver
from sabrlmm.views.progress import Progress, reporting
from sabrlmm.views.tables import Rows

# About what a search costs: in simulated prices of the book, and in formulas of its one trade.
_SIMULATED_PRICES, _FORMULA_PRICES, _FLOW_SECONDS = 2.5, 20, 8e-5
_MOST_SOLVES = 100


@dataclass(frozen=True, kw_only=True)
class Solving(Measure):
    solve: Annotated[
        Solve | Sequence[Solve] | None,
        Term(
            "Find the number of one trade that gives them all a target value. In a list, each is "
            "for a trade of its own, and that one's value.",
            most=_MOST_SOLVES,
        ),
    ] = None

    by_formula: ClassVar = True
    of_all_at_once: ClassVar = True
    of_result: ClassVar = {"solved": Solved | tuple[Solved, ...]}

    def plan(self, valuation: Valuation) -> Report:
        solvers = self._solvers(valuation)
        if valuation.answers is None:
            valuation.trades = _with(valuation.trades, solvers, [x.start for x in solvers])
            valuation.earlier_prices = _SIMULATED_PRICES
            return lambda draft: None
        roots = self._roots(valuation, solvers)
        trades = _with(valuation.trades, solvers, [root.number for root in roots])
        valuation.trades, valuation.head_start = trades, SHARE_OF_A_SOLVE
        solved = Rows(
            Solved(
                value=float(root.number),
                std_error=root.std_error,
                change=float(root.number) - solver.unknown.start,
                trades=trades,
            )
            for solver, root in zip(solvers, roots, strict=True)
        )
        valuation.found["solved"] = solved[0] if isinstance(self.solve, Solve) else solved

        def report(draft: Draft) -> None:
            for solver, root in zip(solvers, roots, strict=True):
                if valuation.simulation and draft.total:
                    own = draft.total if self._is_of_book else draft.prices[solver.unknown.index]
                    draft.warnings += solver.notices(root.number, own)

        return report

    @property
    def _is_of_book(self) -> bool:
        return isinstance(self.solve, Solve) and self.solve.price is None

    def _solvers(self, valuation: Valuation) -> list[Solver]:
        make = partial(Solver, valuation.source, valuation.trades)
        if isinstance(self.solve, Solve):
            return [make(self.solve, "solve")]
        solvers: dict[int, Solver] = {}
        for k, each in enumerate(self.solve or ()):
            solver = make(each, "solve", k)
            if solvers.setdefault(solver.unknown.index, solver) is not solver:
                detail = "an earlier solve is of this trade too; add a copy of the trade for this"
                raise InputError(detail, *solver.pointing)
        return list(solvers.values())

    def _roots(self, valuation: Valuation, solvers: list[Solver]) -> list[Root]:
        others = Sampled(0.0, np.zeros(REPLICATES))
        if self._is_of_book and len(valuation.trades) > 1:
            others = _value_without(solvers[0].unknown.index, valuation)

        def is_simulated(solver: Solver) -> bool:
            return valuation.simulation is not None and not (
                is_best and has_formula(solver.unknown.trade_at(solver.start), valuation)
            )

        is_best = valuation.request.pricer == "best"
        simulated = list(filter(is_simulated, solvers))
        if simulated and (paths := tick_paths(valuation.request)):
            found = self._after_tick(valuation, simulated, others, paths)
        else:
            found = roots_of(valuation, simulated, others)
        roots = dict(zip(simulated, found, strict=True))
        vols = valuation.market if is_best else valuation.source
        return [roots.get(each) or each.by_formula(vols, others) for each in solvers]

    def _after_tick(
        self, valuation: Valuation, solvers: list[Solver], others: Sampled, paths: int
    ) -> list[Root]:
        request = replace(valuation.request, curves=None, measures=[self], group_by=())

        def on_the_model() -> dict[int, Root]:
            plan = Plan(request, {})
            while not plan.is_final:
                plan = Plan(request, plan.answers(plan.done_here(valuation.heed)))
            again = Valuation(request, plan.valuation.answers)
            own = self._solvers(again)
            return {x.unknown.index: r for x, r in zip(own, self._roots(again, own), strict=True)}

        def before() -> list[Root]:
            assert isinstance(request.source, Model)
            roots = kept(request.source, vars(request) | {"source": None}, on_the_model)
            return [roots[each.unknown.index] for each in solvers]

        work = AfterTick(valuation, solvers, others, before, paths)
        base_trades, roots = valuation.first("tick", lambda: (work, tuple), (0.0, SHARE_OF_A_SOLVE))
        for solver, base in zip(solvers, base_trades, strict=True):
            valuation.base_trades[solver.unknown.index] = solver.unknown.trade_at(base.number)
        return list(roots)

    def add_cost(self, cost: Cost) -> Callable[[TradeCost], None] | None:
        cost.copies, dearest = cost.copies + 1, 0.0

        def add(own: TradeCost) -> None:
            """Any one trade may be the one that is solved for."""
            nonlocal dearest
            more = max(
                _FORMULA_PRICES * (own.seconds + _FLOW_SECONDS * own.size["flows"]) - dearest, 0
            )
            dearest, cost.seconds = dearest + more, cost.seconds + more

        return None if cost.request.simulation else add


def _with(trades: Sequence[Any], solvers: list[Solver], numbers: list[float]) -> tuple[Any, ...]:
    own = {x.unknown.index: x.unknown.trade_at(n) for x, n in zip(solvers, numbers, strict=True)}
    return tuple(map(own.get, range(len(trades)), trades))


def _value_without(index: int, book: Valuation) -> Sampled:
    """The value of all the book's trades but one, from an earlier round."""

    def summed(valued: ValuedTrades) -> Sampled:
        prices = [price for price, _ in valued.results.values()]
        if book.request.on_error == "fail":
            require_none(valued.faults)
            if error := next((each.error for each in prices if each.error), None):
                raise ComputationError(error)
        by_trade = (x.residuals for x in valued.subtotals.values() if x.residuals is not None)
        return Sampled(math.fsum(x.pv or 0.0 for x in prices), sum(by_trade, np.zeros(REPLICATES)))

    span = book.head_start, book.head_start
    others: Sampled = book.first("others", lambda: (Lots(book, (), left_out=[index]), summed), span)
    return others


def solve(
    model: Model | Market,
    trades: Sequence[Trade],
    pointer: str,
    pv: float = 0.0,
    *,
    range: Sequence[float] | None = None,
    simulation: Simulation | None = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> Solved:
    """The number at `pointer` that makes the trades together worth `pv`; see `Solve`.

    It is by formula if every trade has one and no `simulation` is given, and otherwise simulated.
    """
    with inside("solve"):
        wanted = Solve(pointer=pointer, pv=pv, range=range)
    model, simulation = model_or_market(model), if_given(simulation, Simulation, "simulation")
    trades = listed(trades, "trades")

    def solved(settings: Simulation | None) -> Solved:
        request = Request.of(model, trades, settings, solve=wanted)
        with one_thread(), reporting(progress if settings else None, "solving") as report:
            valuation = final_plan(request, executor if settings else None, report).valuation
        found: Solved = valuation.found["solved"]
        return found

    if isinstance(model, Market):
        return solved(None)
    with suppress(ComputationError):
        if simulation is None:
            return solved(None)
    return solved(simulation or Simulation())
