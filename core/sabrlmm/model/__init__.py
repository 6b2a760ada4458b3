"""The model: its grid, its parameters, and their mapping to swap-rate SABR."""

from sabrlmm.model.fit import Calibration, CapFit, FitReport, NodeFit, SpreadFit
from sabrlmm.model.grid import Grid
from sabrlmm.model.model import Model, build_model
from sabrlmm.model.parameters import Parameters, Refinement

__all__ = [
    "Calibration",
    "CapFit",
    "FitReport",
    "Grid",
    "Model",
    "NodeFit",
    "Parameters",
    "Refinement",
    "SpreadFit",
    "build_model",
]
