"""A fitted exercise rule with its hedge, and the value of following them on a batch of paths.

At each regression date (a `RegressionDate`) with a decision, a path that is still alive stops if
that is allowed and

    exercise value / deflator > continuation . basis(features)

Its deflated value is then the flows already paid plus the exercise value. From that are taken the
gains of the hedge, held from each date to the next while the path is alive:

    gain = deflator * sum over hedges k of ratio_k(features) * gain_k

The ratios are known when the hedge is put on, and each gain_k has a mean of zero, so this removes
noise and adds no bias beyond the time steps' own. On paths that it was not fitted on, a rule can
only do worse than the best one, so its mean value to the holder is a lower bound. `regression` fits
the weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm._jit import uncounted, vectorised
from sabrlmm.paths.draws import Single
from sabrlmm.paths.exercise.basis import RegressionBasis, add_row, basis_values, hedge_ratios
from sabrlmm.paths.exercise.features import TradeAtDate, View, add_holdings, features_of, gains_of
from sabrlmm.paths.exercise.regression_dates import RegressionDate, Snapshot
from sabrlmm.paths.payoffs.stopping import Outcomes

# Stopping must gain more than this, for a notional of 1, so that rounding never decides.
_INDIFFERENCE = 1e-9
# Paths whose basis fits in the nearest caches.
_BLOCK = 256
_NO_DECISION = -1


class RuleStep(NamedTuple):
    """The fitted regression of one date.

    `continuation` weighs the basis into the continuation value, in that day's money.
    `ratios[target]` weighs the `hedge_regressors`: target 0 is the trade, and target 1, if there is
    one, its underlying.
    """

    basis: RegressionBasis
    continuation: Single
    ratios: Single

    def stops(self, snapshot: Snapshot, values: Single) -> BoolArray:
        """Where the rule exercises, given the `values` of the basis."""
        assert snapshot.allowed is not None
        return (
            _should_exercise(self, values, snapshot.exercise_value, snapshot.deflator)
            & snapshot.allowed
        )

    def hedge_gains(self, snapshot: Snapshot, values: Single, targets: int) -> FloatArray:
        """`[target, path]`, deflated. Their mean is zero, whatever the ratios."""
        gained = [_hedge_gain(self, target, values, snapshot.gains) for target in range(targets)]
        return np.asarray(gained * snapshot.deflator)


class _StoppingTimes(NamedTuple):
    """The decision at which each path stopped, or `never` while it is alive."""

    decisions: IntArray
    never: int


@vectorised
def _should_exercise(
    step: RuleStep, basis: Single, exercise_value: FloatArray, deflator: FloatArray
) -> BoolArray:
    continuation, better = np.zeros(basis.shape[1], np.float32), np.empty(basis.shape[1], np.bool_)
    for row in range(len(basis)):
        add_row(step.continuation[row], basis[row], continuation)
    for path in range(len(better)):
        better[path] = exercise_value[path] / deflator[path] > continuation[path] + _INDIFFERENCE
    return better


@vectorised
def _hedge_gain(step: RuleStep, target: int, basis: Single, gains: Single) -> Single:
    """What one target's hedge gains by the next date, in that day's money."""
    held = hedge_ratios(step.basis, basis, step.ratios[target])
    total = np.zeros(basis.shape[1], np.float32)
    for k in range(len(gains)):
        for path in range(len(total)):
            total[path] += held[k, path] * gains[k, path]
    return total


@vectorised
def _take_decision(
    step: RuleStep,
    view: View,
    terms: TradeAtDate,
    values: FloatArray,
    decision: int,
    stops: _StoppingTimes,
    at: int,
) -> tuple[Single, Single, Single]:
    """Take the decision, if any, on the block of paths from `at` on, and note it in `stops`.
    Returns the block's basis, its bonds, and 1 where a path is still alive.
    """
    count = min(_BLOCK, values.shape[1] - at)
    features, bonds = features_of(view, values, terms.features, at, count)
    basis, own = basis_values(step.basis, features), stops.decisions[at:]
    if decision != _NO_DECISION:
        better = _should_exercise(
            step, basis, terms.exercise_value[at:], values[view.bonds[0], at:]
        )
        allowed = terms.allowed[at:]
        for path in range(count):
            stopping = better[path] & allowed[path] & (own[path] == stops.never)
            own[path] = decision if stopping else own[path]
    alive = np.empty(count, np.float32)
    for path in range(count):
        alive[path] = own[path] == stops.never
    return basis, bonds, alive


@vectorised
def _follow(
    step: RuleStep,
    view: View,
    terms: TradeAtDate,
    values: FloatArray,
    decision: int,
    stops: _StoppingTimes,
    gained: FloatArray,
) -> None:
    """Decide, and add the hedges' deflated gains to `gained[target, path]`, if it has rows."""
    for at in range(0, values.shape[1], _BLOCK):
        basis, _, alive = _take_decision(step, view, terms, values, decision, stops, at)
        if len(gained):
            gains, deflator = gains_of(view, values, at, len(alive)), values[view.bonds[0], at:]
            for target in range(len(step.ratios)):
                own, total = _hedge_gain(step, target, basis, gains), gained[target, at:]
                for path in range(len(alive)):
                    total[path] += own[path] * deflator[path] * alive[path]
                alive[:] = 1.0  # the underlying never stops


@uncounted
def _scale(ratios: Single, weight: float, alive: Single) -> None:
    for k in range(len(ratios)):
        for path in range(len(alive)):
            ratios[k, path] *= weight * alive[path]


@vectorised
def _decide(
    step: RuleStep,
    view: View,
    terms: TradeAtDate,
    values: FloatArray,
    decision: int,
    stops: _StoppingTimes,
    weights: Single,
    indices: IntArray,
    seeds: Single,
) -> None:
    """As `_follow`, but add the derivatives of the hedges' gains to `seeds`, not their values."""
    for at in range(0, values.shape[1], _BLOCK):
        basis, bonds, alive = _take_decision(step, view, terms, values, decision, stops, at)
        for target in range(len(weights)):
            ratios = hedge_ratios(step.basis, basis, step.ratios[target])
            _scale(ratios, weights[target], alive)
            add_holdings(view, bonds, ratios, indices, seeds, at)
            alive[:] = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Followed:
    """By path: the decision at which it stops, the holder's value, and that of never stopping.

    `gains[regression_date, target, path]` is what the hedges gain from each regression date to the
    next.
    """

    stops: IntArray
    value: FloatArray
    underlying: FloatArray
    gains: FloatArray


@dataclass(frozen=True, eq=False)
class Rule:
    """A `RuleStep` for each regression date. It serves any trade with the same `form`."""

    steps: Sequence[RuleStep]
    form: int = 0

    def follow(
        self,
        regression_dates: Sequence[RegressionDate],
        values: FloatArray,
        outcomes: Outcomes,
        *,
        hedged: bool,
        after: int | None = None,
    ) -> Followed:
        """Exercise by the rule, and subtract the hedge's gains if `hedged`.

        With `after`, begin at the regression date of that index and do not exercise there. That
        gives the continuation value for the dual bound; `underlying` is then not meant to be read.
        """
        count, never = values.shape[1], len(outcomes.exercise_values)
        stops = _StoppingTimes(np.full(count, never), never)
        gains = np.zeros((len(regression_dates), len(self.steps[0].ratios) * hedged, count))
        value = np.zeros(count) + outcomes.earned[-1]
        underlying = value.copy()
        for index in range(after or 0, len(regression_dates)):
            regression_date, step = regression_dates[index], self.steps[index]
            k = (
                _NO_DECISION
                if regression_date.decision is None or index == after
                else regression_date.decision
            )
            if k == _NO_DECISION and not hedged:
                continue
            terms = regression_date.terms(values, outcomes)
            _follow(step, regression_date.view, terms, values, k, stops, gains[index])
            if k != _NO_DECISION:
                np.copyto(
                    value,
                    regression_date.already_paid(outcomes) + terms.exercise_value,
                    where=stops.decisions == k,
                )
        for target, gained in zip((value, underlying), gains.sum(axis=0), strict=False):
            target -= gained
        return Followed(stops=stops.decisions, value=value, underlying=underlying, gains=gains)

    def decide(
        self,
        regression_dates: Sequence[RegressionDate],
        values: FloatArray,
        outcomes: Outcomes,
        weights: Single,
        indices: IntArray,
        seeds: Single,
    ) -> IntArray:
        """The decision at which each path stops, for Greeks.

        The derivatives of the hedges' gains, times `weights[target]`, are added to the rows
        `seeds[indices[observation]]`.
        """
        never = len(outcomes.exercise_values)
        stops = _StoppingTimes(np.full(values.shape[1], never), never)
        for regression_date, step in zip(regression_dates, self.steps, strict=True):
            k = _NO_DECISION if regression_date.decision is None else regression_date.decision
            terms = regression_date.terms(values, outcomes)
            _decide(step, regression_date.view, terms, values, k, stops, weights, indices, seeds)
        return stops.decisions
