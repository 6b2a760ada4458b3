"""Fitting the model to a market's swaption, cap and CMS spread quotes.

In reading order: `run` is the whole calibration, and `problem` sets it up. `methods` lists the
least-squares stages, `stage` solves one, and `formula` gives it vols and their Jacobian. `polish`
then makes the simulation meet the quotes too, and `report` scores the fit. `response` says how a
finished fit moves with the market.
"""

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
