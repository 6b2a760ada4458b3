"""Pathwise derivatives of some trades by the model's parameters and curves, on shared paths.

The exercise rule is frozen. At its optimum a small change in it costs nothing to first order.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.settled import Settled
from sabrlmm.model import Model
from sabrlmm.risk._reverse_paths import KINDS, Adjoints, Seeds, reverse_paths
from sabrlmm.risk.coefficients import CoefficientMap
from sabrlmm.risk.pillars import CURVE_STEP
from sabrlmm.risk.tape import gradient
from sabrlmm.simulation import Simulation, plan
from sabrlmm.simulation.book import Book, make_payoff
from sabrlmm.simulation.draws import LANES, REPLICATES, Single
from sabrlmm.simulation.evolver import Evolver
from sabrlmm.simulation.exercise.rule import Rule
from sabrlmm.simulation.observations import BankValue, ClaimValue
from sabrlmm.simulation.payoffs.observer import Observer
from sabrlmm.simulation.payoffs.stopping import StoppingPayoff

# A batch's record takes 16 bytes for each path, step and rate, and is held to about 64 MB.
_RECORDED = 2**22
# The tape keeps a few arrays for each of a payoff's operations; this holds them to about 200 MB.
_MOST_TAPED_VALUES = 2**23

Gradient = dict[int, FloatArray]


class Pathwise:
    """There is a column of results for each trade, or if `together` one for their sum."""

    def __init__(
        self,
        model: Model,
        trades: Sequence[Settled],
        simulation: Simulation,
        pace: float,
        together: bool = False,
    ) -> None:
        self._model, self._book, self._together = model, Book(model, trades), together
        self._evolver = evolver = Evolver(
            model,
            self._book.observations,
            seed=simulation.seed,
            pace=pace,
            sampler=simulation.sampler,
        )
        self._map = CoefficientMap(model, evolver)
        rows, operations = (
            len(self._book.observations),
            max(p.operations for p in self._book.payoffs),
        )
        fitting = (
            _MOST_TAPED_VALUES / (rows + operations),
            _RECORDED / (evolver.steps.scales.size + 1),
        )
        self._batch = plan.power_of_two(min(fitting), LANES, plan.batch_paths(rows))
        self._known_moves: dict[Model, tuple[FloatArray, FloatArray]] = {}

    def sums(
        self, paths: range, rules: Mapping[int, Rule], bumped: Sequence[Model]
    ) -> list[tuple[FloatArray, FloatArray]]:
        """For each column, summed over `paths`: `[entry, replicate]` and `[bump, replicate]`."""
        evolver, record = self._evolver, self._evolver.new_record(self._batch // LANES)
        back = None
        for first in paths[:: self._batch]:
            values = evolver.run(first, min(self._batch, paths.stop - first), record).values
            gradients = self._gradients(values, rules)
            back = back or _PassBack(evolver, gradients)
            adjoints, seeds = back.adjoints, back.seed_values(gradients, values.shape[1])
            tangents, readings = self._map.tangents, evolver.readings
            reverse_paths(evolver.steps, tangents, readings, record, back.seeds, seeds, adjoints)
        assert back is not None
        rows = sorted({row for own in gradients for row in own})
        moves = [self._claim_moves(model, rows) for model in bumped]
        weights, today = (np.array([each[k] for each in moves]) for k in range(2))
        forwards = np.array([model.forwards - self._model.forwards for model in bumped])
        columns = []
        for column, (by_step, by_rate) in enumerate(zip(*back.adjoints[1:], strict=True)):
            by_entry, by_forward = self._map.pull_back(by_step.astype(float), by_rate.astype(float))
            by_pillar = np.zeros((0, REPLICATES))
            if bumped:
                by_pillar = forwards[:, : len(by_forward)] @ by_forward
                by_pillar += back.by_claims(column, weights, today)
            columns.append((by_entry, by_pillar / CURVE_STEP))
        return columns

    def _gradients(self, values: FloatArray, rules: Mapping[int, Rule]) -> list[Gradient]:
        gradients: list[Gradient] = []
        for place, payoff in enumerate(self._book.payoffs):
            if isinstance(payoff, StoppingPayoff):
                stops, own = self._book.exercisables[place].decide(values, rules[place])
                _add(own, gradient(partial(payoff.value, stops=stops), values))
            else:
                own = gradient(payoff.value, values)
            if self._together and gradients:
                _add(gradients[0], own)
            else:
                gradients.append(own)
        return gradients

    def _claim_moves(self, model: Model, rows: Sequence[int]) -> tuple[FloatArray, FloatArray]:
        """How other curves change the readings' weights, and each observation's value today."""
        if model not in self._known_moves:
            book, weigh = self._book, model.grid.weights
            wanted = {book.keys[row]: row for row in rows}
            observer = Observer(model, only=wanted)
            for trade in book.trades:
                make_payoff(trade, observer)
            moves = np.zeros((len(book.observations), model.grid.size + 1))
            for key, moved in zip(observer.rows, observer.observations, strict=True):
                base = book.observations[wanted[key]]
                if isinstance(moved, ClaimValue) and isinstance(base, ClaimValue):
                    moves[wanted[key]] = weigh(moved.claim) - weigh(base.claim)
            self._known_moves[model] = self._evolver.by_reading(moves), moves.sum(axis=1)
        return self._known_moves[model]


def rehearse(model: Model) -> None:
    """Compile the pass back, on no paths, so that the pass forward need not be compiled first."""
    evolver = Evolver(model, [BankValue(1.0)], seed=0)
    back, tangents = _PassBack(evolver, [{0: np.zeros(0)}]), CoefficientMap(model, evolver).tangents
    record, none = evolver.new_record(1), np.zeros((1, 0), np.float32)
    reverse_paths(
        evolver.steps, tangents, evolver.readings, record, back.seeds, none, back.adjoints
    )


def _add(total: Gradient, more: Gradient) -> None:
    total |= {row: total[row] + each if row in total else each for row, each in more.items()}


class _PassBack:
    """The layout of the kernel's seeds and sums, for gradients that read these observations."""

    def __init__(self, evolver: Evolver, gradients: Sequence[Gradient]) -> None:
        readings, (count, rates) = evolver.readings, evolver.steps.scales.shape
        taken, reading_of = evolver.steps_taken, np.zeros(len(evolver.steps_taken), dtype=np.int64)
        reading_of[readings.outputs] = np.arange(len(readings.outputs))
        used = sorted((taken[row], k, row) for k, own in enumerate(gradients) for row in own)
        self._today = {(k, row): np.zeros(REPLICATES) for steps, k, row in used if steps == 0}
        self._later = [(k, row) for steps, k, row in used if steps > 0]
        columns, rows = np.array(self._later, dtype=np.int64).reshape(-1, 2).T.copy()
        spans = [np.arange(*readings.starts[each : each + 2]) for each in reading_of[rows]]
        sizes = np.array([len(each) for each in spans], dtype=np.int64)
        self._entries = np.concatenate([np.zeros(0, dtype=np.int64), *spans])
        self._columns = np.repeat(columns, sizes)
        extents = np.zeros((len(gradients), 2), dtype=np.int64)
        np.maximum.at(extents[:, 0], columns, taken[rows])
        np.maximum.at(extents[:, 1], columns, evolver.steps.periods[taken[rows] - 1] + 1)
        np.maximum.at(extents[:, 1], self._columns, evolver.read_dates[self._entries])
        self.seeds = Seeds(
            after_step=np.searchsorted(taken[rows], np.arange(count + 1), side="right"),
            payoffs=columns,
            readings=reading_of[rows],
            places=np.cumsum(sizes) - sizes,
            extents=extents,
        )
        self._values = np.empty((0, 0), np.float32)
        self.adjoints = Adjoints(
            weights=np.zeros((len(self._entries), REPLICATES), np.float32),
            by_step=np.zeros((len(gradients), count, rates, KINDS, REPLICATES), np.float32),
            by_rate=np.zeros((len(gradients), rates, 2, REPLICATES), np.float32),
        )

    def seed_values(self, gradients: Sequence[Gradient], paths: int) -> Single:
        """`[seed, path]`, with spare lanes at zero. Today's observations are summed here."""
        for (k, row), sums in self._today.items():
            spare = -paths % REPLICATES
            own = np.pad(np.broadcast_to(gradients[k][row], paths), (0, spare))
            sums += own.reshape(-1, REPLICATES).sum(axis=0)
        shape = len(self._later), paths + -paths % LANES
        values = self._values = (
            self._values if self._values.shape == shape else np.empty(shape, np.float32)
        )
        values[:, paths:] = 0.0
        for seed, (k, row) in enumerate(self._later):
            values[seed, :paths] = gradients[k][row]
        return values

    def by_claims(self, column: int, weights: FloatArray, today: FloatArray) -> FloatArray:
        """`[move, replicate]`, for moves of the readings' `weights` and of `today`'s values."""
        own = self._columns == column
        total = weights[:, self._entries[own]] @ self.adjoints.weights[own]
        for (k, row), sums in self._today.items():
            total += np.outer(today[:, row], sums) if k == column else 0.0
        return np.asarray(total)
