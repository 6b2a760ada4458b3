"""The checked entry to the kernel: from a model and observations to their values on paths.

Products say what they need to see, as `observations`. An `Evolver` plans the time steps that reach
those, writes each as a weighted sum of the rows of the kernel's table, and builds the coefficients.
That is done once; `run` then simulates any range of paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.errors import ComputationError
from sabrlmm.model import Model
from sabrlmm.model.grid import OVERHANG
from sabrlmm.paths import kernel
from sabrlmm.paths._fastmath import u64
from sabrlmm.paths.draws import LANES, Bridge, Single, build_bridge, sobol_points, stream_key
from sabrlmm.paths.observations import (
    Observation,
    PortfolioValue,
    RateDriver,
    VolDriver,
    VolState,
    times_of,
)
from sabrlmm.paths.steps import build_steps
from sabrlmm.paths.time_grid import DEFAULT_STEPS, MainSteps, StepsPerYear, TimeGrid, step_times

Sampler = Literal["sobol", "pseudo"]

_DRIVER_ROWS = {VolDriver: kernel.VOL_DRIVER, RateDriver: kernel.RATE_DRIVER}


@dataclass(frozen=True, kw_only=True, eq=False)
class Paths:
    """`values[observation, path]`, and the number of paths on which the vol cap acted."""

    values: FloatArray
    capped: int


@dataclass(frozen=True, kw_only=True, eq=False)
class PathState:
    """Paths as they stand after `step` steps: `rates[x or Y, rate, path]`, and the kernel's
    `numeraire_states[row, path]`.
    """

    step: int
    rates: Single
    numeraire_states: FloatArray

    def take(self, paths: IntArray) -> "PathState":
        rates, numeraire_states = (
            self.rates.take(paths, axis=-1),
            self.numeraire_states.take(paths, axis=-1),
        )
        return PathState(step=self.step, rates=rates, numeraire_states=numeraire_states)


class Evolver:
    """Simulates just the rates and the times that the observations need.

    Path p depends on the model, the steps a year, the seed, the stream and p alone: not on what is
    observed, nor on how the paths are split over calls.
    """

    def __init__(
        self,
        model: Model,
        observations: Sequence[Observation],
        *,
        seed: int,
        steps_per_year: StepsPerYear = DEFAULT_STEPS,
        sampler: Sampler = "sobol",
        stream: int = 0,
        times: FloatArray | None = None,
        bridge_times: FloatArray | None = None,
    ) -> None:
        """`steps_per_year` is the steps a year. `times`, if given, replace it as the ends of the
        main steps, and must hold every knot. The Brownian bridge is built on those, or on as many
        `bridge_times`.
        """
        self.seed, self.key = seed, stream_key(seed, stream)
        grid, knots = model.grid, model.dynamics.knots
        # a) The steps, and the one after which each observation is read.
        if times is None:
            times, bridge_times = MainSteps.of(knots, steps_per_year)
        events = times_of(observations)
        self.time_grid = time_grid = TimeGrid.of(times, events)
        self.steps_taken = time_grid.steps_to(events)
        periods = knots.periods[time_grid.intervals(knots)]

        # b) Each observation as weights on the rows of the kernel's table.
        has_vols = any(isinstance(each, VolState) for each in observations)
        vol_sums = kernel.NUMERAIRE_ROWS + grid.size + 1
        weights = np.zeros((len(observations), vol_sums + grid.size * has_vols))
        bonds, needed = (
            weights[:, kernel.NUMERAIRE_ROWS : vol_sums],
            np.zeros(len(events), np.int64),
        )
        for row, (each, taken) in enumerate(zip(observations, self.steps_taken, strict=True)):
            if isinstance(each, PortfolioValue):
                bonds[row] = grid.weights(each.portfolio)
            elif not isinstance(each, VolState):
                weights[row, _DRIVER_ROWS[type(each)]] = 1.0
            elif taken:
                first = min(periods[taken - 1] + 1, grid.size - 1)
                last = int(np.searchsorted(grid.times, each.until - OVERHANG)) - 1
                last = min(max(last, first), grid.size - 1)
                weights[row, vol_sums + last], needed[row] = 1.0 / (last - first + 1), last + 1
        self._today = bonds.sum(axis=1)
        # A floating leg telescopes: all that is left between its ends is rounding.
        bonds[np.abs(bonds) < 1e-14 * np.abs(bonds).max(axis=1, keepdims=True)] = 0.0

        # c) Those after today, as sparse readings in the order of their steps.
        later = np.flatnonzero(self.steps_taken > 0)
        later = later[np.argsort(self.steps_taken[later], kind="stable")]
        last_steps = self.steps_taken[later] - 1
        readings, rows = np.nonzero(weights[later])
        self.readings = kernel.Readings(
            after_step=np.searchsorted(last_steps, np.arange(len(periods) + 1)),
            outputs=later,
            starts=np.searchsorted(readings, np.arange(len(later) + 1)),
            rows=np.ascontiguousarray(rows),
            weights=weights[later[readings], rows],
            vol_sums=vol_sums * has_vols,
        )
        # d) The rates that each step must move, and their coefficients.
        dates, reaches = self.read_dates, np.zeros(len(periods), np.int64)
        if ((dates >= 0) & (dates < periods[last_steps[readings]])).any():
            raise ValueError("a claim pays before the period in which it is read")
        np.maximum.at(reaches, last_steps, np.maximum(needed[later], periods[last_steps] + 1))
        np.maximum.at(reaches, last_steps[readings], dates)
        # A main step also moves the rates that any later step does.
        reaches = np.where(time_grid.is_side, reaches, np.maximum.accumulate(reaches[::-1])[::-1])
        self.rates = rates = int(reaches.max(initial=1))
        self.steps = build_steps(model, time_grid, reaches, rates, sampler == "pseudo")
        self._halvings = time_grid.halvings(np.maximum(reaches - periods, 0))

        # e) The Brownian bridge, and today's state.
        mains = int(np.count_nonzero(~time_grid.is_side))
        self._no_bridge = self.bridge = build_bridge(times[:1], 0, self.key)
        if sampler == "sobol":
            self.bridge = build_bridge(
                times if bridge_times is None else bridge_times, mains, self.key
            )
        numeraire_state = np.zeros((kernel.NUMERAIRE_ROWS, 1))
        numeraire_state[kernel.NUMERAIRE] = 1.0
        unmoved = np.stack((np.ones((rates, 1), np.float32), np.zeros((rates, 1), np.float32)))
        self._origin = PathState(step=0, rates=unmoved, numeraire_states=numeraire_state)

    @classmethod
    def through(
        cls,
        model: Model,
        observations: Sequence[Observation],
        steps_per_year: StepsPerYear,
        **draws: Any,
    ) -> "Evolver":
        """With a main step to each observation: quicker, for paths that nothing else shares."""
        times = step_times(model.dynamics.knots, np.unique(times_of(observations)), steps_per_year)
        return cls(model, observations, times=times, **draws)

    @property
    def cost(self) -> int:
        """The work of one path, in steps of one rate. Five rows of side-step draws count as one."""
        live = np.maximum(self.steps.reaches - self.steps.periods, 0)
        return int((live + 2).sum() + self._halvings.rows.sum() // 5)

    @property
    def read_dates(self) -> IntArray:
        """The grid date of each of `readings.weights`, or less than 0 if it is not of a bond."""
        rows = self.readings.rows
        return np.where(rows < (self.readings.vol_sums or np.inf), rows - kernel.NUMERAIRE_ROWS, -1)

    def by_reading(self, bonds: FloatArray) -> FloatArray:
        """Values `[observation, grid date]`, picked out in the order of `readings.weights`."""
        readings = self.readings
        owners = np.repeat(readings.outputs, np.diff(readings.starts))
        dates = self.read_dates
        return np.where(dates >= 0, bonds[owners, np.maximum(dates, 0)], 0.0)

    def new_record(self, blocks: int) -> kernel.Record:
        """Memory for what the adjoint needs of that many blocks of paths."""
        count, rates = self.steps.scales.shape
        return kernel.Record(
            rates=np.empty((blocks, count, rates, 4 * LANES), np.float32),
            moved=np.empty((blocks, count, rates, LANES), np.float32),
            vol_draws=np.empty((blocks, count, 2, LANES), np.float32),
            numeraires=np.empty((blocks, count, 1, LANES)),
        )

    def run(self, first_path: int, count: int, record: kernel.Record | None = None) -> Paths:
        """A `record` is filled from its first block on, so `first_path` should start a block."""
        return self._from_today(first_path, count, (), record)[0]

    def fill(self, first_path: int, values: FloatArray) -> None:
        """As `run`, for whole blocks of paths, into memory that the caller uses again."""
        sources = np.zeros(values.shape[1], dtype=np.int64)
        self._evolve(self.bridge, self.key, first_path, self._origin, sources, (), None, values)

    def states(self, first_path: int, count: int, times: Sequence[float]) -> list[PathState]:
        """The same paths as `run` gives, as they stand at the ends of some main steps."""
        return self._from_today(
            first_path, count, self.time_grid.steps_to(np.array(times)).tolist()
        )[1]

    def resume(self, state: PathState, repeats: int, stream: int) -> Paths:
        """Continue each path `repeats` times on fresh pseudo-random draws, path by path.

        Observations up to the state's time are NaN.
        """
        sources = np.repeat(np.arange(state.numeraire_states.shape[-1]), repeats)
        key = stream_key(self.seed, stream)
        return self._evolve(self._no_bridge, key, 0, state, sources, ())[0]

    def _from_today(
        self, first_path: int, count: int, keep: Sequence[int], record: kernel.Record | None = None
    ) -> tuple[Paths, list[PathState]]:
        sources = np.zeros(count, dtype=np.int64)
        return self._evolve(self.bridge, self.key, first_path, self._origin, sources, keep, record)

    def _evolve(
        self,
        bridge: Bridge,
        key: int,
        first_path: int,
        start: PathState,
        sources: IntArray,
        keep: Sequence[int],
        record: kernel.Record | None = None,
        values: FloatArray | None = None,
    ) -> tuple[Paths, list[PathState]]:
        """Path `first_path + k` begins from path `sources[k]` of `start`. The states are returned
        as they stand after each number of steps in `keep`.
        """
        # The kernel takes whole blocks, so pad both ends.
        first_block, lead = divmod(first_path, LANES)
        wanted = slice(lead, lead + len(sources))
        blocks = -(-wanted.stop // LANES)
        padded = np.zeros(blocks * LANES, dtype=np.int64)
        padded[wanted] = sources
        kept_steps = sorted(set(keep) - {0})
        indices = np.full(len(self.steps.periods), -1)
        indices[np.array(kept_steps, dtype=int) - 1] = np.arange(len(kept_steps))
        rates = np.empty((len(kept_steps), *start.rates.shape[:2], len(padded)), np.float32)
        numeraire_states = np.empty((len(kept_steps), kernel.NUMERAIRE_ROWS, len(padded)))
        values = np.empty((len(self._today), len(padded))) if values is None else values
        excess = np.zeros(len(padded), np.float32)
        past = self.steps_taken <= start.step
        values[past] = self._today[past, None] if start.step == 0 else np.nan
        if not len(sources):
            return Paths(values=values[:, wanted], capped=0), [start.take(sources) for _ in keep]
        kernel.evolve(
            self.steps,
            self.readings,
            self._halvings,
            bridge,
            sobol_points(bridge, first_block, blocks),
            u64(key),
            first_block * LANES,
            start.step,
            kernel.SavedPaths(
                np.ascontiguousarray(start.rates),
                np.ascontiguousarray(start.numeraire_states),
                padded,
            ),
            kernel.SavedPaths(rates, numeraire_states, indices),
            record or self.new_record(0),
            values,
            excess,
        )
        if np.isnan(excess).any():
            raise ComputationError("a path is not finite: lower the vol or the vol of vol")
        states = {0: start.take(sources)} if 0 in keep else {}
        for index, step in enumerate(kept_steps):
            states[step] = PathState(
                step=step,
                rates=rates[index, ..., wanted],
                numeraire_states=numeraire_states[index, :, wanted],
            )
        capped = int(np.count_nonzero(excess[wanted]))
        paths = Paths(values=np.ascontiguousarray(values[:, wanted]), capped=capped)
        return paths, [states[step] for step in keep]
