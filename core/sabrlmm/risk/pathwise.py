"""Pathwise derivatives of some trades by the model's parameters and curves, on shared paths.

A price is the mean of a payoff F of observations O, which depend on the kernel's tables c, which
depend on the parameters p. Each link of the chain has its module:

    dF/dp  =  dF/dO          dO/dc            dc/dp
              tape, jumps    reverse_sweep    coefficients

A curve's pillar moves today's forwards, which are in c, and also the weights of the bonds that make
up each observation. Both moves are finite differences of the inputs, so no path is run again.

The exercise rule is frozen. At its optimum a small change in it costs nothing to first order.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.errors import ComputationError
from sabrlmm.model import Model
from sabrlmm.model.bond_portfolios import zero_bonds
from sabrlmm.paths.book import PayoffBook, make_payoff
from sabrlmm.paths.draws import LANES, REPLICATES, Single
from sabrlmm.paths.evolver import Evolver
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.observations import PortfolioValue
from sabrlmm.paths.payoffs.observer import Observer
from sabrlmm.paths.payoffs.stopping import StoppingPayoff
from sabrlmm.paths.settings import Simulation
from sabrlmm.products.contract import Contract
from sabrlmm.products.formula import Values
from sabrlmm.risk.coefficients import CoefficientMap
from sabrlmm.risk.jumps import gradient
from sabrlmm.risk.pillars import CURVE_STEP
from sabrlmm.risk.reverse_sweep import ReverseSweep
from sabrlmm.risk.tape import TracedRows, plain


class Pathwise:
    """There is a column of results for each trade, or if `together` one for their sum."""

    def __init__(
        self,
        model: Model,
        trades: Sequence[Contract],
        simulation: Simulation,
        steps_per_year: float,
        batch: int,
        together: bool = False,
        stream: int = 0,
    ) -> None:
        self._model, self._book, self._together = model, PayoffBook(model, trades), together
        self._evolver = evolver = Evolver(
            model,
            self._book.observations,
            seed=simulation.seed,
            steps_per_year=steps_per_year,
            sampler=simulation.sampler,
            stream=stream,
        )
        self._map, self._batch = CoefficientMap(model, evolver), batch
        self._known_moves: dict[Model, tuple[FloatArray, FloatArray]] = {}

    def sums(
        self,
        paths: range,
        rules: Mapping[int, Rule],
        bumped: Sequence[Model],
        indices: Sequence[int],
    ) -> list[tuple[FloatArray, FloatArray]]:
        """For each column, the derivatives summed over `paths`: `[parameter, replicate]`, and
        `[bump, replicate]` with a row for each model whose curves are `bumped`.

        `indices` are the indices of the trades that are wanted. A trade's sums do not depend on
        which others are asked for.
        """
        evolver, record = self._evolver, self._evolver.new_record(self._batch // LANES)
        columns = [indices] if self._together else [[index] for index in indices]
        rows = [set().union(*(self._rows[index] for index in own)) for own in columns]
        sweep = ReverseSweep(evolver, self._map.tangents, rows, self._batch)
        # a) For each batch: simulate, differentiate the payoffs, and sweep back.
        for first in paths[:: self._batch]:
            values = evolver.run(first, min(self._batch, paths.stop - first), record).values
            for column, own in zip(sweep.indices, columns, strict=True):
                for index in own:
                    self._seed(index, values, rules.get(index), column, sweep.seeds)
            sweep.run(record, values.shape[1])
        # b) From the kernel's tables to the parameters and the pillars.
        moves = [self._portfolio_moves(model) for model in bumped]
        weights, today = (np.array([each[k] for each in moves]) for k in range(2))
        forwards = np.array([model.forwards - self._model.forwards for model in bumped])
        found = []
        for number, (by_step, by_rate) in enumerate(zip(*sweep.adjoints[1:], strict=True)):
            by_parameter, by_forward = self._map.pull_back(
                by_step.astype(float), by_rate.astype(float)
            )
            if not np.isfinite(by_parameter).all():
                raise ComputationError(
                    "a derivative is not finite: lower the vol or the vol of vol, or give every "
                    "branch of a coupon's formula a value at any rate, as sqrt(max(x, 0)) has"
                )
            by_pillar = np.zeros((0, REPLICATES))
            if bumped:
                by_pillar = forwards[:, : len(by_forward)] @ by_forward
                by_pillar += sweep.by_portfolios(number, weights, today)
            found.append((by_parameter, by_pillar / CURVE_STEP))
        return found

    def _seed(
        self, index: int, values: FloatArray, rule: Rule | None, rows: IntArray, seeds: Single
    ) -> None:
        """Add one trade's derivative by each observation to that one's row of `seeds`."""
        right = self._book.exercisables.get(index)
        stops = right.decide(values, rule, rows, seeds) if right and rule else None
        for row, derivative in self._gradient(index, values, stops, rule).items():
            seeds[rows[row], : values.shape[1]] += derivative

    def _gradient(
        self, index: int, values: FloatArray, stops: IntArray | None, rule: Rule | None = None
    ) -> dict[int, FloatArray]:
        payoff = self._book.payoffs[index]
        if not isinstance(payoff, StoppingPayoff):
            return gradient(payoff.value, values)
        assert stops is not None

        def again(rows: TracedRows) -> Values:
            """Reversing a jump changes a path-dependent trade's state, so decide afresh."""
            if rule is None or not any(map(len, payoff.calendar.states_known)):
                return payoff.value(rows, stops[rows.paths])
            regression_dates, outcomes = (
                self._book.exercisables[index].regression_dates,
                payoff.outcomes(rows),
            )
            followed = rule.follow(
                regression_dates, rows.observations, outcomes.mapped(plain), hedged=False
            )
            return payoff.value(rows, followed.stops)

        return gradient(partial(payoff.value, stops=stops), values, again)

    @cached_property
    def _rows(self) -> list[set[int]]:
        """The observations that each trade's value depends on. Any path shows them."""
        values, book = self._evolver.run(0, 1).values, self._book
        return [
            self._gradient(index, values, np.zeros(1, np.int64)).keys()
            | (book.exercisables[index].hedge_rows if index in book.exercisables else set())
            for index in range(len(book.payoffs))
        ]

    def _portfolio_moves(self, model: Model) -> tuple[FloatArray, FloatArray]:
        """How other curves change the readings' weights, and each observation's value today."""
        if model not in self._known_moves:
            book, weigh = self._book, model.grid.weights
            keys = list(book.observer.rows)
            wanted = {keys[row]: row for own in self._rows for row in own}
            observer = Observer(model, only=wanted)
            for trade in book.trades:
                make_payoff(trade, observer)
            moves = np.zeros((len(book.observations), model.grid.size + 1))
            for key, moved in zip(observer.rows, observer.observations, strict=True):
                base = book.observations[wanted[key]]
                if isinstance(moved, PortfolioValue) and isinstance(base, PortfolioValue):
                    moves[wanted[key]] = weigh(moved.portfolio) - weigh(base.portfolio)
            self._known_moves[model] = self._evolver.by_reading(moves), moves.sum(axis=1)
        return self._known_moves[model]


def rehearse_adjoint(model: Model) -> None:
    """Compile the reverse sweep, on no paths, so that it need not wait for the forward kernel."""
    evolver = Evolver(model, [PortfolioValue(1.0, zero_bonds(model.market, 1.0))], seed=0)
    sweep = ReverseSweep(evolver, CoefficientMap(model, evolver).tangents, [{0}], LANES)
    sweep.run(evolver.new_record(1), 0)
