"""The dates on which a callable trade is looked at, and what is seen on each.

A review falls on every decision, and about yearly elsewhere, to rebalance the hedge. It sees the
curve as a few buckets, finer nearby, and the gains that simple hedges make by the next review.
Each gain has a mean of zero whatever is known at the review.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm._jit import vectorised
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.products.formula import Values
from sabrlmm.simulation._fastmath import exp, f32, greater
from sabrlmm.simulation.draws import Single
from sabrlmm.simulation.observations import RateDriver, VolDriver, VolState
from sabrlmm.simulation.payoffs.observer import Observer
from sabrlmm.simulation.payoffs.stopping import Calendar, Outcomes

# Years: no review is put closer than this to another, unless a decision needs it.
_CLOSEST = 0.7
# A bucket is no longer than its distance from the review, over this. A coupon that reads rates may
# turn on the curve's shape, and needs the second.
_BUCKETS_AN_OCTAVE = 1.5, 3.0
# The first rows of `Snapshot.gains`. One for each bucket but the nearest follows.
VOL, GAMMA, VOLGA, VANNA, CASH, BUCKETS = range(6)


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot:
    """One review over paths. Row 0 of `features` is the vol; `gains` and `bonds` are in
    that day's money.

    `sunk` is what the holder keeps whatever is decided, and `payout` what stopping adds. `allowed`
    is None where there is no decision.
    """

    features: Single
    gains: Single
    bonds: Single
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
        self._bonds = np.array([observer.bond(time, edge, hedge=True) for edge in (time, *edges)])
        self._spans = np.diff([time, *edges])[np.array(edges) < calendar.maturity + 0.1]
        self._bonds_later = np.array([observer.bond(until, edge, hedge=True) for edge in edges])
        self._vol = observer.plain(VolState(time, calendar.horizon))
        self._drivers = np.array(
            [
                [observer.plain(driver(t)) for t in (time, until)]
                for driver in (VolDriver, RateDriver)
            ]
        )
        begun = int(np.searchsorted(calendar.starts, time - SAME_TIME))
        self._kept = begun if decision is None else int(calendar.kept[decision])
        self._coupon = _latest(calendar.known, time)
        self._states = [_latest(known, time) for known in calendar.states_known]

    def sunk(self, outcomes: Outcomes) -> Values:
        if self.decision is None:
            return outcomes.earned[self._kept]
        return outcomes.sunk(self._kept, self.decision)

    def snapshot(self, values: FloatArray, outcomes: Outcomes, hedged: bool) -> Snapshot:
        count, k, deflator = values.shape[1], self.decision, values[self._bonds[0]]
        pairs = zip(outcomes.states, self._states, strict=True)
        extras = [series[latest] for series, latest in pairs if latest is not None]
        payout, allowed = 0.0, None
        if k is not None:
            payout, allowed = outcomes.payouts[k], np.ones(count, dtype=bool)
            if outcomes.is_open is not None:
                allowed &= outcomes.is_open[k]
            if outcomes.floors is not None:
                allowed = payout > outcomes.floors[k]
                extras.append(payout / deflator)

        buckets, carried = len(self._bonds), 3 * (self._coupon is not None)
        features = np.empty((buckets + carried + len(extras), count), dtype=np.float32)
        bonds = _fill_curve(values, self._bonds, self._vol, features)
        if self._coupon is not None:
            features[buckets] = outcomes.coupons[self._coupon]
            _fill_carry(self._spans, bonds, features[buckets:])
        for row, extra in enumerate(extras, buckets + carried):
            features[row] = extra
        gains = features[:0]
        if hedged:
            gains = _gains(values, self._bonds, self._bonds_later, self._drivers, self._length)
        return Snapshot(
            features=features,
            gains=gains,
            bonds=bonds,
            deflator=deflator.copy(),
            sunk=self.sunk(outcomes),
            payout=payout,
            allowed=allowed,
        )

    def add_hedge(self, snapshot: Snapshot, ratios: Single, gradient: dict[int, Values]) -> None:
        """Add the derivatives by the bonds of what these amounts gain until the next review."""
        held = _holdings(snapshot.bonds, ratios)
        for now, later, amount in zip(
            self._bonds[1:].tolist(), self._bonds_later.tolist(), held, strict=True
        ):
            gradient[later] = gradient[later] + amount if later in gradient else amount
            gradient[now] = gradient[now] - amount if now in gradient else -amount


@vectorised
def _fill_curve(values: FloatArray, rows: IntArray, vol: int, features: Single) -> Single:
    """Fill in the vol and each bucket's floating leg, and return the bonds in that day's money."""
    count = values.shape[1]
    bonds, by_deflator = np.empty((len(rows), count), np.float32), 1.0 / values[rows[0]]
    for path in range(count):
        features[0, path], bonds[0, path] = exp(f32(values[vol, path])), 1.0
    for k in range(1, len(rows)):
        opening, closing, bond, floating = (
            values[rows[k - 1]],
            values[rows[k]],
            bonds[k],
            features[k],
        )
        for path in range(count):
            bond[path] = closing[path] * by_deflator[path]
            floating[path] = (opening[path] - closing[path]) * by_deflator[path]
    return bonds


@vectorised
def _fill_carry(spans: FloatArray, bonds: Single, features: Single) -> None:
    """After the last coupon: the most and the least that a swap could earn if it kept to it.

    On a wild curve a coupon sticks to its cap or its floor, and these are then the value.
    """
    coupon, most, least = features[0], features[1], features[2]
    earned, most[:], least[:] = np.zeros(len(coupon), np.float32), 0.0, 0.0
    for k in range(len(spans)):
        opening, closing, span = bonds[k], bonds[k + 1], f32(spans[k])
        for path in range(len(coupon)):
            annuity = span * np.sqrt(opening[path] * closing[path])
            earned[path] += opening[path] - closing[path] - coupon[path] * annuity
        np.maximum(most, earned, most)
        np.minimum(least, earned, least)


@vectorised
def _gains(
    values: FloatArray, now: IntArray, later: IntArray, drivers: IntArray, length: float
) -> Single:
    count, by_deflator = values.shape[1], 1.0 / values[now[0]]
    gains = np.empty((BUCKETS + len(later) - 1, count), dtype=np.float32)
    for k, row in enumerate((VOL, VANNA)):
        start, end, move = values[drivers[k, 0]], values[drivers[k, 1]], gains[row]
        for path in range(count):
            move[path] = end[path] - start[path]
    for path in range(count):
        vol, rate = gains[VOL, path], gains[VANNA, path]
        gains[VOLGA, path], gains[GAMMA, path] = vol * vol - f32(length), rate * rate - f32(length)
        gains[VANNA, path] = vol * rate
    before, after, gain = values[now[1]], values[later[0]], gains[CASH]
    for path in range(count):
        gain[path] = (after[path] - before[path]) * by_deflator[path]
    # Each bucket's forward-starting swap, entered at par.
    for k in range(len(later) - 1):
        opening, closing, gain = values[now[k + 1]], values[now[k + 2]], gains[BUCKETS + k]
        first, last = values[later[k]], values[later[k + 1]]
        for path in range(count):
            gain[path] = (first[path] * closing[path] / opening[path] - last[path]) * by_deflator[
                path
            ]
    return gains


@vectorised
def _holdings(bonds: Single, ratios: Single) -> Single:
    """The amount of each bond but the deflator that these amounts of the `_gains` come to."""
    held = np.empty((len(bonds) - 1, bonds.shape[1]), np.float32)
    for path in range(held.shape[1]):
        held[0, path] = ratios[CASH, path]
    for k in range(len(held) - 1):
        swap, opening, closing, first, last = (
            ratios[BUCKETS + k],
            bonds[k + 1],
            bonds[k + 2],
            held[k],
            held[k + 1],
        )
        for path in range(len(swap)):
            first[path] += swap[path] * closing[path] / greater(f32(1e-30), opening[path])
            last[path] = -swap[path]
    return held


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
    edges, fineness = calendar.maturity + years, _BUCKETS_AN_OCTAVE[calendar.is_structured]
    spacing = 2 ** np.floor(np.log2(np.maximum((edges - time) / fineness, 1.0)))
    inner = edges[(years % spacing == 0) & (edges < calendar.horizon - 0.1)]
    return [until, *(edge for edge in (*inner.tolist(), calendar.horizon) if edge > until + 0.01)]
