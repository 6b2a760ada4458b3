"""Monte Carlo prices, each with its standard error."""

from sabrlmm.simulation.results import SimulatedPrice, SimulationResult
from sabrlmm.simulation.run import simulate
from sabrlmm.simulation.settings import Simulation

__all__ = ["SimulatedPrice", "Simulation", "SimulationResult", "simulate"]
