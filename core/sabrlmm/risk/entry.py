"""The functions that solve, and that run a simulation with its risk, in this thread."""

from collections.abc import Sequence
from contextlib import suppress

from threadpoolctl import threadpool_limits

from sabrlmm._kinds import if_given, listed, of_kind
from sabrlmm._progress import Progress, reporting
from sabrlmm.analytic.pricing import model_or_market
from sabrlmm.errors import ComputationError, inside
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.risk.results import GreekName, RiskResult, Solved
from sabrlmm.risk.run import RiskRun
from sabrlmm.risk.scenarios import Scenario
from sabrlmm.risk.solving.solver import SHARE_OF_A_SOLVE, Solve, Solver
from sabrlmm.simulation import Exposure, Simulation
from sabrlmm.simulation.chunked import run_here


def simulate_risk(
    model: Model,
    trades: Sequence[Trade],
    simulation: Simulation | None = None,
    *,
    greeks: Sequence[GreekName] = (),
    scenarios: Sequence[Scenario] = (),
    upper_bound: bool = False,
    flows: bool = False,
    hedges: bool = False,
    book_only: bool = False,
    solve: Solve | None = None,
    explain_from: Model | None = None,
    exposure: Exposure | None = None,
    progress: Progress = None,
) -> RiskResult:
    """As `simulate`, with the prices and the risk apart.

    Greeks come from a pathwise adjoint, and scenarios from the same draws. `hedges` adds the trades
    that offset delta and vega. With `book_only`, Greeks and hedges are for the book alone, which
    takes one pass back along the paths for all its trades.
    """
    model, trades = of_kind(model, Model, "model"), listed(trades, "trades")
    simulation = if_given(simulation, Simulation, "simulation") or Simulation()
    each_scenario = enumerate(listed(scenarios, "scenarios"))
    scenarios = [of_kind(each, Scenario, "scenarios", k) for k, each in each_scenario]
    solver = None if solve is None else Solver(model, trades, of_kind(solve, Solve, "solve"))
    # As in a worker. More threads would round the regressions differently, and so change the bits.
    with threadpool_limits(1, "blas"), reporting(progress, "simulating") as report:
        first = SHARE_OF_A_SOLVE if solver else 0.0
        solved = (
            solver.by_simulation(simulation, flows, lambda x: report(first * x)) if solver else None
        )
        run = RiskRun(
            model,
            trades,
            simulation,
            greeks=listed(greeks, "greeks"),
            scenarios=scenarios,
            upper_bound=upper_bound,
            flows=flows,
            hedges=hedges,
            book_only=book_only,
            explain_from=if_given(explain_from, Model, "explain_from"),
            exposure=if_given(exposure, Exposure, "exposure"),
            solver=solver,
            solved=solved,
        )
        return run_here(run, lambda share: report(first + (1.0 - first) * share))


def solve(
    model: Model | Market,
    trades: Sequence[Trade],
    pointer: str,
    pv: float = 0.0,
    *,
    range: Sequence[float] | None = None,
    simulation: Simulation | None = None,
    progress: Progress = None,
) -> Solved:
    """The number at `pointer` that makes the trades together worth `pv`; see `Solve`.

    It is by formula if every trade has one and no `simulation` is given, and otherwise simulated.
    """
    with inside("solve"):
        request = Solve(pointer=pointer, pv=pv, range=range)
    model, simulation = model_or_market(model), if_given(simulation, Simulation, "simulation")
    solver = Solver(model, listed(trades, "trades"), request)
    if isinstance(model, Market):
        return solver.by_formula()
    with suppress(ComputationError):
        if simulation is None:
            return solver.by_formula()
    with threadpool_limits(1, "blas"), reporting(progress, "solving") as report:
        return solver.by_simulation(simulation or Simulation(), progress=report)
