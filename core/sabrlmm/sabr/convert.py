"""Converts a quoted or a Hagan smile to the uncorrelated SABR smile that fits it best.

The market makes skew with rho, at a fixed beta. The model has no correlation between a rate and its
vol, so there beta makes all the skew. The two meet through normal vols:

a) Clean the quotes, or sample the Hagan smile, to normal vols by strike offset.
b) Choose a shift, unless one is given. The rate is absorbed at -shift, which is its *barrier*.
c) Minimise sum (weight * (SABR vol - quoted vol))^2 over beta and nu, with the level set to match
   the ATM quote. `least_squares` does that.
d) If the worst miss is just over the tolerance, reweight towards a minimax fit, after Lawson's
   algorithm.

See "The exact SABR formula" and "The shift" in docs/model.md.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import ComputationError, InputError, Notice, inside
from sabrlmm.options.vanilla import require_above_shift
from sabrlmm.sabr import quotes as quoted
from sabrlmm.sabr.fit_result import (
    BAND_TOLERANCE,
    SmileFit,
    level_weights,
    measure_fit,
    usable_quotes,
)
from sabrlmm.sabr.hagan import HaganSabr
from sabrlmm.sabr.least_squares import LEAST_NU, MOST_BETA, fit_exact, most_nu
from sabrlmm.sabr.quotes import NormalQuotes, QuotedSmile
from sabrlmm.sabr.table import density_warnings
from sabrlmm.sabr.uncorrelated import LocalVol, UncorrelatedSabr

# An automatic shift is a whole per cent that leaves this much between a forward and the barrier,
# and this many ATM standard deviations. Nearer, absorption bends the low strikes of a smile.
_SHIFT_STEP = 0.01
_LEAST_DISTANCE = 0.035
DISTANCE_IN_DEVIATIONS = 1.5
_REWEIGHTINGS = 8


def convert_smiles(
    smiles: Sequence[HaganSabr | QuotedSmile], *, shift: float | None = None
) -> list[SmileFit]:
    """Fit level, beta and nu to each smile, with one shift for all: chosen here if not given,
    and then at least that of each smile.

    The ATM quote is matched. Quotes outside the band of 200 bp and two standard deviations count
    for little; a Hagan smile is sampled at up to 13 strikes across that band.
    """
    if shift is not None and not abs(shift) <= 1:
        raise InputError("must be a decimal, like 0.03 for 3%", "shift")
    targets: list[tuple[NormalQuotes, list[Notice]] | SmileFit] = []
    for index, smile in enumerate(smiles):
        with inside("smiles", index):
            targets.append(_target(smile))
    if shift is None:
        usable = {k: each[0] for k, each in enumerate(targets) if isinstance(each, tuple)}
        # Rates that could fall to a smile's own floor must still be able to.
        shift = max([automatic_shift(usable.values()), *(smiles[k].shift for k in usable)])
    return [each if isinstance(each, SmileFit) else _convert(*each, shift) for each in targets]


def automatic_shift(smiles: Iterable[NormalQuotes], lowest_forward: float = math.inf) -> float:
    """The whole per cent that keeps the barrier about 3.5%, and 1.5 ATM standard deviations, below
    each smile's forward, and about 3.5% below `lowest_forward`."""
    needed = _LEAST_DISTANCE - lowest_forward
    for smile in smiles:
        distance = max(
            _LEAST_DISTANCE, DISTANCE_IN_DEVIATIONS * smile.atm_vol * math.sqrt(smile.expiry)
        )
        needed = max(needed, distance - smile.forward)
    return whole_per_cent(needed)


def whole_per_cent(needed: float) -> float:
    """`needed` rounded up to a whole per cent, or down if it is at most 13 bp over one."""
    # The margin keeps a flat curve at a round rate off the edge between two shifts.
    return round(_SHIFT_STEP * math.ceil(max(needed, 0.0) / _SHIFT_STEP - 0.13), 2) + 0.0


def fit_uncorrelated(
    quotes: NormalQuotes, shift: float, local_vol: LocalVol
) -> tuple[UncorrelatedSabr, dict[str, float | None], list[Notice]]:
    """The smile, its errors and its warnings. Quotes must be above a CEV barrier."""
    forward, expiry = float(quotes.forward), float(quotes.expiry)
    level, beta, nu, fitted = _search(quotes, forward + shift, local_vol == "displaced")
    if not math.isfinite(level + beta + nu + fitted.sum()):
        raise ComputationError("no uncorrelated smile comes near these vols; check their units")
    on_bound = [f"beta, {beta:g}"] if abs(beta) > MOST_BETA - 1e-9 else []
    if not LEAST_NU + 1e-9 < nu < most_nu(expiry) - 1e-9:
        on_bound.append(f"nu, {nu:.3g}")
    smile = UncorrelatedSabr(
        forward=forward,
        expiry=expiry,
        level=level,
        beta=beta,
        nu=nu,
        shift=shift,
        local_vol=local_vol,
    )
    return smile, *measure_fit(quotes, fitted, on_bound)


def _search(
    quotes: NormalQuotes, shifted_forward: float, displaced: bool
) -> tuple[float, float, float, FloatArray]:
    """Level, beta, nu and the fitted vols, by least squares.

    If the worst miss in the band is between one and two tolerances, the fit is repeated with more
    weight on the larger misses, and the fit with the smallest worst miss is kept. A wider miss is
    left alone, since a bad quote would drag the smile after it.
    """
    weights = quotes.fit_weights()
    table = np.array([quotes.offsets, quotes.normal_vols, weights, level_weights(quotes, weights)])
    fits = []
    for _ in range(_REWEIGHTINGS + 1):
        fit = fit_exact(shifted_forward, float(quotes.expiry), quotes.atm_vol, displaced, table)
        misses = np.abs(fit[3] - quotes.normal_vols) * quotes.band_weights
        fits.append((misses.max(), fit))
        if not BAND_TOLERANCE < fits[-1][0] < 2 * BAND_TOLERANCE:
            break
        table[2] *= np.maximum(misses / misses.max(), 0.1) ** 0.8
        table[2] /= table[2].max()
    return min(fits, key=lambda each: each[0])[1]


def _target(smile: HaganSabr | QuotedSmile) -> tuple[NormalQuotes, list[Notice]] | SmileFit:
    """The normal vols to fit, with warnings; or a failed `SmileFit` if there are none."""
    if isinstance(smile, QuotedSmile):
        quotes, warnings = usable_quotes(smile)
        return (quotes, warnings) if quotes else SmileFit(error=warnings[0].detail)
    for name in ("expiry", "alpha"):
        if getattr(smile, name) == 0:
            raise InputError("must be above 0 for there to be a smile to convert", name)
    try:
        band = quoted.band_width(float(smile.normal_vols(smile.forward)), smile.expiry)
        if not band > 0:
            return SmileFit(error="Hagan's ATM vol is 0 or overflows; check the units")
        quotes = quoted.sample_hagan(smile, band * np.arange(-6, 7) / 6)
    except InputError as error:
        return SmileFit(error=error.detail)
    return quotes, density_warnings(smile, smile.forward + quotes.offsets)


def _convert(quotes: NormalQuotes, warnings: list[Notice], shift: float) -> SmileFit:
    try:
        require_above_shift(quotes.forward + min(quotes.offsets[-1], 0.0), shift)
        quotes, left_out = quoted.above(quotes, shift)
        smile, errors, misses = fit_uncorrelated(quotes, shift, "cev")
        alpha = smile.alpha
    except (InputError, ArithmeticError) as error:
        return SmileFit(shift=shift, warnings=tuple(warnings), error=str(error))
    return SmileFit(
        alpha=alpha,
        level=smile.level,
        beta=smile.beta,
        nu=smile.nu,
        shift=shift,
        warnings=(*warnings, *left_out, *misses),
        error=None,
        **errors,
    )
