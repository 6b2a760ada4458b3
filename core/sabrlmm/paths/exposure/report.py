"""From a netting set's sums to its profile, and to the cost of either party's default.

    CVA = (1 - recovery) x integral of discounted positive exposure d(chance of default)

That exposure drops at each payment, and is smooth between them. So the integral is cut at the
payments, and takes each stretch at its middle. These dates are its own, whatever the profile shows.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.errors import Notice, inside
from sabrlmm.market import Market
from sabrlmm.paths.draws import Single
from sabrlmm.paths.estimates import error_of, path_counts
from sabrlmm.paths.exposure.peak import Peak, largest
from sabrlmm.paths.exposure.settings import Credit, Exposure
from sabrlmm.paths.results import Estimate, ExposurePoint, ExposureProfile
from sabrlmm.views.tables import Rows

# In years. A long book has longer stretches, so that there are about MOST_STRETCHES at most.
_LONGEST_STRETCH, _SHORTEST_STRETCH, MOST_STRETCHES = 0.26, 0.07, 160
# Exposure grows as the root of time, which needs shorter stretches at first.
_FIRST_CUTS = 0.02, 0.1
_ASSUMED = Notice(
    code="credit_assumptions",
    detail="CVA and DVA take default to be independent of rates, with no collateral, and each "
    "ignores the other party's default",
)


class ExposureSums(NamedTuple):
    """`sides[positive or negative, date, replicate]`, and the `Peak`'s tail."""

    sides: FloatArray
    tail: Single

    def added(self, other: "ExposureSums") -> "ExposureSums":
        return ExposureSums(self.sides + other.sides, largest(self.tail, other.tail))


class Profiler:
    """Chooses the dates on which a netting set is valued, and reports on its sums.

    `times` are all those dates, and `shown` the indices of the profile's among them. `payments` has
    the time and the rough size of each payment.
    """

    def __init__(
        self,
        exposure: Exposure,
        market: Market,
        payments: Sequence[tuple[float, float]],
        paths: int,
    ) -> None:
        self._market, self._quantile = market, exposure.quantile
        self.peak = Peak(exposure.quantile, paths)
        dates = exposure.dates(market, max((time for time, _ in payments), default=0.0))
        self._cuts = _cuts(payments) if exposure.counterparty or exposure.own else np.zeros(1)
        middles = (self._cuts[:-1] + self._cuts[1:]) / 2.0
        self.times, indices = np.unique(np.append(dates, middles), return_inverse=True)
        self.shown, self._middles = np.split(indices, [len(dates)])
        with inside("counterparty"):
            self._theirs = self._losses(exposure.counterparty)
        with inside("own"):
            self._ours = self._losses(exposure.own)

    def _losses(self, credit: Credit | None) -> FloatArray | None:
        """What default is expected to lose of the exposure in each stretch."""
        if credit is None:
            return None
        return (1.0 - credit.recovery) * -np.diff(credit.surviving(self._market, self._cuts))

    def report(self, sums: ExposureSums, paths: int) -> ExposureProfile:
        # Dates from the last payment on have no sums.
        peaks = np.pad(self.peak.of(sums.tail, paths), (0, len(self.shown) - len(sums.tail)))
        ended = 0, len(self.times) - sums.sides.shape[1]
        sides = np.pad(sums.sides / path_counts(paths), ((0, 0), ended, (0, 0)))
        # Where V seldom has one sign, noise can give that side's mean the other. It then goes
        # with the other side, which keeps their sum.
        for side, sign in enumerate((1.0, -1.0)):
            wrong = sign * sides[side].mean(axis=1) < 0.0
            sides[1 - side, wrong] += sides[side, wrong]
            sides[side, wrong] = 0.0
        points = [
            ExposurePoint(
                time=time,
                date=None if self._market.as_of is None else self._market.date(time),
                positive=max(positive.pv, 0.0),
                negative=min(negative.pv, 0.0),
                std_error=positive.std_error,
                negative_std_error=negative.std_error,
                peak=peak,
            )
            for time, peak, *both in zip(
                self.times[self.shown].tolist(), peaks.tolist(), *sides[:, self.shown], strict=True
            )
            for positive, negative in [map(_estimate, both)]
        ]
        return ExposureProfile(
            profile=Rows(points),
            quantile=self._quantile,
            cva=None if self._theirs is None else _estimate(self._theirs @ sides[0, self._middles]),
            dva=None if self._ours is None else _estimate(self._ours @ -sides[1, self._middles]),
        )

    def notices(self) -> Iterator[Notice]:
        if self._theirs is not None or self._ours is not None:
            yield _ASSUMED


def _cuts(payments: Sequence[tuple[float, float]]) -> FloatArray:
    """The ends of the stretches, from today. Of payments close together, the largest ends one."""
    times, indices = np.unique([0.0, *(time for time, _ in payments)], return_inverse=True)
    sizes, last = np.bincount(indices[1:], [size for _, size in payments], len(times)), times[-1]
    if last < SAME_TIME:
        return np.zeros(1)
    cuts, nearest = [0.0, last], max(_SHORTEST_STRETCH, last / MOST_STRETCHES)
    for time in times[np.argsort(-sizes, kind="stable")].tolist():
        # Near today a stretch may be shorter, as a payment there ends a large share of it.
        if time > 0 and min(abs(time - cut) for cut in cuts) >= min(nearest, time / 2, last / 20):
            cuts.append(time)
    cuts = sorted({*cuts, *(x for x in _FIRST_CUTS if x < 0.7 * sorted(cuts)[1])})
    longest = max(min(_LONGEST_STRETCH, last / 8), last / MOST_STRETCHES)
    parts = (np.linspace(a, b, math.ceil((b - a) / longest) + 1)[1:] for a, b in pairwise(cuts))
    return np.concatenate([np.zeros(1), *parts])


def _estimate(replicates: FloatArray) -> Estimate:
    return Estimate(pv=float(replicates.mean()) + 0.0, std_error=float(error_of(replicates)))
