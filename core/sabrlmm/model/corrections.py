"""What the simulation adds to the mapping's vols, as measured at calibration."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from sabrlmm._arrays import FloatArray, IntArray


@dataclass(frozen=True, kw_only=True, eq=False)
class SpreadCorrection:
    """Simulated over mapped ATM vol of one CMS spread, by expiry."""

    long_tenor: float
    short_tenor: float
    expiries: FloatArray
    ratios: FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Corrections:
    """Simulated over mapped normal vol, as `ratios[expiry, tenor, moneyness]`.

    Moneyness is the strike offset over level * sqrt(expiry). The table is read linearly in expiry
    and tenor, and by a spline in moneyness that flattens at its ends, so densities stay smooth.
    """

    expiries: FloatArray
    tenors: FloatArray
    moneyness: FloatArray
    ratios: FloatArray
    spreads: tuple[SpreadCorrection, ...] = ()

    @cached_property
    def _cardinal_splines(self) -> CubicSpline:
        return CubicSpline(self.moneyness, np.eye(len(self.moneyness)), bc_type="clamped")

    def swaption(self, expiry: FloatArray, tenor: FloatArray, moneyness: FloatArray) -> FloatArray:
        """The ratio at each point; the three arrays have one length."""
        rows, row_shares = _bracket(self.expiries, expiry)
        columns, column_shares = _bracket(self.tenors, tenor)
        corners = self.ratios[rows[:, None], columns[None, :]]
        smiles = (corners * (row_shares[:, None] * column_shares[None, :])[..., None]).sum((0, 1))
        inside = np.minimum(np.maximum(moneyness, self.moneyness[0]), self.moneyness[-1])
        return np.asarray((smiles * self._cardinal_splines(inside)).sum(axis=1))

    def spread(self, expiry: float, long_tenor: float, short_tenor: float) -> float:
        """The ratio for a quoted pair of tenors, and 1 for any other."""
        for pair in self.spreads:
            # Rolled dates make a tenor a few days longer than its name.
            if max(abs(pair.long_tenor - long_tenor), abs(pair.short_tenor - short_tenor)) < 0.05:
                return float(np.interp(expiry, pair.expiries, pair.ratios))
        return 1.0


def _bracket(knots: FloatArray, points: FloatArray) -> tuple[IntArray, FloatArray]:
    position = np.interp(points, knots, np.arange(len(knots)))
    below = position.astype(np.int64)
    share = position - below
    return np.array([below, np.minimum(below + 1, len(knots) - 1)]), np.array([1.0 - share, share])
