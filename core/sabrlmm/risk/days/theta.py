"""The change in trades' values as time passes, in chunks that any worker can compute.

A day changes a price by far less than its standard error. So both days are simulated on the same
draws, with each step of the later day standing for one of the earlier day's.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.model.dynamics import Knots
from sabrlmm.products.contract import Contract
from sabrlmm.products.formula import Values
from sabrlmm.risk.repricing import by_formula, repricing_paths, simulated_places
from sabrlmm.simulation import Simulation, plan
from sabrlmm.simulation.chunked import Arrays, taken, under
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.estimates import Tally, path_counts
from sabrlmm.simulation.evolver import Evolver
from sabrlmm.simulation.run import SimulationRun
from sabrlmm.simulation.steps import Pace, step_times

# Years over which a decision of one day may stand for the other's.
_SHORT_GAP = 0.05


class Theta:
    """From the contracts `before` on one model to those `after` on another, `years` later.

    With no `simulation`, formulas value them all, and the change is NaN for one that has none.
    """

    def __init__(
        self,
        name: str,
        sources: tuple[Model | Market, Model | Market],
        contracts: tuple[Sequence[Contract], Sequence[Contract]],
        years: float,
        simulation: Simulation | None,
    ) -> None:
        self._name, self._sources, self._contracts, self._years = name, sources, contracts, years
        self._places = simulated_places(sources[1], *contracts) if simulation else []
        self._runs: list[SimulationRun] = []
        self.chunks, self.preparation_count, self.work = [range(0)], 0, 0.0
        if simulation is None or not self._places:
            return
        earlier, later = sources
        assert isinstance(earlier, Model)
        assert isinstance(later, Model)
        self._paths = repricing_paths(simulation)
        simulation = replace(simulation, paths=self._paths, target_error=None)
        self._runs = [
            SimulationRun(model, [own[place] for place in self._places], simulation)
            for model, own in zip((earlier, later), contracts, strict=True)
        ]
        seconds = sum(run.seconds_a_path for run in self._runs)
        cut = plan.Chunks.cut(self._paths, seconds, operations=self._runs[0].book.operations)
        self.chunks += [cut[k] for k in range(len(cut))]
        self.preparation_count = sum(run.preparation_count for run in self._runs)
        self.work = sum(run.work for run in self._runs)

    def prepare(self, number: int) -> Arrays:
        """One exercise rule of one day."""
        day = int(number >= self._runs[0].preparation_count)
        prepared = self._runs[day].prepare(number - day * self._runs[0].preparation_count)
        return under(f"{self._name}/{day}", prepared)

    def chunk(self, index: int, prepared: Arrays, finished: Collection[int] = ()) -> Arrays:
        """The first is by formula."""
        changes = np.zeros((len(self._contracts[0]), REPLICATES))
        if index:
            changes[self._places] = self._simulated(self.chunks[index], prepared)
            changes /= path_counts(self._paths)
        else:
            before, after = map(by_formula, self._sources, self._contracts, [self._places] * 2)
            changes += (after - before)[:, None]
        return under(self._name, {"changes": changes, "chunks": np.ones(1)})

    def changes(self, merged: Arrays) -> FloatArray | None:
        """`[trade, replicate]`, once all the chunks are in."""
        own = taken(self._name, merged)
        return own["changes"] if own and own["chunks"][0] == len(self.chunks) else None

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

    def _simulated(self, paths: range, prepared: Arrays) -> FloatArray:
        runs = self._runs
        rules = [
            run.rules(taken(f"{self._name}/{day}", prepared), run.rights)
            for day, run in enumerate(runs)
        ]
        tally = Tally(sums=np.zeros((len(self._places), REPLICATES)), totals=np.zeros(0))
        batch = plan.batch_paths(sum(run.book.arrays for run in runs))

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
        return tally.sums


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
