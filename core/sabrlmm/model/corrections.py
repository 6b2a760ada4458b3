"""What the simulation adds to the analytic formulas, as measured at calibration.

Each table holds ratios of a simulated value to the analytic one, which the formulas then multiply
by: for swaption vols, for CMS convexity and for spread vols. `calibration.correction_grid` and
`calibration.cms_correction_grid` make them.

Moneyness is the strike offset over the mapped level * sqrt(expiry). Tables are read linearly in
expiry and tenor, and by a spline in moneyness that flattens at its ends, so densities stay smooth.
Beyond its ends, every axis is flat.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.errors import InputError
from sabrlmm.views.text import brief

_LARGEST_RATIO = 1e3


@dataclass(frozen=True, kw_only=True, eq=False)
class _Table:
    expiries: FloatArray
    tenors: FloatArray
    moneyness: FloatArray

    @cached_property
    def _cardinal_splines(self) -> CubicSpline:
        return CubicSpline(self.moneyness, np.eye(len(self.moneyness)), bc_type="clamped")

    def _along_smile(self, smiles: FloatArray, moneyness: FloatArray) -> FloatArray:
        inside = np.minimum(np.maximum(moneyness, self.moneyness[0]), self.moneyness[-1])
        return np.asarray((smiles * self._cardinal_splines(inside)).sum(axis=-1))


@dataclass(frozen=True, kw_only=True, eq=False)
class CmsCorrections(_Table):
    """Simulated over analytic: `convexities[expiry, tenor]` for CMS rates, and the normal vols of
    their spreads as `spreads[expiry, long tenor, short tenor, moneyness]`."""

    convexities: FloatArray
    spreads: FloatArray

    def convexity(self, expiry: float, tenor: float) -> float:
        return float(
            _between(_between(self.convexities, self.expiries, expiry), self.tenors, tenor)
        )

    def spread(self, expiry: float, first: float, second: float, moneyness: float) -> float:
        """For the rate of tenor `first` less that of `second`, whichever is the longer."""
        smile = _between(self.spreads, self.expiries, expiry)
        for tenor in max(first, second), min(first, second):
            smile = _between(smile, self.tenors, tenor)
        return float(self._along_smile(smile, np.array(moneyness * np.sign(first - second))))


@dataclass(frozen=True, kw_only=True, eq=False)
class QuoteRatios:
    """Simulated over mapped vol at each quote, from `calibration.monte_carlo_bias`.

    `fitted` are the ratios that the fit used. `measured`, with its relative `errors`, is from the
    last long simulation, and `pilots` from a pilot of the same model; each is 0 where too few paths
    paid. `slopes[quote]` has the derivatives of the ratio's log by log g, beta and nu, and by
    a rise in all rates.
    """

    places: FloatArray
    fitted: FloatArray
    measured: FloatArray
    errors: FloatArray
    pilots: FloatArray
    slopes: FloatArray


@brief
@dataclass(frozen=True, kw_only=True, eq=False)
class Corrections(_Table):
    """Simulated over mapped normal vol of swaptions, as `ratios[expiry, tenor, moneyness]`."""

    ratios: FloatArray
    cms: CmsCorrections | None = None
    quotes: QuoteRatios | None = None

    def swaption(self, expiry: FloatArray, tenor: FloatArray, moneyness: FloatArray) -> FloatArray:
        """The ratio at each point; the three arrays have one length."""
        rows, row_shares = _bracket(self.expiries, expiry)
        columns, column_shares = _bracket(self.tenors, tenor)
        corners = self.ratios[rows[:, None], columns[None, :]]
        smiles = (corners * (row_shares[:, None] * column_shares[None, :])[..., None]).sum((0, 1))
        return self._along_smile(smiles, moneyness)


def corrections_from(given: Mapping[str, Any] | None) -> Corrections | None:
    """From plain lists, as a model's reply has them."""
    if given is None:
        return None
    cms = given.get("cms") and CmsCorrections(
        **_checked(given["cms"], convexities="et", spreads="ettm")
    )
    return Corrections(**_checked(given, ratios="etm"), cms=cms)


def _checked(given: Mapping[str, Any], **axes_of: str) -> dict[str, Any]:
    """Each table's axes are named by their initials."""
    axes = "expiries", "tenors", "moneyness"
    with suppress(ValueError):
        arrays = {name: np.array(given[name], dtype=np.float64) for name in (*axes, *axes_of)}
        sizes = {name[0]: len(arrays[name]) for name in axes}
        if (
            all(len(arrays[name]) and (np.diff(arrays[name]) > 0).all() for name in axes)
            and sizes["m"] > 1
            and all(arrays[x].shape == tuple(map(sizes.get, own)) for x, own in axes_of.items())
            and all((np.abs(arrays[name]) < _LARGEST_RATIO).all() for name in axes_of)
        ):
            return arrays
    raise InputError("give these as a calibrated model has them, or give null")


def _between(table: FloatArray, knots: FloatArray, point: float) -> FloatArray:
    """Linear interpolation along the first axis."""
    places, shares = _bracket(knots, np.array([point]))
    return np.asarray(shares[0, 0] * table[places[0, 0]] + shares[1, 0] * table[places[1, 0]])


def _bracket(knots: FloatArray, points: FloatArray) -> tuple[IntArray, FloatArray]:
    """For linear interpolation: the knots either side of each point, and their weights. Both are
    `[2, point]`."""
    position = np.interp(points, knots, np.arange(len(knots)))
    below = position.astype(np.int64)
    share = position - below
    return np.array([below, np.minimum(below + 1, len(knots) - 1)]), np.array([1.0 - share, share])
