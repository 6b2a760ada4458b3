"""What a payoff may ask to see on each path: the value of some bonds, the vol, or a driver.

A value is *deflated*: divided by the numeraire, so that its mean is its price today. Times may fall
anywhere, on the grid or off it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.model import Grid
from sabrlmm.model.bond_portfolios import BondPortfolio

# A holding lasts at most a quarter, and early on at most this share of the time to its period's
# end.
_LONGEST_HOLDING, _HOLDING_SHARE, _SHORTEST_HOLDING = 0.26, 0.13, 0.045


@dataclass(frozen=True, eq=False)
class PortfolioValue:
    """The deflated value at `time` of a bond portfolio that pays in no earlier period of the grid.
    Its mean is today's.
    """

    time: float
    portfolio: BondPortfolio


@dataclass(frozen=True)
class VolState:
    """The random part Y of the log vol, averaged over the live rates that start before `until`."""

    time: float
    until: float


@dataclass(frozen=True)
class VolDriver:
    """The Brownian motion Z that drives the vol."""

    time: float


@dataclass(frozen=True)
class RateDriver:
    """A standard Brownian motion: that of the curve's level."""

    time: float


Observation = PortfolioValue | VolState | VolDriver | RateDriver


def times_of(observations: Sequence[Observation]) -> FloatArray:
    return np.array([each.time for each in observations], dtype=np.float64)


def holdings(grid: Grid, start: float, end: float, until: float) -> list[tuple[float, ...]]:
    """The bonds that stand for an overnight account over a period, as far as `until`.

    Each is (time bought, time sold, maturity). The maturity lies between the other two, where the
    time left to `end` is its root mean square over the holding, so that the compounded rate has its
    true variance.
    """
    longest = min(max(_HOLDING_SHARE * end, _SHORTEST_HOLDING), _LONGEST_HOLDING)
    count = max(math.ceil((end - start) / longest), 1)
    dates = grid.times[1:-1]
    inner = {start + (end - start) * k / count for k in range(1, count)}
    inner |= set(dates[(dates > start) & (dates < until)].tolist())
    marks = [start, *(t for t in sorted(inner) if start + SAME_TIME < t < until - SAME_TIME), until]
    return [
        (a, b, end - math.sqrt(((end - a) ** 2 + (end - a) * (end - b) + (end - b) ** 2) / 3.0))
        for a, b in pairwise(marks)
        if b - a > SAME_TIME
    ]
