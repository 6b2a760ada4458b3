"""Trades valued on a list of moved models, or *states*: for scenarios, gamma, VaR and the like.

Every state takes the same draws and the same steps, so most of the noise cancels from the
difference between two values. Each state has a task that refits its model and fits its exercise
rules, and then chunks of paths. A state that is near the first may use that one's rules.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.parameter_vector import Layout
from sabrlmm.engine.work import Work, WorkStep
from sabrlmm.errors import InputError
from sabrlmm.formulas.pricing import price_from, source_of
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.model.parameters import parameters_of
from sabrlmm.paths import chunking
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import path_counts
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.pricer import PathPricer
from sabrlmm.paths.settings import DEFAULT_PATHS, Simulation
from sabrlmm.products.contract import Contract
from sabrlmm.products.standard_swap import entered

# Rough seconds of one refit, for estimating work.
_REFIT_SECONDS = 1.0
_MOST_CHUNKS, _FEWEST_PATHS = 5000, 4096
# Models whose zero rates and typical vols are within this of each other's can share their rules.
_NEAR_RATES, _NEAR_VOLS = 0.003, 0.1


class State(NamedTuple):
    """A model on its own curves.

    If there is a `refit`, it gives the state's parameters: `refit(True)` those for a simulation,
    and `refit(False)` those for formulas. A state that `may_share` takes today's rules if it is
    near.
    """

    model: Model
    refit: Callable[[bool], Model] | None = None
    may_share: bool = False


class Fitted(NamedTuple):
    """The output of a state's first task.

    `vector` has its refitted parameters, by whether they are for a simulation. `rules` is None if
    it shares today's.
    """

    vector: dict[bool, FloatArray]
    rules: dict[int, Rule] | None


class Moved(Work[dict[int, FloatArray]]):
    """Values trades in each state. Its sums are `[trade, replicate]`, by the state's number.

    The trades at `indices` are simulated, and formulas value the rest. `rules` are the steps that
    fit some of those trades' rules on the first state, and `base` is a pricer of them all on it.
    `field` is the part of the request to blame if the work is too much.
    """

    def __init__(
        self,
        field: str,
        states: Sequence[State],
        trades: Sequence[Contract],
        indices: Sequence[int],
        simulation: Simulation | None,
        rules: Mapping[int, WorkStep] | None = None,
        base: PathPricer | None = None,
    ) -> None:
        self._states, self._trades, self._indices, self._base = states, trades, list(indices), base
        self._simulation = simulation = simulation or Simulation()
        self._rules = {
            k: rules[index] for k, index in enumerate(indices) if rules and index in rules
        }
        self._knots = np.unique(np.concatenate([s.model.dynamics.knots.times for s in states]))
        self._paths = repricing_paths(simulation)
        self.seconds = _REFIT_SECONDS * sum(state.refit is not None for state in states)
        self._ranges = [range(0)] if len(indices) < len(trades) else []
        self._last: tuple[int, PathPricer] | None = None
        if indices:
            first = base or self._pricer(0, states[0].model)
            cut = chunking.Chunks.cut(
                self._paths, first.seconds_a_path, operations=first.book.operations
            )
            if len(states) * len(cut) > _MOST_CHUNKS:
                raise InputError("this is too much work for one run; use fewer paths", field)
            self._ranges += [cut[k] for k in range(len(cut))]
            self.seconds += len(states) * first.seconds_a_path * self._paths
            self.seconds += sum(not state.may_share for state in states) * first.fit_seconds

    def chunks(self) -> list[WorkStep]:
        chunks, shared = [], list(self._rules.values())
        for number, state in enumerate(self._states):
            run: Callable[..., dict[int, FloatArray]]
            if self._base and number == 0:
                run, needs = self._on_base, shared
            else:
                run, needs = partial(self._values, number), [WorkStep(partial(self._fit, number))]
                needs += shared if state.may_share else []
            chunks += [WorkStep(partial(run, paths), needs) for paths in self._ranges]
        return chunks

    def _new_pricer(self, model: Model) -> PathPricer:
        """A pricer on this model with every state's knots, so that all take the same steps."""
        trades = [self._trades[index] for index in self._indices]
        if (dynamics := model.dynamics.with_knots(self._knots)) is not model.dynamics:
            model = replace(model, parameters=parameters_of(dynamics))
        return PathPricer(model, trades, self._simulation)

    def _pricer(self, number: int, model: Model) -> PathPricer:
        if self._last is None or self._last[0] != number:
            self._last = None  # a state's chunks come together, so one pricer is enough to keep
            self._last = number, self._new_pricer(model)
        return self._last[1]

    def _fit(self, number: int) -> Fitted:
        model, refit, may_share = self._states[number]
        vector = {}
        for simulated in sorted({bool(paths) for paths in self._ranges}) if refit else ():
            assert refit is not None
            model = refit(simulated)
            vector[simulated] = Layout.of(model.dynamics).pack(model.dynamics)
        if not self._indices or (may_share and is_near(self._states[0].model, model)):
            return Fitted(vector, None)
        return Fitted(vector, self._new_pricer(model).rules_like({}))

    def _on_base(self, paths: range, *rules: Rule) -> dict[int, FloatArray]:
        assert self._base is not None
        values = self._base.values(paths, dict(zip(self._rules, rules, strict=True)))
        return {0: values / path_counts(self._paths)}

    def _values(
        self, number: int, paths: range, fitted: Fitted, *shared: Rule
    ) -> dict[int, FloatArray]:
        """One chunk's share of a state's values. An empty range stands for the trades by
        formula.
        """
        model, values = self._states[number].model, np.zeros((len(self._trades), REPLICATES))
        if (vector := fitted.vector.get(bool(paths))) is not None:
            model = replace(
                model, parameters=parameters_of(Layout.of(model.dynamics).unpack(vector))
            )
        if paths:
            pricer = self._pricer(number, model)
            rules = fitted.rules or pricer.rules_like(dict(zip(self._rules, shared, strict=False)))
            values[self._indices] = pricer.values(paths, rules) / path_counts(self._paths)
        else:
            values += by_formula(model, self._trades, self._indices)[:, None]
        return {number: values}


def largest_move(model: Model, market: Market) -> float:
    """The largest move in a zero rate at a grid date, from the model's curves to the market's."""
    times = model.grid.times[1:]
    old, new = ([x.discount_curve, x.projection_curve] for x in (model.market, market))
    ratios = [a.discount(times) / b.discount(times) for a, b in zip(old, new, strict=True)]
    return float(np.abs(np.log(ratios) / times).max())


def is_near(first: Model, second: Model) -> bool:
    """Whether two models' rates and vols are close enough for them to share exercise rules."""
    old, new = (float(np.median(each.dynamics.vol)) for each in (first, second))
    return largest_move(first, second.market) < _NEAR_RATES and abs(new - old) <= _NEAR_VOLS * old


def repricing_paths(simulation: Simulation) -> int:
    """The paths for a change in value. That has far less noise than a price, so a price's target
    does not raise them.
    """
    most = simulation.most_paths
    return min(most, DEFAULT_PATHS) if simulation.price_target else most


def with_fewer_paths(simulation: Simulation, share: float) -> Simulation:
    """The settings for a change in value that needs only this share of the usual paths."""
    paths = repricing_paths(simulation)
    return replace(
        simulation, paths=max(int(paths * share), min(paths, _FEWEST_PATHS)), target_error=None
    )


def simulated_indices(source: Model | Market, *days: Sequence[Contract]) -> list[int]:
    """The trades that must be simulated: all but those that, on each of the `days`, are linear or a
    European option on a plain swap.
    """
    market = source if isinstance(source, Market) else source.market

    def is_plain(contract: Contract) -> bool:
        exercises = contract.option.exercises if contract.option else ()
        return replace(contract, option=None).is_linear and (
            not exercises or (len(exercises) == 1 and bool(entered(contract, exercises[0], market)))
        )

    return [k for k, each in enumerate(zip(*days, strict=True)) if not all(map(is_plain, each))]


def by_formula(
    source: Model | Market, trades: Sequence[Contract], left_out: Collection[int]
) -> FloatArray:
    """Each trade's value: 0 for those left out, and NaN for one that has no formula."""
    indices, values = sorted(set(range(len(trades))) - set(left_out)), np.zeros(len(trades))
    prices = price_from(source_of(source), [trades[index] for index in indices])
    values[indices] = np.array([each.pv for each in prices], dtype=np.float64)
    return values
