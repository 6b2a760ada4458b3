"""The model's dates, and how a bond maturing between two of them is interpolated.

Dates T_0 = 0 < ... < T_N cut the curve into N simple forward rates. With P the forward curve,

    L_i(0) = (P(T_i) / P(T_(i+1)) - 1) / (T_(i+1) - T_i)

The model moves only the bonds that mature on those dates. Let G(t) be the deflated price of the
bond that matures at t, over its price today. Between two dates it is linear in t:

    G(t) = (1 - w) G(T_i) + w G(T_(i+1)),        w = (t - T_i) / (T_(i+1) - T_i)

See "Dates off the grid" in docs/model.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import compiled
from sabrlmm.dates.times import SAME_TIME, nominal_years
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market, Time
from sabrlmm.model.bond_portfolios import BondPortfolio

# Sixty years of quarters. Work and memory grow with the square of this number.
MAX_RATES = 240
# Longer periods would put the floor that keeps 1 + delta L positive among plausible rates.
MAX_PERIOD = 5.0
_MIN_PERIOD = 1 / 366
# Leap days and spot and payment lags end a 30-year swap at about 30.04 years of ACT/365F. The last
# rate reaches this far beyond the grid.
OVERHANG = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class Grid:
    """Times 0 = T_0 < T_1 < ... < T_N in years. Rate i runs from T_i to T_{i+1}."""

    times: FloatArray

    def __post_init__(self) -> None:
        times = np.array(self.times, dtype=np.float64)
        object.__setattr__(self, "times", times)
        if times.ndim != 1 or not 2 <= len(times) - 1 <= MAX_RATES:
            raise InputError(f"a grid needs 2 to {MAX_RATES} periods, not {times.size - 1}")
        if times[0] != 0.0:
            raise InputError("a grid starts today: make its first time 0")
        fitting = (self.periods >= _MIN_PERIOD) & (self.periods <= MAX_PERIOD)
        if not fitting.all():
            bad = int(np.argmin(fitting))
            raise InputError(
                f"the period from {times[bad]:g} to {times[bad + 1]:g} years does not fit: give "
                f"increasing dates between one day and {MAX_PERIOD:g} years apart"
            )

    def __repr__(self) -> str:
        return f"Grid({self.size} periods to {self.maturity:.4g} years)"

    @classmethod
    def regular(cls, maturity: Time, period: Time = 1.0, market: Market | None = None) -> "Grid":
        """Equal periods up to `maturity`. With a `market`, labels roll on its calendar."""
        step = period_years(period)
        with inside("maturity"):
            end = nominal_years(maturity) if market is None else market.time(maturity)
            if not 1.5 <= end / step <= MAX_RATES + 0.5:
                raise InputError(
                    f"a grid needs 2 to {MAX_RATES} periods, and this has {end / step:.4g}: "
                    "change the maturity or the period"
                )
            if market is not None and not isinstance(maturity, int | float):
                swap = market.fixed_schedule("0D", maturity, period)  # from the spot date
                return cls(times=np.append(0.0, swap.end))
            count = round(end / step)
            if abs(count * step - end) > 1e-6 * end:
                raise InputError(
                    f"{end:g} years is no whole number of periods of {step:g}: use "
                    f"{np.ceil(end / step) * step:g}, or list the dates"
                )
        return cls(times=np.arange(count + 1) * end / count)

    @classmethod
    def from_dates(cls, dates: Sequence[Time], market: Market) -> "Grid":
        """A grid on the given dates. Today is put first if it is not there."""
        times = []
        for index, date in enumerate(dates):
            with inside("dates", index):
                times.append(market.time(date))
        with inside("dates"):
            return cls(times=np.array(times if times[:1] == [0.0] else [0.0, *times]))

    @property
    def size(self) -> int:
        """The number of rates, which is also the number of periods."""
        return len(self.times) - 1

    @property
    def maturity(self) -> float:
        return float(self.times[-1])

    @cached_property
    def periods(self) -> FloatArray:
        return np.diff(self.times)

    @cached_property
    def gaps(self) -> FloatArray:
        """From the start of the rate before to each rate's own."""
        return np.append(0.0, self.periods[:-1])

    def forwards(self, market: Market) -> FloatArray:
        """Today's simple rates L_i(0), from the forward curve."""
        bonds = market.projection_curve.discount(self.times)
        return np.asarray((bonds[:-1] / bonds[1:] - 1.0) / self.periods)

    def weights(self, portfolio: BondPortfolio) -> FloatArray:
        """The portfolio's deflated value is `weights @ G`, G_j being bond j's, relative to today's.

        A bond between two grid dates is a fixed mix of their two bonds. A mix of martingales is
        a martingale, so the interpolation admits no arbitrage, and it fits today's curve exactly.
        """
        return _spread_over_grid(self.times, portfolio.times, portfolio.values)


def period_years(period: Time) -> float:
    with inside("period"):
        step = nominal_years(period)
        if not _MIN_PERIOD <= step <= MAX_PERIOD:
            raise InputError(f"give a period between one day and {MAX_PERIOD:g} years")
    return step


@compiled
def _spread_over_grid(grid: FloatArray, times: FloatArray, values: FloatArray) -> FloatArray:
    """Share each of `values` between the two grid dates around its time, linearly.

    A time past the last date extrapolates the last period.
    """
    weights = np.zeros(len(grid))
    period = 0
    for piece in range(len(times)):
        time = times[piece]
        while period > 0 and time < grid[period]:
            period -= 1
        while period < len(grid) - 2 and time >= grid[period + 1]:
            period += 1
        if abs(time - grid[period]) < SAME_TIME:
            late = 0.0
        elif abs(time - grid[period + 1]) < SAME_TIME:
            late = 1.0
        else:
            late = (time - grid[period]) / (grid[period + 1] - grid[period])
        weights[period] += (1.0 - late) * values[piece]
        weights[period + 1] += late * values[piece]
    return weights
