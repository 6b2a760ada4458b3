"""Solving for one number of a trade. All that follows is for the trades at that number."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from sabrlmm._blas import one_thread
from sabrlmm._kinds import if_given, listed
from sabrlmm.engine import Cost, Draft, Measure, Request, Valuation
from sabrlmm.engine.cost import TradeCost
from sabrlmm.engine.lots import NOTHING, Lots, Valued, has_formula, require_none
from sabrlmm.engine.request import Report
from sabrlmm.engine.running import final_plan
from sabrlmm.errors import ComputationError, inside
from sabrlmm.formulas.pricing import model_or_market
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import Sampled
from sabrlmm.paths.settings import Simulation
from sabrlmm.products import Trade
from sabrlmm.products.terms import Term
from sabrlmm.risk.solving.solver import SHARE_OF_A_SOLVE, Solve, Solved, Solver
from sabrlmm.views.progress import Progress, reporting

# About what a search costs: in simulated prices of the book, and in formulas of its one trade.
_SIMULATED_PRICES, _FORMULA_PRICES, _FLOW_SECONDS = 2.5, 20, 8e-5


@dataclass(frozen=True, kw_only=True)
class Solving(Measure):
    solve: Annotated[
        Solve | None, Term("Find the number of one trade that gives them all a target value.")
    ] = None

    by_formula: ClassVar = True
    of_all_at_once: ClassVar = True
    of_result: ClassVar = {"solved": Solved}

    def plan(self, valuation: Valuation) -> Report:
        assert self.solve is not None
        solver = Solver(valuation.source, valuation.trades, self.solve)
        if valuation.answers is None:
            valuation.trades, valuation.earlier_prices = solver.trades, _SIMULATED_PRICES
            return lambda draft: None
        place, is_best = solver.unknown.place, valuation.request.pricer == "best"
        others = _value_without(place, valuation)
        if is_best and has_formula(solver.trades[place], valuation):
            solved = Solver(valuation.market, valuation.trades, self.solve).by_formula(others)
        elif valuation.simulation:
            solved = solver.by_simulation(valuation, others)
        else:
            solved = solver.by_formula(others)
        valuation.trades, valuation.head_start = solved.trades, SHARE_OF_A_SOLVE
        valuation.found["solved"] = solved

        def report(draft: Draft) -> None:
            if valuation.simulation and draft.total:
                draft.warnings += solver.notices(draft.total)

        return report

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


def _value_without(place: int, book: Valuation) -> Sampled:
    def summed(valued: Valued) -> Sampled:
        prices = [price for price, _ in valued.results.values()]
        if book.request.on_error == "fail":
            require_none(valued.faults)
            if error := next((each.error for each in prices if each.error), None):
                raise ComputationError(error)
        scatters = (x.scatter for x in valued.subtotals.values() if x.scatter is not None)
        return Sampled(math.fsum(x.pv or 0.0 for x in prices), sum(scatters, np.zeros(REPLICATES)))

    if len(book.trades) == 1:
        return summed(NOTHING)
    span = book.head_start, book.head_start
    others: Sampled = book.first("others", lambda: (Lots(book, (), left_out=[place]), summed), span)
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
