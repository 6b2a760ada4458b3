"""The model: its grid, its parameters, and their mapping to swap-rate SABR."""

from sabrlmm.model.corrections import corrections_from as corrections_from
from sabrlmm.model.fit import (
    Calibration as Calibration,
    CapFit,
    FitReport,
    Method as Method,
    NodeFit,
    PolishKind as PolishKind,
    SpreadFit,
)
from sabrlmm.model.grid import MAX_RATES as MAX_RATES, Grid
from sabrlmm.model.mapping import MappingName as MappingName
from sabrlmm.model.model import LocalVol as LocalVol, Model, build_model
from sabrlmm.model.parameters import MAX_FINER_KNOTS as MAX_FINER_KNOTS, Parameters, Refinement
from sabrlmm.model.stored import (
    FORMAT as FORMAT,
    Document as Document,
    has_origin as has_origin,
    model_document as model_document,
    model_from as model_from,
    model_in as model_in,
)

__all__ = [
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
