"""Fits Hagan's alpha, rho and nu to a quoted smile, with beta given.

Beta and rho both tilt the smile, so quotes cannot tell them apart, and by custom beta is fixed. The
fit minimises

    sum (weight * (Hagan's vol - quoted vol))^2

in normal vol, whichever the expansion, by scipy's bounded least squares. The ATM quote has a large
weight, and a faint penalty holds any parameter that the quotes leave open at its start. The
unknowns are log(alpha (F + shift)^beta / ATM vol), rho and nu, so all are of order 1.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.options.vanilla import VolType, convert_vol, require_above_shift
from sabrlmm.sabr.convert import automatic_shift
from sabrlmm.sabr.fit_result import AT_THE_MONEY, SmileFit, measure_fit, usable_quotes
from sabrlmm.sabr.hagan import HaganSabr, check_expansion
from sabrlmm.sabr.quotes import NormalQuotes, QuotedSmile, above
from sabrlmm.sabr.table import density_warnings

_MOST_RHO = 0.999
_MOST_NU = 20.0
# Enough to match the ATM quote to about 0.01 bp when the others miss by 10 bp.
_ATM_WEIGHT = 100.0
# Where quotes leave rho or nu open, a unit from its start costs as much as a 0.0001 bp miss.
_PENALTY = 1e-4


def fit_hagan(
    smiles: Sequence[QuotedSmile],
    *,
    beta: float | Sequence[float],
    shift: float | None = None,
    expansion: VolType = "lognormal",
) -> list[SmileFit]:
    """Least squares in normal vol over all quotes, with the ATM quote matched.

    `beta` is one number, or one for each smile. With no `shift`, each smile keeps its own, unless
    it has normal vols at strikes that its own does not reach; then it gets an automatic one.
    """
    if shift is not None and not abs(shift) <= 1:
        raise InputError("must be a decimal, like 0.03 for 3%", "shift")
    betas = list(beta) if isinstance(beta, Sequence) else [beta] * len(smiles)
    if len(betas) != len(smiles):
        raise InputError("give one number, or one for each smile", "beta")
    fits = []
    for index, (smile, its_beta) in enumerate(zip(smiles, betas, strict=True)):
        check_expansion(its_beta, expansion)
        with inside("smiles", index):
            quotes, warnings = usable_quotes(smile)
        if quotes is None:
            fits.append(SmileFit(error=warnings[0].detail))
            continue
        its_shift = smile.shift if shift is None else shift
        if expansion == "lognormal" or its_beta > 0:
            lowest = quotes.forward + min(quotes.offsets[0], 0.0)
            if shift is None and lowest + its_shift <= 0:
                its_shift = max(automatic_shift([quotes]), math.ceil(1.5 - 100 * lowest) / 100)
        try:
            fits.append(_fit(quotes, warnings, its_beta, its_shift, expansion))
        except InputError as error:
            fits.append(SmileFit(shift=its_shift, warnings=tuple(warnings), error=str(error)))
    return fits


def _fit(
    quotes: NormalQuotes, warnings: list[Notice], beta: float, shift: float, expansion: VolType
) -> SmileFit:
    forward, expiry = quotes.forward, quotes.expiry
    shape = HaganSabr(
        forward=forward,
        expiry=expiry,
        alpha=1,
        beta=beta,
        rho=0,
        nu=0,
        shift=shift,
        expansion=expansion,
    )
    if shape.has_barrier:
        require_above_shift(forward + quotes.offsets[-1], shift, "strikes")
        quotes, left_out = above(quotes, shift)
        warnings = warnings + left_out
    strikes = forward + quotes.offsets
    weights = 1e4 * np.where(np.abs(quotes.offsets) < AT_THE_MONEY, _ATM_WEIGHT, quotes.weights)
    level_per_alpha = math.pow(forward + shift, beta)

    def smile_at(x: FloatArray) -> HaganSabr:
        alpha = quotes.atm_vol * math.exp(x[0]) / level_per_alpha
        return replace(shape, alpha=alpha, rho=float(x[1]), nu=float(x[2]))

    def misses(x: FloatArray, start: FloatArray) -> FloatArray:
        vols = smile_at(x).unchecked_vols(strikes)
        if expansion == "lognormal":
            size = convert_vol(forward, strikes, expiry, np.abs(vols), to="normal", shift=shift)
            vols = np.copysign(size, vols)
        return np.concatenate(
            [weights * np.nan_to_num(vols - quotes.normal_vols), _PENALTY * (x - start)]
        )

    # The ATM vol is a cubic in alpha. The bound on alpha keeps the fit on its smallest root.
    bounds = [-2.5, -_MOST_RHO, 0.0], [1.0, _MOST_RHO, _MOST_NU]
    start = _start(quotes, beta / (forward + shift) if beta else 0.0)
    solution = least_squares(
        misses, start, bounds=bounds, args=(start,), x_scale="jac", ftol=1e-10, max_nfev=300
    )
    smile = smile_at(solution.x)
    on_bound = [
        f"{name}, {getattr(smile, name):.4g}"
        for name, x, low, high in zip(("alpha", "rho", "nu"), solution.x, *bounds, strict=True)
        if min(x - low, high - x) < 1e-4
    ]
    errors, missed = measure_fit(quotes, smile.normal_vols(strikes), on_bound)
    return SmileFit(
        alpha=smile.alpha,
        level=smile.alpha * level_per_alpha,
        beta=beta,
        rho=smile.rho,
        nu=smile.nu,
        shift=shift,
        warnings=(*warnings, *missed, *density_warnings(smile, strikes)),
        error=None,
        **errors,
    )


def _start(quotes: NormalQuotes, backbone: float) -> FloatArray:
    """A first guess at the unknowns, from a parabola through the quotes.

    With z = offset / ATM vol and `backbone` = beta / (F + shift), to second order in z:

        vol / ATM = 1 + (backbone ATM + rho nu) z / 2 + (2 - 3 rho^2) nu^2 z^2 / 12
    """
    z = quotes.offsets / quotes.atm_vol
    weights = quotes.fit_weights()
    design = np.array([weights * z / 2, weights * z * z / 12]).T
    excess = weights * (quotes.normal_vols / quotes.atm_vol - 1)
    slope, curvature = np.linalg.lstsq(design, excess)[0]
    rho_nu = slope - backbone * quotes.atm_vol
    square = np.clip((curvature + 3 * rho_nu**2) / 2, 0.01, max(0.01, min(4 / quotes.expiry, 100)))
    return np.array([0.0, np.clip(rho_nu / math.sqrt(square), -0.7, 0.7), math.sqrt(square)])
