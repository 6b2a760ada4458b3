"""The change in trades' values as time passes.

A day changes a price by far less than its standard error. So both days are simulated on the same
draws, with each step of the later day standing for one of the earlier day's.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.engine import Step, Work
from sabrlmm.engine.moved import by_formula, repricing_paths, simulated_places
from sabrlmm.engine.value import rule_steps
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.model.dynamics import Knots
from sabrlmm.paths import pacing
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import Tally, path_counts
from sabrlmm.paths.evolver import Evolver
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.pricer import PathPricer
from sabrlmm.paths.settings import Simulation
from sabrlmm.paths.steps import Pace, step_times
from sabrlmm.products.contract import Contract
from sabrlmm.products.formula import Values

# Years over which a decision of one day may stand for the other's.
_SHORT_GAP = 0.05


class Theta(Work[FloatArray]):
    """From the contracts `before` on one model to those `after` on another, `years` later: the
    change as `[trade, replicate]`.

    With no `simulation`, formulas value them all, and the change is NaN for one that has none.
    """

    def __init__(
        self,
        sources: tuple[Model | Market, Model | Market],
        contracts: tuple[Sequence[Contract], Sequence[Contract]],
        years: float,
        simulation: Simulation | None,
    ) -> None:
        self._sources, self._contracts, self._years = sources, contracts, years
        self._places = simulated_places(sources[1], *contracts) if simulation else []
        self._runs, self._ranges = list[PathPricer](), list[range]()
        if simulation is None or not self._places:
            return
        earlier, later = sources
        assert isinstance(earlier, Model)
        assert isinstance(later, Model)
        self._paths = repricing_paths(simulation)
        simulation = replace(simulation, paths=self._paths, target_error=None)
        self._runs = [
            PathPricer(model, [own[place] for place in self._places], simulation)
            for model, own in zip((earlier, later), contracts, strict=True)
        ]
        seconds = sum(run.seconds_a_path for run in self._runs)
        cut = pacing.Chunks.cut(self._paths, seconds, operations=self._runs[0].book.operations)
        self._ranges = [cut[k] for k in range(len(cut))]
        self.seconds = seconds * self._paths + sum(run.fit_seconds for run in self._runs)

    def chunks(self) -> list[Step]:
        needs = [step for run in self._runs for step in rule_steps(run).values()]
        simulated = (Step(partial(self._simulated, paths), needs) for paths in self._ranges)
        return [Step(self._by_formula), *simulated]

    def _by_formula(self) -> FloatArray:
        before, after = map(by_formula, self._sources, self._contracts, [self._places] * 2)
        return np.asarray(np.zeros(REPLICATES) + (after - before)[:, None])

    @cached_property
    def _evolvers(self) -> list[Evolver]:
        earlier, later = self._runs
        before, after = (np.array([o.time for o in run.book.observations]) for run in self._runs)
        times = _matched_steps(
            earlier.model.dynamics.knots, before, after, self._years, earlier.pace
        )
        evolvers = [
            Evolver(
                run.model,
                run.book.observations,
                seed=run.simulation.seed,
                sampler=run.simulation.sampler,
                times=own,
                least_rates=max(earlier.evolver.rates, later.evolver.rates) + 1,
            )
            for run, own in zip(self._runs, times, strict=True)
        ]
        # With a bridge of its own, a day's draws would show a little of the other's future.
        evolvers[1].bridge = evolvers[0].bridge
        return evolvers

    def _simulated(self, paths: range, *fitted: Rule) -> FloatArray:
        runs, each = self._runs, iter(fitted)
        rules = [{place: next(each) for place in run.rights} for run in runs]
        tally = Tally(sums=np.zeros((len(self._places), REPLICATES)), totals=np.zeros(0))
        batch = pacing.batch_paths(sum(run.book.arrays for run in runs))

        def change(place: int, values: Sequence[FloatArray]) -> Values:
            rights = [run.book.exercisables.get(place) for run in runs]
            first, second = rights
            if (
                first is None
                or second is None
                or self._years > _SHORT_GAP
                or len(first.payoff.calendar.decisions) != len(second.payoff.calendar.decisions)
            ):
                before, after = (
                    run.book.value(place, own, own_rules, run.simulation.sampler == "sobol")
                    for run, own, own_rules in zip(runs, values, rules, strict=True)
                )
                return after - before
            # A decision that flips between the days is worth nothing on average, and is most of the
            # noise. So each day's decisions serve both days, and the two changes are averaged.
            total: Values = 0.0
            for right, own, own_rules in zip((first, second), values, rules, strict=True):
                stops = right.follow(own, own_rules[place], hedged=False).stops
                total += second.payoff.value(values[1], stops) - first.payoff.value(
                    values[0], stops
                )
            return total / 2.0

        for start in paths[::batch]:
            count = min(batch, paths.stop - start)
            values = [evolver.run(start, count).values for evolver in self._evolvers]
            for place in range(len(self._places)):
                tally.add(place, change(place, values), count)
        changes = np.zeros((len(self._contracts[0]), REPLICATES))
        changes[self._places] = tally.sums / path_counts(self._paths)
        return changes


def _matched_steps(
    knots: Knots, before: FloatArray, after: FloatArray, years: float, pace: Pace
) -> tuple[FloatArray, FloatArray]:
    """As many steps for each day, given the times of each day's events.

    An event ends the same step on both days. So does a knot, unless an event crosses it between the
    days; each day then has a short step on the other's side of that knot.
    """
    after = np.unique(after[after > SAME_TIME])
    last = max(before.max(initial=0.0), after.max(initial=0.0) + years)
    inner = knots.times[1:-1][knots.times[1:-1] < last + SAME_TIME]
    ahead = np.append(after + years, before)[:, None] - inner
    is_crossed = (np.abs(ahead - years / 2.0) < years / 2.0 + 10 * SAME_TIME).any(axis=0)
    is_crossed |= np.diff(knots.times).min() < 2.0 * years
    # The times that stand for each other. Those between them do so in proportion.
    late = np.concatenate(([0.0], after, inner, [last + 1.0]))
    early = late + years * np.concatenate(([0], np.ones(len(after)), is_crossed, [1]))
    times = step_times(knots, np.unique(np.append(before, early[:-1])), pace)
    return times, np.interp(times, np.sort(early), np.sort(late))
