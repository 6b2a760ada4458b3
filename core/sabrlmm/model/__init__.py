"""The model: its grid, its parameters, and their mapping to swap-rate SABR."""

from sabrlmm.model.fit import Calibration, FitReport, NodeFit, SpreadFit
from sabrlmm.model.grid import Grid
from sabrlmm.model.model import Model, build_model
from sabrlmm.model.parameters import Parameters

__all__ = [
    "Calibration",
    "FitReport",
    "Grid",
    "Model",
    "NodeFit",
    "Parameters",
    "SpreadFit",
    "build_model",
]
