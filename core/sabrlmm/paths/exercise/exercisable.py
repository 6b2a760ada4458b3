"""A callable payoff joined to its regression dates: all that is needed to fit, price and bound it.

`fit` finds a rule on paths of its own. `sample` and `report` then price the trade under that rule,
and `decide` gives the decisions that Greeks hold fixed.
"""

from dataclasses import fields, replace

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.paths.draws import Single
from sabrlmm.paths.estimates import Means, Reported, Tally
from sabrlmm.paths.evolver import Evolver
from sabrlmm.paths.exercise.regression import fit_rule
from sabrlmm.paths.exercise.regression_dates import Snapshot, plan_regression_dates
from sabrlmm.paths.exercise.rule import Followed, Rule
from sabrlmm.paths.payoffs.observer import Observer
from sabrlmm.paths.payoffs.stopping import StoppingPayoff

# Rows of the tally. The payoff's own begin at _OWN.
_PRICE, _UNDERLYING, _OWN = range(3)
_OPERATIONS_A_DATE = 150


class Exercisable:
    def __init__(self, payoff: StoppingPayoff, observer: Observer) -> None:
        self.payoff = payoff
        self.regression_dates = plan_regression_dates(observer, payoff.calendar)
        self.estimates, self.averages = _OWN + payoff.estimates, payoff.averages
        self.operations = payoff.operations + _OPERATIONS_A_DATE * len(self.regression_dates)

    def fit(self, evolver: Evolver, paths: int, batch: int, like: Rule | None) -> Rule:
        """Keeps only each regression date's snapshot, so memory does not grow with the
        observations.
        """
        never, batches = np.zeros(paths), []
        for first in range(0, paths, batch):
            values = evolver.run(first, min(batch, paths - first)).values
            outcomes = self.payoff.outcomes(values)
            never[first : first + batch] = outcomes.earned[-1]
            batches.append(
                [
                    regression_date.snapshot(values, outcomes)
                    for regression_date in self.regression_dates
                ]
            )
        backwards = (_joined([each.pop() for each in batches]) for _ in self.regression_dates)
        return replace(fit_rule(backwards, never, self.payoff, like), form=self._form)

    @property
    def _form(self) -> int:
        return hash(
            tuple(regression_date.form for regression_date in self.regression_dates)
        )  # of numbers, so in any process

    def can_follow(self, rule: Rule) -> bool:
        """Whether a rule that was fitted for this trade, on a nearby model or day, can be used
        here.

        Not if a decision falls today: all of the rule's paths had the same curve today, so it
        cannot decide on another.
        """
        return rule.form == self._form and self.payoff.calendar.decisions[0] > SAME_TIME

    @property
    def hedge_rows(self) -> set[int]:
        """The observations by which `decide` gives derivatives."""
        views = (regression_date.view for regression_date in self.regression_dates)
        return {row for view in views for row in (*view.bonds[1:].tolist(), *view.later.tolist())}

    def decide(self, values: FloatArray, rule: Rule, indices: IntArray, seeds: Single) -> IntArray:
        """The decision at which each path stops, for `payoff.value`.

        The hedge's derivative by an observation is added to `seeds[indices[observation]]`. It has a
        mean of zero, and takes noise out of the Greeks.
        """
        payoff = self.payoff
        scales = [-payoff.scale, payoff.scale] if payoff.less_underlying else [-payoff.scale]
        weights = np.array(scales, np.float32)
        return rule.decide(
            self.regression_dates, values, payoff.outcomes(values), weights, indices, seeds
        )

    def follow(self, values: FloatArray, rule: Rule, hedged: bool) -> Followed:
        return rule.follow(
            self.regression_dates, values, self.payoff.outcomes(values), hedged=hedged
        )

    def value(self, values: FloatArray, rule: Rule, hedged: bool) -> FloatArray:
        followed = self.follow(values, rule, hedged)
        whole = self.payoff.whole(values, followed.value, followed.underlying)
        return np.asarray(self.payoff.scale * whole)

    def sample(self, values: FloatArray, tally: Tally, rule: Rule, hedged: bool) -> None:
        outcomes = self.payoff.outcomes(values)
        followed = rule.follow(self.regression_dates, values, outcomes, hedged=hedged)
        whole = self.payoff.whole(values, followed.value, followed.underlying)
        tally.add(_PRICE, whole, values.shape[1])
        tally.add(_UNDERLYING, followed.underlying, values.shape[1])
        self.payoff.sample(values, outcomes, followed.stops, replace(tally, sums=tally.sums[_OWN:]))

    def report(self, means: Means) -> Reported:
        own = replace(means, replicates=means.replicates[_OWN:])
        return self.payoff.report(own, means.replicates[_PRICE], means.replicates[_UNDERLYING])


def _joined(batches: list[Snapshot]) -> Snapshot:
    parts = {}
    for field in fields(Snapshot):
        pieces = [getattr(batch, field.name) for batch in batches]
        parts[field.name] = np.concatenate(pieces, axis=-1) if np.ndim(pieces[0]) else pieces[0]
    return Snapshot(**parts)
