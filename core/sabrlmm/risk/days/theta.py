"""The change in trades' values as time passes.

A day changes a price by far less than its standard error. So both days are simulated on the same
draws, with each step of the later day standing for one of the earlier day's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.engine import Work, WorkStep
from sabrlmm.engine.moved import by_formula, repricing_paths, simulated_indices
from sabrlmm.errors import InputError
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.model.dynamics import Knots
from sabrlmm.paths import chunking
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import Tally, path_counts
from sabrlmm.paths.evolver import Evolver
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.observations import times_of
from sabrlmm.paths.pricer import PathPricer
from sabrlmm.paths.settings import Simulation
from sabrlmm.paths.time_grid import DEFAULT_STEPS, StepsPerYear, step_times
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
        rules: Mapping[int, WorkStep],
    ) -> None:
        """`rules` fit some of the trades' rules, on a model that is near both of these."""
        self._sources, self._contracts = sources, contracts
        self._rules = rules if years <= _SHORT_GAP else {}
        self._indices = simulated_indices(sources[1], *contracts) if simulation else []
        self._pairs: dict[int, _TradeOnBothDays] = {}
        for index in self._indices if simulation else ():
            own = contracts[0][index], contracts[1][index]
            try:
                self._pairs[index] = _TradeOnBothDays(sources, own, years, simulation)  # type: ignore[arg-type]
            except InputError as error:
                raise InputError(error.detail, "trades", index, *error.field[2:]) from None
        self.seconds = sum(pair.seconds for pair in self._pairs.values())

    def chunks(self) -> list[WorkStep]:
        chunks = [WorkStep(self._by_formula)]
        for index, pair in self._pairs.items():
            needs = [self._rules[index]] if index in self._rules else []
            needs = [WorkStep(pair.rules, needs)]
            chunks += [WorkStep(partial(self._simulated, index, x), needs) for x in pair.ranges]
        return chunks

    def _by_formula(self) -> FloatArray:
        before, after = map(by_formula, self._sources, self._contracts, [self._indices] * 2)
        return np.asarray(np.zeros(REPLICATES) + (after - before)[:, None])

    def _simulated(self, index: int, paths: range, rules: Sequence[dict[int, Rule]]) -> FloatArray:
        changes = np.zeros((len(self._contracts[0]), REPLICATES))
        changes[index] = self._pairs[index].changes(paths, rules)
        return changes


class _TradeOnBothDays:
    """One trade on both days. The steps follow its own dates, so no other trade shares them."""

    def __init__(
        self,
        models: Sequence[Model],
        trades: Sequence[Contract],
        years: float,
        simulation: Simulation,
    ) -> None:
        self._years, self._paths = years, repricing_paths(simulation)
        simulation = replace(simulation, paths=self._paths, target_error=None)
        self.runs = [PathPricer(x, [y], simulation) for x, y in zip(models, trades, strict=True)]
        seconds = sum(run.seconds_a_path for run in self.runs)
        cut = chunking.Chunks.cut(self._paths, seconds, operations=self.runs[0].book.operations)
        self.ranges = [cut[k] for k in range(len(cut))]
        self.seconds = seconds * self._paths

    def _evolvers(self) -> list[Evolver]:
        model, simulation = self.runs[0].model, self.runs[0].simulation
        before, after = (times_of(run.book.observations) for run in self.runs)
        steps_per_year = simulation.steps_per_year or DEFAULT_STEPS
        times = _matched_steps(model.dynamics.knots, before, after, self._years, steps_per_year)
        # With a bridge of its own, a day's draws would show a little of the other's future.
        draws = partial(
            Evolver, seed=simulation.seed, sampler=simulation.sampler, bridge_times=times[0]
        )
        return [
            draws(run.model, run.book.observations, times=own)
            for run, own in zip(self.runs, times, strict=True)
        ]

    def rules(self, *near: Rule) -> list[dict[int, Rule]]:
        return [run.rules_like(dict(enumerate(near))) for run in self.runs]

    def changes(self, paths: range, rules: Sequence[dict[int, Rule]]) -> FloatArray:
        """These paths' share of each replicate's mean."""
        evolvers = self._evolvers()
        tally = Tally(sums=np.zeros((1, REPLICATES)), totals=np.zeros(0))
        batch = chunking.batch_paths(sum(run.book.arrays for run in self.runs))
        for start in paths[::batch]:
            count = min(batch, paths.stop - start)
            tally.add(0, self._change([x.run(start, count).values for x in evolvers], rules), count)
        return np.asarray(tally.sums[0] / path_counts(self._paths))

    def _change(self, values: Sequence[FloatArray], rules: Sequence[dict[int, Rule]]) -> Values:
        first, second = (run.book.exercisables.get(0) for run in self.runs)
        if (
            first is None
            or second is None
            or self._years > _SHORT_GAP
            or len(first.payoff.calendar.decisions) != len(second.payoff.calendar.decisions)
        ):
            before, after = (
                run.book.value(0, own, own_rules, run.simulation.sampler == "sobol")
                for run, own, own_rules in zip(self.runs, values, rules, strict=True)
            )
            return after - before
        # A decision that flips between the days is worth nothing on average, and is most of the
        # noise. So each day's decisions serve both days, and the two changes are averaged.
        total: Values = 0.0
        for right, own, own_rules in zip((first, second), values, rules, strict=True):
            stops = right.follow(own, own_rules[0], hedged=False).stops
            total += second.payoff.value(values[1], stops) - first.payoff.value(values[0], stops)
        return total / 2.0


def _has(times: FloatArray, time: float) -> bool:
    return bool((np.abs(times - time) < SAME_TIME).any())


def _matched_steps(
    knots: Knots, before: FloatArray, after: FloatArray, years: float, steps_per_year: StepsPerYear
) -> tuple[FloatArray, FloatArray]:
    """As many steps for each day, given the times of each day's events.

    An event ends the same step on both days. So does a knot, unless an event crosses it between the
    days; each day then has a short step on the other's side of that knot.
    """
    last = max(before.max(initial=0.0), after.max(initial=0.0) + years)
    # What is read on a knot on both days is the model's own date, which does not come nearer.
    on_both = [knot for knot in knots.times[:-1] if _has(before, knot) and _has(after, knot)]
    staying = [
        knot for knot in on_both if not (_has(after, knot - years) or _has(before, knot + years))
    ]
    before, after = (np.setdiff1d(each, staying) for each in (before, after[after > SAME_TIME]))
    inner = knots.times[1:-1][knots.times[1:-1] < last + SAME_TIME]
    ahead = np.append(after + years, before)[:, None] - inner
    is_crossed = (np.abs(ahead - years / 2.0) < years / 2.0 + 10 * SAME_TIME).any(axis=0)
    is_crossed |= np.diff(knots.times).min() < 2.0 * years
    # The times that stand for each other. Those between them do so in proportion.
    late = np.concatenate(([0.0], after, inner, [last + 1.0]))
    early = late + years * np.concatenate(([0], np.ones(len(after)), is_crossed, [1]))
    times = step_times(knots, np.unique(np.append(before, early[:-1])), steps_per_year)
    return times, np.interp(times, np.sort(early), np.sort(late))
