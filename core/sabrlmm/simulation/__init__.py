"""Monte Carlo prices, each with its standard error."""

from sabrlmm.simulation.results import SimulatedPrice, SimulationResult
from sabrlmm.simulation.run import SimulationRun, simulate
from sabrlmm.simulation.settings import Simulation

__all__ = ["SimulatedPrice", "Simulation", "SimulationResult", "SimulationRun", "simulate"]
