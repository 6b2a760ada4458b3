"""Fitting the model to a market's swaption, cap and CMS spread quotes."""

from sabrlmm.calibration.dates import choose_grid
from sabrlmm.calibration.measure import rehearse as rehearse
from sabrlmm.calibration.problem import set_up as set_up
from sabrlmm.calibration.run import CALIBRATOR_REVISION as CALIBRATOR_REVISION, calibrate
from sabrlmm.calibration.size import (
    FitSize as FitSize,
    fit_size as fit_size,
    least_bytes as least_bytes,
)
from sabrlmm.model import Calibration

__all__ = ["Calibration", "calibrate", "choose_grid"]
