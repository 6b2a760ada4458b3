"""Fitting the model to a market's swaption, cap and CMS spread quotes."""

from sabrlmm.calibration.dates import choose_grid
from sabrlmm.calibration.run import CALIBRATOR_REVISION as CALIBRATOR_REVISION
from sabrlmm.calibration.run import calibrate
from sabrlmm.model import Calibration

__all__ = ["Calibration", "calibrate", "choose_grid"]
