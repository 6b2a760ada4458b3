"""A history's daily moves as a few moved models, from which each day's P&L follows.

A day's move is the sum of x_i steps along each principal component i of all the days' moves. A
trade is repriced a step up and a step down along each, and up along each pair of the leading ones:

    P&L = sum_i (a_i x_i + b_i x_i^2) + sum_{i<j} c_ij x_i x_j

That is linear in the repricings, with weights that every trade shares. A step is as long as a bad
day's, so the parabola passes through the tails, where VaR is read. No model need take a freak day.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.quote_moves import cube_coordinates
from sabrlmm.engine import State
from sabrlmm.errors import Notice
from sabrlmm.market.cube_surface import Surface
from sabrlmm.market.history import DailyMoves, History
from sabrlmm.model import Model
from sabrlmm.risk.buckets import ModelRisk
from sabrlmm.risk.pillars import with_zero_shifts

# Of the rates and of the vols: the most components, and how many of the first are paired.
_MOST, _PAIRED = (24, 16), (3, 1)
# A step moves no rate or vol by more than this, so that today's exercise rules still serve.
_LONGEST_STEPS, _BAD_DAY = (0.0025, 0.0005), 0.99
# A rate's move matters in proportion to its tenor, up to this.
_USUAL_TENOR = 10.0
_NOTABLE_SHARE = 0.05


class _Components(NamedTuple):
    """Principal components of daily moves: `steps[component, column]`, and each day's move in those
    steps, as `sizes[day, component]`.

    `left` is the norm of the moves that they leave out, as a share of the whole.
    """

    steps: FloatArray
    sizes: FloatArray
    left: float


def _components(moves: FloatArray, weights: FloatArray, most: int, longest: float) -> _Components:
    by_day, strengths, shapes = np.linalg.svd(moves * weights, full_matrices=False)
    count = min(int(np.sum(strengths > 1e-9 * strengths.max(initial=0.0))), most)
    sizes, shapes = by_day[:, :count] * strengths[:count], shapes[:count] / weights
    lengths = np.maximum(np.quantile(np.abs(sizes), _BAD_DAY, axis=0), sizes.std(axis=0))
    lengths = np.minimum(lengths, longest / np.abs(shapes).max(axis=1, initial=0.0))
    left = np.linalg.norm(strengths[count:]) / (np.linalg.norm(strengths) or 1.0)
    return _Components(shapes * lengths[:, None], sizes / lengths, float(left))


def state_count(history: History) -> int:
    """The most moved models that this history can need."""
    columns = len(history.tenors), len(history.nodes)
    paired = sum(map(min, columns, _PAIRED))
    return 2 * sum(map(min, columns, _MOST)) + paired * (paired - 1) // 2


class Factors:
    """The moved models, or `states`, and the `weights[day, state]` that give each day's P&L from
    the changes in value on them.
    """

    def __init__(self, model: Model, history: History, moves: DailyMoves) -> None:
        self._model, self._history = model, history
        by_tenor = np.minimum(history.tenors, _USUAL_TENOR)
        kinds = (moves.zero_rates, by_tenor), (moves.normal_vols, np.ones(len(history.nodes)))
        rates, vols = self._parts = [
            _components(*kind, most, longest)
            for kind, most, longest in zip(kinds, _MOST, _LONGEST_STEPS, strict=True)
        ]
        sizes, first_vol = np.hstack((rates.sizes, vols.sizes)), len(rates.steps)
        units = np.eye(sizes.shape[1])
        paired = [*range(first_vol)[: _PAIRED[0]], *range(first_vol, len(units))[: _PAIRED[1]]]
        points, weights = [*units, *-units], [*(sizes**2 + sizes).T / 2, *(sizes**2 - sizes).T / 2]
        for first, second in combinations(paired, 2):
            both = sizes[:, first] * sizes[:, second]
            points.append(units[first] + units[second])
            weights.append(both)
            weights[first], weights[second] = weights[first] - both, weights[second] - both
        self.weights = np.reshape(weights, (len(points), len(sizes))).T
        self.states = [
            self._state(x[:first_vol] @ rates.steps, x[first_vol:] @ vols.steps) for x in points
        ]

    @property
    def warnings(self) -> Iterator[Notice]:
        for kind, part in zip(("rates", "vols"), self._parts, strict=True):
            if part.left > _NOTABLE_SHARE:
                detail = (
                    f"options are repriced along {len(part.steps)} components of the {kind}, "
                    f"which leave out {part.left:.0%} of their scatter; give fewer columns"
                )
                yield Notice(code="var_components", detail=detail)

    def _state(self, by_tenor: FloatArray, by_node: FloatArray) -> State:
        market = with_zero_shifts(self._model.market, self._history.tenors, by_tenor)
        moved = replace(self._model, market=market)
        refit = cache(partial(self._refitted, moved, by_node))
        return State(moved, refit if moved.calibration else None, may_share=True)

    def _refitted(self, moved: Model, by_node: FloatArray, simulated: bool) -> Model:
        response = ModelRisk.of(self._model).response
        coordinates = list(map(cube_coordinates, response.moves.nodes))
        shifts = np.zeros(len(coordinates))
        if by_node.any():
            surface = Surface.through(np.column_stack((self._history.nodes, by_node)))
            shifts = np.array([surface.at(*coordinate) for coordinate in coordinates])
        return response.refit(moved.market, response.moves.level @ shifts, simulated=simulated)
