"""The one function that prices a book by simulation, with anything else that is asked of it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sabrlmm._progress import Progress
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.simulation.exposure.settings import Exposure
from sabrlmm.simulation.results import SimulationResult
from sabrlmm.simulation.settings import Simulation

if TYPE_CHECKING:
    from sabrlmm.risk import Scenario, Solve
    from sabrlmm.risk.results import GreekName


def simulate(
    model: Model,
    trades: Sequence[Trade],
    simulation: Simulation | None = None,
    *,
    upper_bound: bool = False,
    flows: bool = False,
    greeks: Sequence["GreekName"] = (),
    scenarios: Sequence["Scenario"] = (),
    hedges: bool = False,
    book_only: bool = False,
    solve: "Solve | None" = None,
    explain_from: Model | None = None,
    exposure: Exposure | None = None,
    progress: Progress = None,
) -> SimulationResult:
    """Price a book on shared paths, in this thread. The options are those of a job.

    With `solve`, everything is for the trades at the solved value. `progress=True` shows a bar. A
    function in its place is told the share done, and may raise, to cancel.
    """
    # Risk is built on this layer, so it cannot be imported until this one is whole.
    from sabrlmm.risk.entry import simulate_risk

    risk = simulate_risk(
        model,
        trades,
        simulation,
        upper_bound=upper_bound,
        flows=flows,
        greeks=greeks,
        scenarios=scenarios,
        hedges=hedges,
        book_only=book_only,
        solve=solve,
        explain_from=explain_from,
        exposure=exposure,
        progress=progress,
    )
    return risk.with_prices()
