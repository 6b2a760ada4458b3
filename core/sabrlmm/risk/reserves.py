"""How much of a price is opinion, and how much is the numerical method's.

For each input that no quote fixes, the quotes are fitted again at both ends of its range. The steps
are shortened, and the grid's dates are moved. The exercise rule's reserve is the gap to the dual
bound. Each reserve runs from the least of those changes to the greatest, widened by two standard
errors.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Cost, Draft, Measure, State, Valuation
from sabrlmm.engine.moved import Moved, with_fewer_paths
from sabrlmm.engine.request import Report
from sabrlmm.engine.result import Total
from sabrlmm.errors import ComputationError, Notice
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import error_of
from sabrlmm.paths.settings import MOST_STEPS_PER_YEAR
from sabrlmm.products.terms import Term
from sabrlmm.risk.bound import Gaps
from sabrlmm.risk.buckets import ModelRisk, require_steady
from sabrlmm.risk.opinions import Opinion, on_other_dates, opinions_in
from sabrlmm.views.tables import Rows

# By input: the changes in value, `[trade, end, replicate]`, once their work is done.
Changes = Callable[[Draft], Iterator[tuple[str, FloatArray]]]

_SHARE_OF_PATHS, _SHARE_OF_BOUND, _ERRORS = 1 / 4, 1 / 4, 2.0
# A refit is quicker than a calibration, and may fall short of its change by this share.
_MARGIN = 0.05
# Steps a year: four times those that a trade takes by default after five years.
_FINER_STEPS = 16.0
_PRICES, _RESERVE_JSON = 6, 1000


@dataclass(frozen=True, kw_only=True)
class Reserve:
    """The least and the greatest change in `pv`, as `input` goes from `input_low` to `input_high`.
    A numerical one has no such range."""

    input: str
    low: float
    high: float
    input_low: float | None = None
    input_high: float | None = None


@dataclass(frozen=True, kw_only=True)
class Reserves(Measure):
    reserves: Annotated[
        bool, Term("The range of each price over the inputs that no quote fixes, and its method's.")
    ] = False

    of_trades: ClassVar = {"reserves": tuple[Reserve, ...]}
    of_book: ClassVar = of_trades

    def plan(self, valuation: Valuation) -> Report:
        require_steady(valuation.model, "reserves")
        trades = valuation.struck(range(len(valuation.trades)))
        indices = [k for k, each in enumerate(trades) if not each.is_linear]
        readers: list[Changes] = []
        if indices and self._opinions(valuation):
            readers.append(self._by_opinion(valuation, indices))
        if indices and valuation.simulation:
            readers += self._by_method(valuation, indices), _by_rule(valuation, indices)
        works = list(valuation.works)

        def report(draft: Draft) -> None:
            if not all(map(draft.is_complete, works)):
                return
            parts: list[dict[str, FloatArray]] = [{} for _ in trades]
            for name, changes in (each for read in readers for each in read(draft)):
                if not np.isfinite(changes).all():
                    raise ComputationError(
                        "no formula values this on a refitted model; simulate it"
                    )
                for index, own in zip(indices, changes, strict=True):
                    if own.any():
                        parts[index][name] = own
            for index, part in enumerate(parts):
                draft.trades[index]["reserves"] = self._reserves(valuation, part)
                draft.parts[index][self.name] = part

        return report

    def of_sum(
        self, valuation: Valuation, part: Any, total: Total, warnings: list[Notice]
    ) -> dict[str, Any]:
        return {"reserves": self._reserves(valuation, part)}

    def _opinions(self, valuation: Valuation) -> list[Opinion]:
        if valuation.model.calibration is None:
            return []
        risk = ModelRisk.of(valuation.model)
        return risk.once(opinions_in, lambda: list(opinions_in(risk.model, risk.response)))

    def _by_opinion(self, valuation: Valuation, indices: list[int]) -> Changes:
        """The changes at both ends of each input that no quote fixes."""
        opinions, simulation = self._opinions(valuation), valuation.simulation
        states = [State(valuation.model), *(x for each in opinions for x in each.states)]
        simulated = range(len(indices) if simulation else 0)
        simulation = simulation and with_fewer_paths(simulation, _SHARE_OF_PATHS)
        work = valuation.add(
            Moved("reserves", states, valuation.struck(indices), simulated, simulation)
        )

        def read(draft: Draft) -> Iterator[tuple[str, FloatArray]]:
            values = draft.sums(work) or {}
            for k, each in enumerate(opinions):
                changes = [values[2 * k + end] - values[0] for end in (1, 2)]
                yield each.input, (1.0 + _MARGIN) * np.stack(changes, axis=1)

        return read

    def _by_method(self, valuation: Valuation, indices: list[int]) -> Changes:
        """The changes with shorter steps, and on a grid of other dates."""
        assert valuation.simulation is not None
        model, trades = valuation.model, valuation.struck(indices)
        usual, fewer = (with_fewer_paths(valuation.simulation, x) for x in (1.0, 0.5))
        steps = min(2.0 * (usual.steps_per_year or _FINER_STEPS / 2.0), MOST_STEPS_PER_YEAR)
        rules = {k: step for k, x in enumerate(indices) if (step := valuation.value.rules.get(x))}
        moved = partial(Moved, "reserves", trades=trades, indices=range(len(indices)))
        works = {
            "steps": moved(
                states=[State(model, may_share=True)],
                simulation=replace(fewer, steps_per_year=steps),
                rules=rules,
            )
        }
        if model.calibration:
            risk = ModelRisk.of(model)
            other = risk.once(on_other_dates, partial(on_other_dates, risk.model))
            works["grid"] = moved(states=[other], simulation=usual)
        valuation.works += works.values()

        def read(draft: Draft) -> Iterator[tuple[str, FloatArray]]:
            prices = np.array([draft.prices[index].pv for index in indices], dtype=float)
            for name, work in works.items():
                changes = (draft.sums(work) or {})[0] - prices[:, None]
                means = changes.mean(axis=1, keepdims=True)
                # On other steps the draws differ, so the price itself adds as much variance again.
                yield name, (means + math.sqrt(2.0) * (changes - means))[:, None]

        return read

    def _reserves(self, valuation: Valuation, part: dict[str, FloatArray]) -> Rows[Reserve]:
        ends, found = {each.input: each.ends for each in self._opinions(valuation)}, []
        for name, changes in part.items():
            means, errors = changes.mean(axis=1), _ERRORS * np.array(list(map(error_of, changes)))
            low, high = ends.get(name, (None, None))
            found.append(
                Reserve(
                    input=name,
                    low=min(float(np.min(means - errors)), 0.0),
                    high=max(float(np.max(means + errors)), 0.0),
                    input_low=low,
                    input_high=high,
                )
            )
        return Rows(found)

    def add_cost(self, cost: Cost) -> None:
        cost.moves += _PRICES
        cost.trade_json += _RESERVE_JSON
        cost.sum_json += _RESERVE_JSON


def _by_rule(valuation: Valuation, indices: list[int]) -> Changes:
    """The changes up to the dual bound.

    Our rights can only gain from a better rule, and the other party's only cost us. So the two are
    kept apart, and do not net.
    """
    if not valuation.value.rules:
        return lambda draft: iter(())
    work = valuation.add(Gaps(valuation.value, _SHARE_OF_BOUND))

    def read(draft: Draft) -> Iterator[tuple[str, FloatArray]]:
        changes = np.zeros((len(indices), 2, REPLICATES))
        for index, sums in (draft.sums(work) or {}).items():
            gap, error = work.gap(index, sums)
            changes[indices.index(index), int(gap > 0)] = gap + np.sign(gap) * _ERRORS * error
        yield "exercise_rule", changes

    return read
