"""Simulates the prices that solves ask for, as earlier rounds of a plan.

A solver keeps no state. It is run again with the prices so far, and raises at the first that it
lacks. One round then prices the next trial of every solve that is at the same stage, on shared
paths.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Valuation, Work, WorkStep
from sabrlmm.engine.ticks import ROUGH_SHARE, TickValue
from sabrlmm.engine.value import Value, rule_steps
from sabrlmm.model import Model
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import Sampled
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.pricer import PathPricer
from sabrlmm.risk.solving.solver import STAGES, Root, Solver, WantedError

# Its share of the progress, before the answer itself is priced.
SHARE_OF_A_SOLVE = 0.7


class _Rough(Work[FloatArray]):
    """Values `[trade, replicate]` on few paths, with rules that are fitted on few too."""

    def __init__(self, pricer: PathPricer, fit_paths: int) -> None:
        self._pricer, self._rules = pricer, rule_steps(pricer, fit_paths)
        self.seconds = pricer.fit_seconds / 4

    def chunks(self) -> list[WorkStep]:
        return [WorkStep(self._means, list(self._rules.values()))]

    def _means(self, *rules: Rule) -> FloatArray:
        paths = self._pricer.simulation.most_paths
        values = self._pricer.values(range(paths), dict(zip(self._rules, rules, strict=True)))
        return values * (REPLICATES / paths)


def roots_of(valuation: Valuation, solvers: Sequence[Solver], others: Sampled) -> list[Root]:
    """Each solver's root. While any lacks a price, this raises to ask for another round."""
    assert valuation.answers is not None
    known: list[dict[tuple[int, float], Any]] = [{} for _ in solvers]
    done = 0
    while ("solve", done) in valuation.answers:
        for (k, stage, number), price in valuation.answers["solve", done].items():
            known[k][stage, number] = price
        done += 1
    roots, wanted = [], dict[int, WantedError]()
    for k, solver in enumerate(solvers):
        try:
            roots.append(solver.by_simulation(known[k], others))
        except WantedError as trial:
            wanted[k] = trial.with_traceback(None)
    if wanted:  # those that are a stage ahead wait for the rest
        stage = min(each.stage for each in wanted.values())
        trials = {k: each for k, each in wanted.items() if each.stage == stage}
        start, end = (SHARE_OF_A_SOLVE * (1.0 - 0.85**k) for k in (done, done + 1))
        valuation.first(("solve", done), partial(_round, valuation, stage, trials), (start, end))
    return roots


def _round(
    valuation: Valuation, stage: int, trials: dict[int, WantedError]
) -> tuple[Work[Any], Callable[[Any], Any]]:
    simulation, contracts = valuation.simulation, [each.contract for each in trials.values()]
    assert simulation is not None
    keys = [(k, stage, each.number) for k, each in trials.items()]
    if stage == len(STAGES):
        value = Value(PathPricer(valuation.model, contracts, simulation))
        return value, lambda sums: dict(zip(keys, value.prices(sums)[0], strict=True))
    paths, fit_paths = STAGES[stage]
    few = replace(simulation, paths=paths, target_error=None)
    rough = _Rough(PathPricer(valuation.model, contracts, few), fit_paths)
    return rough, lambda means: dict(zip(keys, means, strict=True))


class AfterTick(Work[tuple[list[Root], list[Root]]]):
    """The roots on the model itself, which `before` gives; and those on the ticked curves.

    The second follow from the first by two steps, with the same draws and rules. So they are smooth
    in the tick, as a new search's would not be. The second step corrects the first, so only its
    noise is left, and it takes twice the `paths` of a price after that tick.
    """

    def __init__(
        self,
        valuation: Valuation,
        solvers: Sequence[Solver],
        others: Sampled,
        before: Callable[[], list[Root]],
        paths: int,
    ) -> None:
        self._valuation, self._solvers, self._others = valuation, solvers, others
        self._before, self._paths = before, paths

    def chunks(self) -> list[WorkStep]:
        return [WorkStep(self._roots)]

    def _roots(self) -> tuple[list[Root], list[Root]]:
        valuation, solvers = self._valuation, self._solvers
        model, simulation = valuation.request.source, valuation.simulation
        assert isinstance(model, Model)
        assert simulation is not None
        roots = before = self._before()
        base_trades = [
            x.unknown.trade_at(root.number) for x, root in zip(solvers, before, strict=True)
        ]
        for paths in (int(simulation.most_paths * ROUGH_SHARE), 2 * self._paths):
            contracts = [x.contract(root.number) for x, root in zip(solvers, roots, strict=True)]
            pricer = PathPricer(valuation.model, contracts, simulation)
            value = TickValue(pricer, model, base_trades, paths, flows=False)
            prices = value.prices(value.all_sums())[0]
            roots = [
                solver.corrected(root, own, self._others)
                for solver, root, own in zip(solvers, roots, prices, strict=True)
            ]
        return before, roots
