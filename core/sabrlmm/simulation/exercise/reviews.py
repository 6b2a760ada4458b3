"""The dates on which a callable trade is looked at, and what is seen on each.

A review falls on every decision, and about yearly elsewhere, to rebalance the hedge. It sees the
curve as a few buckets, finer nearby, and the gains that simple hedges make by the next review.
Each gain has a mean of zero whatever is known at the review.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.products.formula import Values
from sabrlmm.simulation.draws import Single
from sabrlmm.simulation.observations import RateDriver, VolDriver, VolState
from sabrlmm.simulation.payoffs.observer import Observer
from sabrlmm.simulation.payoffs.stopping import Calendar, Outcomes

# Years: no review is put closer than this to another, unless a decision needs it.
_CLOSEST = 0.7
# A bucket is no longer than its distance from the review, over this.
_BUCKETS_AN_OCTAVE = 1.5
# The first rows of `Snapshot.gains`. One for each bucket but the nearest follows.
VOL, GAMMA, VOLGA, VANNA, CASH, BUCKETS = range(6)


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot:
    """One review over paths. Row 0 of `features` is the vol; `gains` are in that day's money.

    `sunk` is what the holder keeps whatever is decided, and `payout` what stopping adds. `allowed`
    is None where there is no decision.
    """

    features: Single
    gains: Single
    deflator: FloatArray
    sunk: Values
    payout: Values
    allowed: BoolArray | None


class Review:
    def __init__(
        self,
        observer: Observer,
        calendar: Calendar,
        time: float,
        until: float,
        decision: int | None,
    ) -> None:
        self.time, self.decision, self._length = time, decision, until - time
        edges = _edges(time, until, calendar)
        self._bonds = [observer.bond(time, edge) for edge in (time, *edges)]
        self._spans = np.diff([time, *edges])[np.array(edges) < calendar.maturity + 0.1, None]
        self._bonds_later = [observer.bond(until, edge) for edge in edges]
        self._vol = observer.plain(VolState(time))
        self._drivers = [
            (observer.plain(driver(time)), observer.plain(driver(until)))
            for driver in (VolDriver, RateDriver)
        ]
        begun = int(np.searchsorted(calendar.starts, time - SAME_TIME))
        self._kept = begun if decision is None else int(calendar.kept[decision])
        self._coupon = _latest(calendar.known, time)
        self._states = [_latest(known, time) for known in calendar.states_known]

    def sunk(self, outcomes: Outcomes) -> Values:
        if self.decision is None:
            return outcomes.earned[self._kept]
        return outcomes.sunk(self._kept, self.decision)

    def snapshot(self, values: FloatArray, outcomes: Outcomes, hedged: bool) -> Snapshot:
        count, k = values.shape[1], self.decision
        bonds = values[self._bonds]
        deflator = bonds[0]
        floating = (bonds[:-1] - bonds[1:]) / deflator
        extras = []
        if self._coupon is not None:
            extras = self._with_carry(outcomes.coupons[self._coupon], bonds / deflator, floating)
        pairs = zip(outcomes.states, self._states, strict=True)
        extras += [series[latest] for series, latest in pairs if latest is not None]
        payout, allowed = 0.0, None
        if k is not None:
            payout, allowed = outcomes.payouts[k], np.ones(count, dtype=bool)
            if outcomes.is_open is not None:
                allowed &= outcomes.is_open[k]
            if outcomes.floors is not None:
                allowed = payout > outcomes.floors[k]
                extras.append(payout / deflator)

        features = np.empty((1 + len(floating) + len(extras), count), dtype=np.float32)
        features[0] = np.exp(values[self._vol])
        features[1 : 1 + len(floating)] = floating
        for row, extra in enumerate(extras, 1 + len(floating)):
            features[row] = extra

        return Snapshot(
            features=features,
            gains=self._gains(values, bonds) if hedged else features[:0],
            deflator=deflator.copy(),
            sunk=self.sunk(outcomes),
            payout=payout,
            allowed=allowed,
        )

    def _with_carry(self, coupon: Values, bonds: FloatArray, floating: FloatArray) -> list[Values]:
        """The last coupon, and the most and the least that a swap could earn if it kept to it.

        On a wild curve a coupon sticks to its cap or its floor, and these are then the value.
        """
        count = len(self._spans)
        annuities = self._spans * np.sqrt(bonds[:count] * bonds[1 : count + 1])
        earned = np.cumsum(floating[:count] - coupon * annuities, axis=0)
        return [coupon, earned.max(axis=0, initial=0.0), earned.min(axis=0, initial=0.0)]

    def _gains(self, values: FloatArray, bonds: FloatArray) -> Single:
        later, deflator, count = values[self._bonds_later], bonds[0], values.shape[1]
        gains = np.empty((BUCKETS + len(later) - 1, count), dtype=np.float32)
        vol, rate = ((values[end] - values[start]) for start, end in self._drivers)
        gains[VOL], gains[VANNA] = vol, vol * rate
        gains[VOLGA], gains[GAMMA] = vol * vol - self._length, rate * rate - self._length
        gains[CASH] = (later[0] - bonds[1]) / deflator
        # Each bucket's forward-starting swap, entered at par.
        ratios = bonds[2:] / bonds[1:-1]
        np.divide(later[:-1] * ratios - later[1:], deflator, out=gains[BUCKETS:])
        return gains


def _latest(known: FloatArray, time: float) -> int | None:
    """The last of some values that is not known today, and is by `time`."""
    places = np.flatnonzero((known > 0) & (known < time + SAME_TIME))
    return int(places[-1]) if len(places) else None


def plan_reviews(observer: Observer, calendar: Calendar) -> list[Review]:
    """From today until nothing about the trade is left to chance."""
    decisions = calendar.decisions.tolist()
    last = max(decisions[-1], calendar.last)
    dates: list[tuple[float, int | None]] = [(time, k) for k, time in enumerate(decisions)]
    if decisions[0] > SAME_TIME:
        dates.append((0.0, None))
    for time in observer.model.grid.times.tolist():
        if time < last - _CLOSEST and min(abs(time - taken) for taken, _ in dates) > _CLOSEST:
            dates.append((time, None))
    dates.sort(key=lambda date: date[0])
    final = dates[-1][0]
    dates.append((last if last > final + SAME_TIME else min(final + 1, calendar.maturity), None))
    return [
        Review(observer, calendar, time, until, decision)
        for (time, decision), (until, _) in pairwise(dates)
    ]


def _edges(time: float, until: float, calendar: Calendar) -> list[float]:
    """The ends of the buckets. Counted from maturity, most are shared with the next review."""
    years = np.arange(-int(calendar.maturity), int(calendar.horizon - calendar.maturity) + 1)
    edges = calendar.maturity + years
    spacing = 2 ** np.floor(np.log2(np.maximum((edges - time) / _BUCKETS_AN_OCTAVE, 1.0)))
    inner = edges[(years % spacing == 0) & (edges < calendar.horizon - 0.1)]
    return [until, *(edge for edge in (*inner.tolist(), calendar.horizon) if edge > until + 0.01)]
