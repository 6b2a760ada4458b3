"""The regression dates of a callable trade: those on which its value is estimated from the state
of each path, and what is observed for that.

There is one on every exercise decision, and about one a year elsewhere, to rebalance the hedge.
Each sees the vol, the curve as a few buckets that are finer nearby, the trade's own state, and the
gains that simple hedges make by the next regression date. `features` defines those.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.paths.draws import Single
from sabrlmm.paths.exercise.features import TradeAtDate, View, features_of, gains_of
from sabrlmm.paths.exercise.outlook import outlook_of
from sabrlmm.paths.observations import RateDriver, VolDriver, VolState
from sabrlmm.paths.payoffs.observer import Observer
from sabrlmm.paths.payoffs.stopping import Calendar, Outcomes
from sabrlmm.products.formula import Values

# Years: no regression date is put closer than this to another, unless a decision needs it.
_CLOSEST = 0.7
# A bucket is no longer than its distance from the regression date, over this. A coupon that reads
# rates may turn on the curve's shape, and needs the second.
_BUCKETS_AN_OCTAVE = 1.5, 2.2
_NO_FEATURES = np.zeros((0, 0), np.float32)
_NEAREST_BUCKET = 0.5  # years, where no next regression date ends it


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot:
    """All that the regression needs of one date. The last axis of each array is the path.

    `features` and `gains` are those of `features_of` and `gains_of`. `already_paid` is what the
    holder keeps whatever is decided, and `exercise_value` what stopping adds; both are deflated.
    `allowed` is None where there is no decision.
    """

    features: Single
    gains: Single
    deflator: FloatArray
    already_paid: Values
    exercise_value: FloatArray
    allowed: BoolArray | None

    def first(self, paths: int) -> "Snapshot":
        own = vars(self).items()
        return replace(self, **{k: x[..., :paths].copy() for k, x in own if np.ndim(x)})


class RegressionDate:
    """A regression date at `time`, whose hedge is held `until` the next. `decision` is the number
    of its exercise decision, if it has one.
    """

    def __init__(
        self,
        observer: Observer,
        calendar: Calendar,
        time: float,
        until: float,
        decision: int | None,
    ) -> None:
        self.time, self.decision = time, decision
        edges = _edges(time, until, calendar.maturity, calendar.horizon, calendar.is_structured)
        self._coupon = latest(calendar.known, time)
        self.view = View(
            bonds=np.array([observer.bond(time, edge, hedge=True) for edge in (time, *edges)]),
            later=np.array([observer.bond(until, edge, hedge=True) for edge in edges]),
            vol=observer.plain(VolState(time, calendar.horizon)),
            drivers=np.array(
                [
                    [observer.plain(driver(t)) for t in (time, until)]
                    for driver in (VolDriver, RateDriver)
                ]
            ),
            length=float(until - time),
        )
        begun = int(np.searchsorted(calendar.starts, time - SAME_TIME))
        self._kept = begun if decision is None else int(calendar.kept[decision])
        self._outlook = outlook_of(observer.model, calendar.coupons, time, edges)
        self._states = [latest(known, time) for known in calendar.states_known]

    @property
    def form(self) -> tuple[int, ...]:
        """Equal for two regression dates whose features have the same layout, so that one rule fits
        both.
        """
        own = self.decision, self._coupon, self._outlook, *self._states
        return len(self.view.bonds), self.time < SAME_TIME, *(each is None for each in own)

    def already_paid(self, outcomes: Outcomes) -> Values:
        if self.decision is None:
            return outcomes.earned[self._kept]
        return outcomes.already_paid(self._kept, self.decision)

    def terms(self, values: FloatArray, outcomes: Outcomes) -> TradeAtDate:
        """The trade's features are, where it has them: its last coupon, its path-dependent states,
        its outlook, and its exercise value.
        """
        count, k = values.shape[1], self.decision
        pairs = zip(outcomes.states, self._states, strict=True)
        own = [] if self._coupon is None else [outcomes.coupons[self._coupon]]
        own += [series[last] for series, last in pairs if last is not None]
        if self._outlook is not None:
            curve, bonds = features_of(self.view, values, _NO_FEATURES, 0, count)
            previous = 0.0 if self._coupon is None else own[0]
            so_far = 0.0 if self._states[0] is None else outcomes.states[0][self._states[0]]
            own += self._outlook.features(bonds, curve[0], previous, so_far)
        exercise_value, allowed = np.empty(count), np.empty(count, dtype=bool)
        exercise_value[:] = 0.0 if k is None else outcomes.exercise_values[k]
        if k is not None and outcomes.floors is not None:
            # Continuing is surely worth the floor, so to stop for less is never right.
            np.greater(exercise_value, outcomes.floors[k], out=allowed)
            own.append(exercise_value / values[self.view.bonds[0]])
        else:
            allowed[:] = k is not None and (outcomes.is_open is None or outcomes.is_open[k])
        features = np.empty((len(own), count), dtype=np.float32)
        for row, each in enumerate(own):
            features[row] = each
        return TradeAtDate(features, exercise_value, allowed)

    def snapshot(self, values: FloatArray, outcomes: Outcomes) -> Snapshot:
        terms, count = self.terms(values, outcomes), values.shape[1]
        return Snapshot(
            features=features_of(self.view, values, terms.features, 0, count)[0],
            gains=gains_of(self.view, values, 0, count),
            # A view would keep the whole batch alive.
            deflator=values[self.view.bonds[0]].copy(),
            already_paid=self.already_paid(outcomes),
            exercise_value=terms.exercise_value,
            allowed=None if self.decision is None else terms.allowed,
        )


def latest(known: FloatArray, time: float) -> int | None:
    """The index of the last of the times `known` that is after today and no later than `time`."""
    indices = np.flatnonzero((known > 0) & (known < time + SAME_TIME))
    return int(indices[-1]) if len(indices) else None


def plan_regression_dates(observer: Observer, calendar: Calendar) -> list[RegressionDate]:
    """One today, one on each decision, and others on grid dates while the trade is random."""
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
        RegressionDate(observer, calendar, time, until, decision)
        for (time, decision), (until, _) in pairwise(dates)
    ]


def curve_view(
    observer: Observer, time: float, maturity: float, horizon: float, is_structured: bool
) -> View:
    """The vol and the curve at `time` as a regression date would see them, with no hedges."""
    edges = _edges(time, time + _NEAREST_BUCKET, maturity, horizon, is_structured)
    edges = [edge for edge in edges if edge < horizon + SAME_TIME] or [max(horizon, time)]
    return View(
        bonds=np.array([observer.bond(time, edge, hedge=True) for edge in (time, *edges)]),
        later=np.zeros(0, np.int64),
        vol=observer.plain(VolState(time, horizon)),
        drivers=np.zeros((0, 2), np.int64),
        length=0.0,
    )


def _edges(
    time: float, until: float, maturity: float, horizon: float, is_structured: bool
) -> list[float]:
    """The ends of the buckets. Counted from maturity, most are shared with the next regression
    date.
    """
    years = np.arange(-int(maturity), int(horizon - maturity) + 1)
    edges, fineness = maturity + years, _BUCKETS_AN_OCTAVE[is_structured]
    spacing = 2 ** np.floor(np.log2(np.maximum((edges - time) / fineness, 1.0)))
    inner = edges[(years % spacing == 0) & (edges < horizon - 0.1)]
    return [until, *(edge for edge in (*inner.tolist(), horizon) if edge > until + 0.01)]
