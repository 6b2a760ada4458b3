"""The result of fitting one smile, and what Hagan and uncorrelated fits share.

Every error is the fitted less the quoted normal vol. `measure_fit` sums those up, and warns where
the fit misses the ATM quote, misses a quote in the band, or stops at a parameter's bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError, Notice
from sabrlmm.sabr.quotes import NormalQuotes, QuotedSmile, check_units, clean_quotes

# Misses in normal vol that are worth a warning: at the money, and within the band.
_ATM_TOLERANCE = 0.1e-4
BAND_TOLERANCE = 2e-4
# An offset this small is the ATM quote, its strike rounded.
AT_THE_MONEY = 0.05e-4


@dataclass(frozen=True, kw_only=True)
class SmileFit:
    """Fitted parameters, or the `error` that prevented them. `rho` is for Hagan fits only.

    Errors are in normal vol. `rms_error` and `max_error` cover every quote used, `band_error`
    is the worst within 200 bp and two standard deviations, and `atm_error` is fit minus quote.
    """

    alpha: float | None = None
    level: float | None = None
    beta: float | None = None
    rho: float | None = None
    nu: float | None = None
    shift: float | None = None
    rms_error: float | None = None
    max_error: float | None = None
    band_error: float | None = None
    atm_error: float | None = None
    warnings: tuple[Notice, ...] = ()
    error: str | None = None


def usable_quotes(smile: QuotedSmile) -> tuple[NormalQuotes | None, list[Notice]]:
    """The smile's cleaned quotes, as from `clean_quotes`, once their units have been checked."""
    check_units(smile.vols, smile.vol_type, "vols")
    if all(vol is None for vol in smile.vols):
        raise InputError("give at least one vol that is not null", "vols")
    return clean_quotes(
        smile.forward, smile.expiry, smile.vol_type, smile.shift, smile.offsets, smile.vols
    )


def level_weights(quotes: NormalQuotes, weights: FloatArray) -> FloatArray:
    """The weights with which quotes set a fit's level: the ATM quote alone, or else `weights`."""
    atm = np.abs(quotes.offsets) < AT_THE_MONEY
    return atm.astype(float) if atm.any() else weights


def measure_fit(
    quotes: NormalQuotes, fitted: FloatArray, on_bound: list[str]
) -> tuple[dict[str, float | None], list[Notice]]:
    """The error fields of a `SmileFit`, and the warnings they call for."""
    misses = fitted - quotes.normal_vols
    sizes = np.abs(misses)
    nearest = np.abs(quotes.offsets).argmin()
    atm = float(misses[nearest]) if abs(quotes.offsets[nearest]) < AT_THE_MONEY else None
    band = float((sizes * quotes.band_weights).max())
    warnings = [
        Notice(code="parameter_on_bound", detail=f"the fit stopped at the bound of {parameter}")
        for parameter in on_bound
    ]
    if atm is not None and abs(atm) > _ATM_TOLERANCE:
        detail = f"the fit misses the ATM quote by {1e4 * atm:+.2f} bp of normal vol"
        warnings.append(Notice(code="atm_missed", detail=detail))
    if band > BAND_TOLERANCE:
        detail = f"the fit misses a quote near the money by {1e4 * band:.1f} bp of normal vol"
        warnings.append(Notice(code="poor_fit", detail=detail))
    if len(misses) < 3:
        detail = "fewer than three quotes cannot fix a smile: its shape is an assumption"
        warnings.append(Notice(code="few_quotes", detail=detail))
    errors = {
        "rms_error": math.sqrt(misses @ misses / len(misses)),
        "max_error": float(sizes.max()),
        "band_error": band,
        "atm_error": atm,
    }
    return errors, warnings
