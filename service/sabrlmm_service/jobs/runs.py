"""From a job's request to the run that carries it out."""

from collections.abc import Sequence

from sabrlmm.errors import inside
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.risk.run import RiskRun
from sabrlmm_service.schemas.jobs import JobRequest
from sabrlmm_service.schemas.trades import to_trades
from sabrlmm_service.schemas.trades_base import to_core_list


def run_for(model: Model, request: JobRequest, trades: Sequence[Trade] = ()) -> RiskRun:
    """Making it validates the request. `trades` are the request's, if they are at hand."""
    with inside("scenarios"):
        scenarios = to_core_list(request.scenarios)
    trades, simulation = trades or to_trades(request.trades), request.simulation.to_core()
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
    )
