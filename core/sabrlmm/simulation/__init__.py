"""Monte Carlo prices, each with its standard error, and exposure profiles."""

from sabrlmm.simulation.entry import simulate
from sabrlmm.simulation.exposure.settings import Credit, Exposure
from sabrlmm.simulation.results import (
    ExposurePoint,
    ExposureProfile,
    SimulatedPrice,
    SimulationResult,
)
from sabrlmm.simulation.settings import Simulation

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
