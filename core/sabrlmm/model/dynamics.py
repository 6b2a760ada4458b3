"""The model's coefficients, in the form that the mapping and the simulation read.

With X_i the shifted forward rate and phi the local vol, of skew beta_i:

    dX_i = drift dt + a_i g_i phi(X_i) dW_i
    a_i  = exp(Y_i - Var Y_i / 2)          dY_i = -kappa Y_i dt + nu_i dZ

g is `vol`, beta `skew`, nu `vol_of_vol` and kappa `vol_mean_reversion`. W_i has a correlation of
exp(-decay_i (T_i - T_(i-1))) with W_(i-1), and none with Z. With no shift, no mean reversion and no
`vol_ceiling`, this is the paper's model.

Time is cut at *knots*: every grid date, and any finer times between them. The stretch between two
knots is an *interval*, and every coefficient is constant within one. With no finer knots, the
intervals are the grid's periods.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.model.grid import Grid


@dataclass(frozen=True, kw_only=True, eq=False)
class Knots:
    """`starts` has each interval's start, counted in periods: 1.5 is halfway through period 1."""

    grid: Grid
    starts: FloatArray

    @classmethod
    def of(cls, grid: Grid, times: FloatArray | None = None) -> "Knots":
        """The grid's dates, and any other `times` in years."""
        dates = np.arange(grid.size + 1.0)
        finer = np.interp([] if times is None else times, grid.times, dates)
        return cls(grid=grid, starts=np.union1d(dates, finer)[:-1])

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def periods(self) -> IntArray:
        """The grid period that each interval lies in."""
        return self.starts.astype(np.int64)

    @cached_property
    def times(self) -> FloatArray:
        """In years, from today to the grid's maturity."""
        grid, periods = self.grid, self.periods
        starts = grid.times[periods] + (self.starts - periods) * grid.periods[periods]
        return np.append(starts, grid.maturity)


@dataclass(frozen=True, kw_only=True, eq=False)
class Dynamics:
    """Matrices are `[interval, rate]`. Decay i acts between rate i and the rate before it."""

    knots: Knots
    vol: FloatArray
    skew: FloatArray
    vol_of_vol: FloatArray
    correlation_decay: FloatArray
    vol_mean_reversion: float
    vol_ceiling: float | None = None

    def with_knots(self, times: FloatArray) -> "Dynamics":
        """The same coefficients, with a knot at each of `times` too."""
        old = self.knots
        is_new = (np.abs(times[:, None] - old.times).min(axis=1) > SAME_TIME) & (
            times < old.times[-1]
        )
        if not is_new.any():
            return self
        starts = np.union1d(old.starts, Knots.of(old.grid, times[is_new]).starts)
        rows = np.searchsorted(old.starts, starts, side="right") - 1
        return replace(
            self,
            knots=Knots(grid=old.grid, starts=starts),
            vol=self.vol[rows],
            skew=self.skew[rows],
            vol_of_vol=self.vol_of_vol[rows],
            correlation_decay=self.correlation_decay[rows],
        )

    @cached_property
    def links(self) -> FloatArray:
        """The correlation of each rate with the one before. Any other is a product of these."""
        return np.exp(-self.correlation_decay * self.knots.grid.gaps)
