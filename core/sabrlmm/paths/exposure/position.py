"""What one trade is worth on each date of a profile, given what has become of it on the path.

A path's *stop* is the number of the decision at which the trade's right is used, or the count of
decisions if it never is. Each flow is paid for some range of stops. On a date by which n decisions
have been taken, a path is *decided* if its stop is under n, and otherwise the right is still alive.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.paths.draws import Single
from sabrlmm.paths.exercise.exercisable import Exercisable
from sabrlmm.paths.exercise.features import features_of
from sabrlmm.paths.exercise.regression_dates import curve_view, latest
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.exposure.linear import LinearValue
from sabrlmm.paths.payoffs.flows import Evaluated, PathFlows
from sabrlmm.paths.payoffs.observer import Observer
from sabrlmm.paths.payoffs.right_on_linear_legs import RightOnLinearLegs
from sabrlmm.products.contract import Contract, Flow
from sabrlmm.products.formula import Values


class _StopRange(NamedTuple):
    """The stops for which a flow is paid, from `first` to `last`."""

    first: int
    last: int


class Uncertain(NamedTuple):
    """A trade's uncertain flows on one date, on the paths of `among`. `number` counts these over
    the profile. `hedged` has the mean of `realised`, and both are deflated and for a size of 1."""

    number: int
    date: int
    among: BoolArray
    features: Single
    realised: FloatArray
    hedged: FloatArray


@dataclass
class _Date:
    """How the flows stand on one date. Lists name flows by their index."""

    time: float
    decided: int
    # Paths with an earlier stop were settled in cash, and have nothing left.
    first_stop: int
    # The termination events that are known, and the first of them that would stop every uncertain
    # flow.
    terminations: int = 0
    stopping: int = 0
    linear: list[tuple[_StopRange, LinearValue]] = field(default_factory=list)
    # Flows whose amount is known, with the rows of their bond as it was then, and as it is now.
    fixed: list[tuple[int, int, int]] = field(default_factory=list)
    # Linear flows of which it is known whether a target or a barrier lets them be paid.
    allowed: list[tuple[int, LinearValue]] = field(default_factory=list)
    # The kinds of path that have uncertain flows: with the right alive, and decided.
    uncertain: list[_StopRange] = field(default_factory=list)


class Position:
    """One trade on each date of a profile. `count` is the number of regressions that it needs."""

    def __init__(
        self, contract: Contract, right: Exercisable | None, times: FloatArray, observer: Observer
    ) -> None:
        self._contract, self.right, self.size = contract, right, contract.size
        exercises = contract.option.exercises if contract.option else ()
        self._never = len(exercises)
        self._decisions = np.array([each.decision for each in exercises])
        self._flows = [*contract.flows, *(flow for each in exercises for flow in each.flows)]
        self._stops = list(_paying_stops(contract))
        payoff = right.payoff if right else None
        if contract.option and not payoff:  # a swaption, which needs no rule
            payoff = RightOnLinearLegs(contract, contract.option, observer)
        self._on_linear_legs = payoff if isinstance(payoff, RightOnLinearLegs) else None
        self._paths = None if self._on_linear_legs else PathFlows(contract, observer)
        self._is_linear = [not contract.has_triggers and f.line is not None for f in self._flows]
        self._dates = [self._plan(time, observer) for time in times.tolist()]

        horizon = max(contract.horizon, contract.maturity)
        span = contract.maturity, horizon, not all(self._is_linear)
        self._views = {
            number: curve_view(observer, date.time, *span)
            for number, date in enumerate(self._dates)
            if date.uncertain
        }
        # The flows that are uncertain up to each date, and no longer on the next.
        self._last_uncertain: dict[int, list[int]] = defaultdict(list)
        for index in range(len(self._flows)) if self._paths else ():
            last = int(np.searchsorted(times, self._known_at(index) - SAME_TIME)) - 1
            self._last_uncertain[last].append(index)
        self.count = sum(len(date.uncertain) for date in self._dates)

    def _known_at(self, index: int) -> float:
        """From when the flow can be valued exactly on every path."""
        if not self._is_linear[index]:
            assert self._paths is not None
            return self._paths.seen[index]
        first, last = self._stops[index]
        deciding = first - 1 if last == self._never else last
        return float(self._decisions[deciding]) if deciding >= 0 else 0.0

    def _plan(self, time: float, observer: Observer) -> _Date:
        """Sort the flows that are paid after `time` by how they can be valued then."""
        option, never = self._contract.option, self._never
        decided = int(np.searchsorted(self._decisions, time + SAME_TIME))
        in_cash = option.exercises if option and option.settlement != "physical" else ()
        date = _Date(time, decided, sum(each.effective_time < time + SAME_TIME for each in in_cash))
        groups: dict[_StopRange, list[Flow]] = defaultdict(list)
        uncertain_flows, is_alive = list[tuple[int, int]](), False
        for index, flow in enumerate(self._flows):
            first, last = self._stops[index]
            first = max(first, date.first_stop)
            if flow.payment < time + SAME_TIME or first > last:
                continue
            is_known = self._known_at(index) < time + SAME_TIME
            is_alive |= not is_known and last >= decided
            if self._is_linear[index]:
                groups[_StopRange(first, last if is_known else min(last, decided - 1))].append(flow)
            elif not is_known:
                uncertain_flows.append((first, index))
            elif self._paths and self._paths.is_portfolio(index):
                date.allowed.append((index, LinearValue([flow], time, observer)))
            else:
                then, now = (observer.bond(t, flow.payment) for t in (self._known_at(index), time))
                date.fixed.append((index, then, now))
        date.linear = [
            (stops, LinearValue(flows, time, observer))
            for stops, flows in groups.items()
            if stops.first <= stops.last
        ]
        if is_alive:
            date.uncertain.append(_StopRange(decided, never))
        if uncertain_flows and self._paths:
            earliest = min(uncertain_flows)[0]
            if earliest < decided:
                date.uncertain.append(_StopRange(earliest, decided - 1))
            date.terminations = int(
                np.searchsorted(self._paths.terminations_known, time + SAME_TIME)
            )
            before = min(self._paths.terminations_before(index) for _, index in uncertain_flows)
            date.stopping = min(date.terminations, before)
        return date

    def read(
        self, values: FloatArray, rule: Rule | None, with_hedges: bool, exact: FloatArray
    ) -> Iterator[Uncertain]:
        """Add what is valued exactly to `exact[date, path]`, and yield the rest."""
        count = values.shape[1]
        followed = self.right.follow(values, rule, with_hedges) if self.right and rule else None
        paying = _Masks(np.zeros(count, np.int64) if followed is None else followed.stops)
        if self._on_linear_legs and followed is None:
            paying.stops[:] = self._on_linear_legs.outcomes(values).exercise_values[0] <= 0.0
        evaluated = self._paths.evaluate(values) if self._paths else None
        # What later flows realise: those that are not linear, and those that a decision switches.
        uncertain_flows, switched, gained = np.zeros((3, count))
        if self._on_linear_legs:
            switched += self._on_linear_legs.entered(values, paying.stops)
        regression_dates = list(self.right.regression_dates) if self.right else []
        number = self.count
        for index, date in reversed(list(enumerate(self._dates))):
            exact[index] += self._exact(date, values, evaluated, paying)
            for position in self._last_uncertain.get(index, ()):
                assert evaluated is not None
                total = switched if self._is_linear[position] else uncertain_flows
                total += evaluated.values[position] * paying[self._stops[position]]
            while (
                followed is not None
                and regression_dates
                and regression_dates[-1].time > date.time - SAME_TIME
            ):
                regression_dates.pop()
                gained += self._gain(followed.gains[len(regression_dates)])
            if not date.uncertain:
                continue
            own, is_running = self._own_features(date, evaluated, count)
            features = features_of(self._views[index], values, own, 0, count)[0]
            for stops in date.uncertain:
                number, is_alive = number - 1, stops.first == date.decided
                realised = uncertain_flows + switched if is_alive else uncertain_flows.copy()
                is_hedged = is_alive and date.decided < self._never
                hedged = realised - gained if is_hedged else realised
                yield Uncertain(
                    number, index, paying[stops] & is_running, features, realised, hedged
                )

    def _exact(
        self, date: _Date, values: FloatArray, evaluated: Evaluated | None, paying: "_Masks"
    ) -> Values:
        """The deflated value of the flows that need no regression on this date."""

        def pays(index: int) -> BoolArray:
            first, last = self._stops[index]
            return paying[_StopRange(max(first, date.first_stop), last)]

        total: Values = sum(each.read(values) * paying[stops] for stops, each in date.linear)
        if self._paths and evaluated:
            for index, then, now in date.fixed:
                amount = self.size * evaluated.values[index] / values[then]
                total = total + amount * values[now] * pays(index)
            for index, each in date.allowed:
                weight = evaluated.alive[self._paths.terminations_before(index)] * pays(index)
                total = total + each.read(values) * weight
        return total

    def _gain(self, gains: FloatArray) -> Values:
        """What one regression date's hedge gains us, from the holder's gains by target."""
        assert self.right is not None
        payoff = self.right.payoff
        if not len(gains):
            return 0.0
        return (
            payoff.scale / self.size * (gains[0] - gains[1] if payoff.less_underlying else gains[0])
        )

    def _own_features(
        self, date: _Date, evaluated: Evaluated | None, count: int
    ) -> tuple[Single, BoolArray]:
        """What the trade remembers by then, and the paths on which it has not ended."""
        own, alive = list[Values](), np.ones(count)
        if self._paths and evaluated:
            paths = self._paths
            for indices, series in (
                (paths.leading, evaluated.rates),
                (paths.counted, evaluated.sums),
            ):
                last = latest(paths.known(indices), date.time)
                own += [] if last is None else [series[indices[last]]]
            if date.terminations > 0:
                own.append(evaluated.alive[date.terminations])
            alive *= evaluated.alive[date.stopping]
        features = np.empty((len(own), count), np.float32)
        for row, each in enumerate(own):
            features[row] = each
        return features, alive > 0.0


class _Masks(dict[_StopRange, BoolArray]):
    """The paths whose stop is in each range."""

    def __init__(self, stops: IntArray) -> None:
        self.stops = stops

    def __missing__(self, key: _StopRange) -> BoolArray:
        self[key] = mask = (self.stops >= key.first) & (self.stops <= key.last)
        return mask


def _paying_stops(contract: Contract) -> Iterator[_StopRange]:
    """For the contract's flows, and then for each exercise's own."""
    exercises = contract.option.exercises if contract.option else ()
    effective_times = np.array([each.effective_time for each in exercises])
    for flow in contract.flows:
        switching = int(np.searchsorted(effective_times, flow.last_effective_time + SAME_TIME))
        enters = contract.option is not None and contract.option.enters
        yield _StopRange(0, switching - 1) if enters else _StopRange(switching, len(exercises))
    for number, exercise in enumerate(exercises):
        yield from [_StopRange(number, number)] * len(exercise.flows)
