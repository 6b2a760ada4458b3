"""From a job's request to the run that carries it out."""

from collections.abc import Sequence

from sabrlmm.errors import inside
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.risk.run import RiskRun
from sabrlmm.risk.solving.solver import Solver
from sabrlmm_service.schemas.jobs import JobRequest
from sabrlmm_service.schemas.trades import to_trades
from sabrlmm_service.schemas.trades_base import to_core_list


def solver_for(model: Model, request: JobRequest, trades: Sequence[Trade] = ()) -> Solver | None:
    if request.solve is None:
        return None
    with inside("solve"):
        solve = request.solve.to_core()
    return Solver(model, trades or to_trades(request.trades), solve)


def run_for(
    model: Model,
    earlier: Model | None,
    request: JobRequest,
    trades: Sequence[Trade] = (),
    answer: Sequence[float] | None = None,
) -> RiskRun:
    """Making it validates the request. `trades` are the request's, if they are at hand.

    `answer` is the value that its solve has found, with the error of that.
    """
    with inside("scenarios"):
        scenarios = to_core_list(request.scenarios)
    with inside("exposure"):
        exposure = request.exposure and request.exposure.to_core()
    trades, simulation = trades or to_trades(request.trades), request.simulation.to_core()
    solver = solver_for(model, request, trades)
    return RiskRun(
        model,
        trades,
        simulation,
        greeks=request.greeks,
        scenarios=scenarios,
        upper_bound=request.upper_bound,
        flows=request.flows,
        hedges=request.hedges,
        book_only=request.book_only,
        explain_from=earlier,
        exposure=exposure or None,
        solver=solver,
        solved=solver.solved(*answer) if solver and answer else None,
    )
