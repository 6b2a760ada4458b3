"""From a netting set's sums to its profile, and to the cost of either party's default."""

from collections.abc import Iterator

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._views.tables import Rows
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.errors import Notice, inside
from sabrlmm.market import Market
from sabrlmm.simulation.chunked import Arrays
from sabrlmm.simulation.estimates import error_of, path_counts
from sabrlmm.simulation.exposure.settings import Credit, Exposure
from sabrlmm.simulation.results import Estimate, ExposurePoint, ExposureProfile

# Years between dates, past which a straight line no longer follows a swap's exposure.
_LONGEST_GAP = 0.55
_ASSUMED = Notice(
    code="credit_assumptions",
    detail="CVA and DVA take default to be independent of rates, with no collateral, and each "
    "ignores the other party's default",
)


class Profiler:
    """`times` are today and the profile's dates."""

    def __init__(self, exposure: Exposure, market: Market, last_payment: float) -> None:
        self._market, self._quantile = market, exposure.quantile
        dates = exposure.dates(market, last_payment)
        self._first = int(dates[0] >= SAME_TIME)
        self.times = np.append(np.zeros(self._first), dates)
        self._ends = np.append(self.times[self.times < last_payment - SAME_TIME], last_payment)
        with inside("counterparty"):
            self._theirs = self._losses(exposure.counterparty)
        with inside("own"):
            self._ours = self._losses(exposure.own)

    def _losses(self, credit: Credit | None) -> FloatArray | None:
        """What default loses of each date's exposure, which is straight between dates."""
        if credit is None:
            return None
        defaults = -np.diff(credit.surviving(self._market, self._ends))
        shares = (defaults + np.append(0.0, defaults[:-1])) / 2.0
        return np.pad((1.0 - credit.recovery) * shares, (0, len(self.times) - len(shares)))

    def report(self, merged: Arrays, paths: int) -> ExposureProfile:
        ended = 0, len(self.times) - len(merged["exposure_peaks"])
        peaks = np.pad(merged["exposure_peaks"] / paths, ended)
        sides = np.pad(merged["exposure_sides"] / path_counts(paths), ((0, 0), ended, (0, 0)))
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
            for time, peak, *both in zip(self.times.tolist(), peaks.tolist(), *sides, strict=True)
            for positive, negative in [map(_estimate, both)]
        ]
        return ExposureProfile(
            profile=Rows(points[self._first :]),
            quantile=self._quantile,
            cva=None if self._theirs is None else _estimate(self._theirs @ sides[0]),
            dva=None if self._ours is None else _estimate(self._ours @ -sides[1]),
        )

    def notices(self) -> Iterator[Notice]:
        if self._theirs is None and self._ours is None:
            return
        yield _ASSUMED
        if (gap := np.diff(self._ends).max(initial=0.0)) > _LONGEST_GAP:
            detail = (
                f"CVA and DVA join the profile's dates with straight lines, over as much as "
                f"{gap:.3g} years; give a `period` of 3M, or times that reach the last payment"
            )
            yield Notice(code="coarse_profile", detail=detail)


def _estimate(replicates: FloatArray) -> Estimate:
    return Estimate(pv=float(replicates.mean()) + 0.0, std_error=float(error_of(replicates)))
