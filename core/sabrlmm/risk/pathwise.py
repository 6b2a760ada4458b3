"""One trade's pathwise derivatives by the model's parameters and curves.

The exercise rule is frozen. At its optimum a small change in it costs nothing to first order.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.entries import DECAY, SKEW, VOL, VOL_OF_VOL, Layout
from sabrlmm.errors import InputError
from sabrlmm.model import Model
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.products import Trade
from sabrlmm.products.contract import Contract
from sabrlmm.risk._reverse_paths import INTERVAL_COLUMNS, STEP_COLUMNS, Adjoints, reverse_paths
from sabrlmm.risk.hedge import NO_HEDGE, Hedge
from sabrlmm.risk.pillars import CURVE_STEP
from sabrlmm.risk.tape import gradient
from sabrlmm.simulation import Simulation, plan
from sabrlmm.simulation import steps as column
from sabrlmm.simulation._fastmath import u64
from sabrlmm.simulation.book import Book, make_payoff
from sabrlmm.simulation.draws import LANES, REPLICATES, sobol_points
from sabrlmm.simulation.evolver import Evolver
from sabrlmm.simulation.exercise.rule import Rule
from sabrlmm.simulation.observations import ClaimValue
from sabrlmm.simulation.payoffs.observer import Observer
from sabrlmm.simulation.payoffs.stopping import StoppingPayoff
from sabrlmm.simulation.steps import Coefficients, step_coefficients, vol_steps

# The record of a block of paths takes 2 kB for each rate and step, so this holds it to 400 MB.
_MOST_RATE_STEPS = 200_000
# The tape keeps a few arrays for each of a payoff's operations; this holds them to about 200 MB.
_MOST_TAPED_VALUES = 2**23
# The kernel's coefficients are smooth in the parameters, and are differenced over this.
_STEP = 1e-7
COST_IN_PRICES = 4.0


class Pathwise:
    """It runs on paths of the trade's own, so that its Greeks never depend on the book.

    The derivatives are those of the trade less `hedge`, whose observations follow the trade's.
    """

    def __init__(
        self, model: Model, trade: Trade | Contract, simulation: Simulation, hedge: Hedge = NO_HEDGE
    ) -> None:
        self._model, self._book = model, Book(model, [trade])
        (self._trade,) = self._book.trades
        if isinstance(self._trade, Contract) and self._trade.exact_digital:
            detail = "an exact digital has no pathwise Greeks; give a width, such as 0.001"
            raise InputError(detail, *self._trade.exact_digital)
        self._hedge, self._own = hedge, len(self._book.observations)
        hedge_observations, self._hedge_rows = hedge.observe(model)
        self._observations = [*self._book.observations, *hedge_observations]
        self._evolver = evolver = Evolver(
            model,
            self._observations,
            seed=simulation.seed,
            steps_per_year=simulation.steps_per_year,
            sampler=simulation.sampler,
        )
        if evolver.steps.scales.size > _MOST_RATE_STEPS:
            raise InputError(
                f"Greeks can follow {_MOST_RATE_STEPS:,} steps times rates, and this has "
                f"{evolver.steps.scales.size:,}; lower simulation.steps_per_year"
            )
        rows, operations = len(self._observations), self._book.payoffs[0].operations
        taped = plan.power_of_two(_MOST_TAPED_VALUES / (rows + operations), LANES, 2**20)
        self._batch = min(plan.batch_paths(rows), taped)
        self._known_moves: dict[Model, tuple[FloatArray, FloatArray]] = {}
        # The last time simulated, and the end of the last rate.
        rates = evolver.steps.by_interval.shape[1]
        self.extent = float(evolver.times[-1]), float(model.grid.times[rates])
        self.seconds = COST_IN_PRICES * plan.seconds_a_path(evolver.cost, rows, operations)

    def sums(
        self, paths: range, rule: Rule | None, bumped: Sequence[Model]
    ) -> tuple[FloatArray, FloatArray]:
        """Summed over `paths`: `[entry, replicate]`, and `[curve bump, replicate]`."""
        evolver, steps = self._evolver, self._evolver.steps
        adjoints = Adjoints(
            weights=np.zeros((len(evolver.readings.weights), REPLICATES)),
            by_interval=np.zeros((*steps.by_interval.shape[:2], INTERVAL_COLUMNS, REPLICATES)),
            log_scales=np.zeros((*steps.scales.shape, REPLICATES)),
            by_step=np.zeros((len(steps.periods), STEP_COLUMNS, REPLICATES)),
        )
        by_row = np.zeros((len(self._observations), REPLICATES))
        for first in paths[:: self._batch]:
            seeds = self._seeds(
                evolver.run(first, min(self._batch, paths.stop - first)).values, rule
            )
            by_row += seeds.sum(axis=0).reshape(len(by_row), -1, REPLICATES).sum(axis=1)
            points = sobol_points(evolver.bridge, first // LANES, len(seeds))
            key = u64(evolver.key)
            reverse_paths(
                steps, evolver.readings, evolver.bridge, points, key, first, seeds, adjoints
            )
        return self._by_entry(adjoints), self._by_pillar(adjoints, by_row, bumped)

    def _seeds(self, values: FloatArray, rule: Rule | None) -> FloatArray:
        """The payoff's derivatives as `[block, observation, lane]`, with spare lanes at zero."""
        payoff = self._book.payoffs[0]
        values, hedged = values[: self._own], values[self._own :]
        if isinstance(payoff, StoppingPayoff):
            assert rule is not None
            stops = self._book.exercisables[0].stops(values, rule)
            seeds = gradient(partial(payoff.value, stops=stops), values)
        else:
            seeds = gradient(payoff.value, values)
        seeds = np.concatenate((seeds, -self._hedge.seeds(hedged, self._hedge_rows)))
        seeds = np.pad(seeds, ((0, 0), (0, -seeds.shape[1] % LANES)))
        return np.ascontiguousarray(seeds.reshape(len(seeds), -1, LANES).swapaxes(0, 1))

    def _coefficients(self, model: Model, dynamics: Dynamics) -> Coefficients:
        steps = self._evolver.steps
        return step_coefficients(
            model, dynamics, self._evolver.times, steps.by_interval.shape[1], steps.first_rates
        )

    @cached_property
    def _base(self) -> Coefficients:
        return self._coefficients(self._model, self._model.dynamics)

    def _effect(self, adjoints: Adjoints, moved: Coefficients) -> tuple[FloatArray, FloatArray]:
        """The change in the sums that other coefficients make: `[interval, rate]`, and
        the part that belongs to no rate."""
        base = self._base
        change = (moved.by_interval - base.by_interval)[..., :INTERVAL_COLUMNS]
        by_rate = np.einsum("kic,kicr->kir", change, adjoints.by_interval)
        logs = np.log(np.maximum(moved.scales, 1e-300) / np.maximum(base.scales, 1e-300))
        np.add.at(by_rate, self._evolver.steps.intervals, logs[..., None] * adjoints.log_scales)
        change = (moved.by_step - base.by_step)[:, :STEP_COLUMNS]
        return by_rate, np.einsum("sc,scr->r", change, adjoints.by_step)

    def _by_entry(self, adjoints: Adjoints) -> FloatArray:
        dynamics, steps = self._model.dynamics, self._evolver.steps
        layout, (used, rates) = Layout(dynamics.knots), steps.by_interval.shape[:2]

        def slopes(**moved: FloatArray | float) -> tuple[FloatArray, FloatArray]:
            other = replace(dynamics, **moved)  # type: ignore[arg-type]
            by_rate, rest = self._effect(adjoints, self._coefficients(self._model, other))
            return by_rate / _STEP, rest / _STEP

        # Each of these entries moves only its own coefficients, so one difference serves them all.
        total, cells = np.zeros((layout.size, REPLICATES)), layout.cells[:, :used, :rates]
        total[cells[VOL]] = slopes(vol=dynamics.vol * (1.0 + _STEP))[0]
        total[cells[SKEW]] = slopes(skew=dynamics.skew + _STEP)[0]
        total[cells[DECAY]] = slopes(correlation_decay=dynamics.correlation_decay * (1 + _STEP))[0]
        by_rate, rest = slopes(vol_mean_reversion=dynamics.vol_mean_reversion + _STEP)
        total[layout.kappa] = by_rate.sum(axis=(0, 1)) + rest

        # An interval's nu also moves the offsets of all later steps, linearly in its square.
        own = np.eye(used)[steps.intervals]
        offsets = vol_steps(np.diff(self._evolver.times), own, dynamics.vol_mean_reversion)[1]
        by_square = np.tensordot(offsets, adjoints.log_scales, (0, 0))
        by_nu = 2.0 * dynamics.vol_of_vol[:used, :rates, None] * by_square
        total[cells[VOL_OF_VOL]] = by_nu + adjoints.by_interval[:, :, column.NU]
        return total

    def _by_pillar(
        self, adjoints: Adjoints, by_row: FloatArray, bumped: Sequence[Model]
    ) -> FloatArray:
        total = np.zeros((len(bumped), REPLICATES))
        for place, model in enumerate(bumped):
            weights, today = self._claim_moves(model)
            by_rate = self._effect(adjoints, self._coefficients(model, self._model.dynamics))[0]
            total[place] = weights @ adjoints.weights + today @ by_row + by_rate.sum(axis=(0, 1))
        return total / CURVE_STEP

    def _claim_moves(self, model: Model) -> tuple[FloatArray, FloatArray]:
        """How other curves change the readings' weights, and the observations made today."""
        if model not in self._known_moves:
            evolver, observer = self._evolver, Observer(model)
            make_payoff(self._trade, observer)
            moves = np.zeros((len(self._observations), model.grid.size + 1))
            # The payoff's observations come first, and those of its exercise rule do not count.
            for row, moved in (
                *enumerate(observer.observations),
                *enumerate(self._hedge.observe(model)[0], self._own),
            ):
                base = self._observations[row]
                if isinstance(moved, ClaimValue) and isinstance(base, ClaimValue):
                    moves[row] = model.grid.weights(moved.claim - base.claim)
            today = moves.sum(axis=1) * (evolver.steps_taken == 0)
            self._known_moves[model] = evolver.by_reading(moves), today
        return self._known_moves[model]
