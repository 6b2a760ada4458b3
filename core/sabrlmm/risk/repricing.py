"""Trades valued on each of several models, on the same draws, so that their noise cancels."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.pricing import price_from, source_of
from sabrlmm.analytic.settled import Settled
from sabrlmm.calibration.entries import Layout
from sabrlmm.errors import InputError
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.model.parameters import parameters_of
from sabrlmm.products.contract import Contract
from sabrlmm.products.standard_swap import entered
from sabrlmm.simulation import Simulation, plan
from sabrlmm.simulation.chunked import Arrays, merge, taken, under
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.estimates import path_counts
from sabrlmm.simulation.run import SimulationRun
from sabrlmm.simulation.settings import DEFAULT_PATHS

# Rough seconds of one refit, for estimating work.
_REFIT_SECONDS = 3.0
_MOST_CHUNKS = 5000


class State(NamedTuple):
    """A model on its own curves. If there is a `refit`, that gives it its parameters."""

    model: Model
    refit: Callable[[], Model] | None = None


class Repricing:
    """The trades at `places` are simulated, and formulas value the rest.

    A `base` is a run of just those trades on the first state, whose rules its holder prepares.
    """

    def __init__(
        self,
        name: str,
        states: Sequence[State],
        trades: Sequence[Settled],
        places: Sequence[int],
        simulation: Simulation | None,
        base: SimulationRun | None = None,
    ) -> None:
        self._name, self._states, self._trades, self._places = name, states, trades, list(places)
        self._simulation = simulation = simulation or Simulation()
        self._knots = np.unique(np.concatenate([s.model.dynamics.knots.times for s in states]))
        self._paths = repricing_paths(simulation)
        self._first_prepared, self._runs = int(base is not None), {0: base} if base else {}
        self.preparation_count = len(states) - self._first_prepared
        self.work = _REFIT_SECONDS * sum(state.refit is not None for state in states)
        ranges = [range(0)] * (len(places) < len(trades))
        self._least_rates, grid = 0, states[0].model.grid
        if any(not np.array_equal(each.model.grid.times, grid.times) for each in states):
            contracts = (each for k in places if isinstance(each := trades[k], Contract))
            reach = max((each.horizon for each in contracts), default=0.0)
            self._least_rates = int(np.searchsorted(grid.times, reach)) + 1
        if places:
            base = self._runs[0] = base or self._run(states[0].model)
            cut = plan.Chunks.cut(self._paths, base.seconds_a_path, operations=base.book.operations)
            if len(states) * len(cut) > _MOST_CHUNKS:
                raise InputError("this is too much work for one run; use fewer paths", name)
            ranges += [cut[k] for k in range(len(cut))]
            self.work += len(states) * (
                base.preparation_seconds + base.seconds_a_path * self._paths
            )
        self.chunks = [(number, paths) for number in range(len(states)) for paths in ranges]

    def _run(self, model: Model) -> SimulationRun:
        """With every state's knots, so that all take the same steps."""
        trades = [self._trades[place] for place in self._places]
        if (dynamics := model.dynamics.with_knots(self._knots)) is not model.dynamics:
            model = replace(model, parameters=parameters_of(dynamics))
        return SimulationRun(model, trades, self._simulation, least_rates=self._least_rates)

    def prepare(self, number: int) -> Arrays:
        """A state's parameters, with the exercise rules fitted on them."""
        number += self._first_prepared
        model, refit = self._states[number]
        prepared: Arrays = {}
        if refit is not None:
            model = refit()
            prepared["entries"] = Layout.of(model.dynamics).pack(model.dynamics)
        if self._places:
            run = self._run(model)
            prepared |= merge(map(run.prepare, range(run.preparation_count)))
        return under(f"{self._name}/{number}", prepared)

    def _model(self, number: int, prepared: Arrays) -> Model:
        model, refit = self._states[number]
        if refit is None:
            return model
        dynamics = Layout.of(model.dynamics).unpack(prepared["entries"])
        return replace(model, parameters=parameters_of(dynamics))

    def chunk(self, index: int, prepared: Arrays, finished: Collection[int] = ()) -> Arrays:
        """One with no paths is by formula."""
        (number, paths), values = self.chunks[index], np.zeros((len(self._trades), REPLICATES))
        if number >= self._first_prepared:
            prepared = taken(f"{self._name}/{number}", prepared)
        if paths:
            run = self._runs.get(number) or self._run(self._model(number, prepared))
            self._runs = {0: self._runs[0], number: run}
            values[self._places] = run.values(paths, prepared) / path_counts(self._paths)
        else:
            values += by_formula(self._model(number, prepared), self._trades, self._places)[:, None]
        return under(self._name, {f"values_{number}": values, "chunks": np.ones(1)})

    def values(self, merged: Arrays) -> FloatArray | None:
        """`[trade, state, replicate]`, once all the chunks are in."""
        own = taken(self._name, merged)
        if not own or own["chunks"][0] < len(self.chunks):
            return None
        return np.stack([own[f"values_{number}"] for number in range(len(self._states))], axis=1)


def repricing_paths(simulation: Simulation) -> int:
    """A change is far quieter than a price, so a price's target does not raise its paths."""
    most = simulation.most_paths
    return min(most, DEFAULT_PATHS) if simulation.price_target else most


def simulated_places(source: Model | Market, *days: Sequence[Contract]) -> list[int]:
    """All but the trades that are linear on each day, or a European option on a plain swap."""
    market = source if isinstance(source, Market) else source.market

    def is_plain(contract: Contract) -> bool:
        exercises = contract.option.exercises if contract.option else ()
        return replace(contract, option=None).is_linear and (
            not exercises or (len(exercises) == 1 and bool(entered(contract, exercises[0], market)))
        )

    return [k for k, each in enumerate(zip(*days, strict=True)) if not all(map(is_plain, each))]


def by_formula(
    source: Model | Market, trades: Sequence[Settled], left_out: Collection[int]
) -> FloatArray:
    """Each trade's value: 0 for those left out, and NaN for one that has no formula."""
    places, values = sorted(set(range(len(trades))) - set(left_out)), np.zeros(len(trades))
    prices = price_from(source_of(source), [trades[place] for place in places])
    values[places] = np.array([each.pv for each in prices], dtype=np.float64)
    return values
