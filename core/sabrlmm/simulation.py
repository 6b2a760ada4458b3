"""Monte Carlo prices, each with its standard error, and whatever else is measured on the paths."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import sabrlmm.risk  # noqa: F401 (its measures register themselves)
from sabrlmm._kinds import if_given, of_kind
from sabrlmm.engine import Request, result, result_kinds, run
from sabrlmm.model import Model
from sabrlmm.paths.exposure.settings import Credit, Exposure
from sabrlmm.paths.results import ExposurePoint, ExposureProfile
from sabrlmm.paths.settings import Simulation
from sabrlmm.products.trade import Priceable
from sabrlmm.views.progress import Progress

__all__ = [
    "Credit",
    "Exposure",
    "ExposurePoint",
    "ExposureProfile",
    "SimulatedPrice",
    "Simulation",
    "SimulationResult",
    "simulate",
]

SimulatedPrice, _, SimulationResult, _ = result_kinds(simulated=True)


def simulate(
    model: Model,
    trades: Sequence[Priceable],
    simulation: Simulation | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress = None,
    **options: Any,
) -> result.Prices:
    """Price a book on shared paths: on every core, or on `executor`. The bits are the same on any.

    The options are those of a job, such as `greeks`, `scenarios` and `on_error`. `progress=True`
    shows a bar. A function in its place is told the share done, and may raise, to cancel.
    """
    simulation = if_given(simulation, Simulation, "simulation") or Simulation()
    return run(
        Request.of(of_kind(model, Model, "model"), trades, simulation, **options),
        executor,
        progress,
    )
