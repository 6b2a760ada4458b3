"""The checked entry to the kernel: from a model and observations to their values on paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.errors import ComputationError
from sabrlmm.model import Model
from sabrlmm.model.grid import OVERHANG
from sabrlmm.paths import kernel
from sabrlmm.paths._fastmath import u64
from sabrlmm.paths.draws import LANES, Bridge, Single, build_bridge, sobol_points, stream_key
from sabrlmm.paths.observations import (
    BankValue,
    ClaimValue,
    Observation,
    RateDriver,
    VolDriver,
    VolState,
)
from sabrlmm.paths.steps import DEFAULT_STEPS, Pace, build_steps, step_intervals, step_times

Sampler = Literal["sobol", "pseudo"]

_LEDGER_ROWS = {
    BankValue: kernel.BANK,
    VolDriver: kernel.VOL_DRIVER,
    RateDriver: kernel.RATE_DRIVER,
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Paths:
    """`values[observation, path]`, and the number of paths on which the vol cap acted."""

    values: FloatArray
    capped: int


@dataclass(frozen=True, kw_only=True, eq=False)
class State:
    """Paths as they stand after `step` steps. The last axis of each array runs over them."""

    step: int
    rates: Single
    ledgers: FloatArray

    def take(self, paths: IntArray) -> "State":
        rates, ledgers = self.rates.take(paths, axis=-1), self.ledgers.take(paths, axis=-1)
        return State(step=self.step, rates=rates, ledgers=ledgers)


class Evolver:
    """Simulates just the rates and the times that the observations need.

    Path p depends on the seed, the stream and p alone, however the paths are split over calls.
    """

    def __init__(
        self,
        model: Model,
        observations: Sequence[Observation],
        *,
        seed: int,
        pace: Pace = DEFAULT_STEPS,
        sampler: Sampler = "sobol",
        stream: int = 0,
        times: FloatArray | None = None,
        least_rates: int = 0,
    ) -> None:
        """Steps end at `times` if those are given, and they must hold every event and knot.

        The first `least_rates` are simulated to their ends, needed or not. Which draw drives which
        rate then no longer turns on the observations.
        """
        self.seed, self.key = seed, stream_key(seed, stream)
        grid, knots = model.grid, model.dynamics.knots
        events = np.array([each.time for each in observations], dtype=np.float64)
        self.times = step_times(knots, np.unique(events), pace) if times is None else times
        self.steps_taken = self._steps_to(events)
        periods = knots.periods[step_intervals(knots, self.times)]

        has_vols = any(isinstance(each, VolState) for each in observations)
        vol_sums = kernel.LEDGER + grid.size + 1
        weights = np.zeros((len(observations), vol_sums + grid.size * has_vols))
        bonds = weights[:, kernel.LEDGER : vol_sums]
        for row, each in enumerate(observations):
            if isinstance(each, ClaimValue):
                if each.claim.times.min(initial=np.inf) < each.time - 2 * SAME_TIME:
                    raise ValueError(f"a claim read at {each.time} pays before that time")
                bonds[row] = grid.weights(each.claim)
            elif not isinstance(each, VolState):
                weights[row, _LEDGER_ROWS[type(each)]] = 1.0
        self._today = bonds.sum(axis=1) + weights[:, kernel.BANK]
        # A floating leg telescopes: all that is left between its ends is rounding.
        bonds[np.abs(bonds) < 1e-14 * np.abs(bonds).max(axis=1, keepdims=True)] = 0.0

        later = np.flatnonzero(self.steps_taken > 0)
        later = later[np.argsort(self.steps_taken[later], kind="stable")]
        last_steps = self.steps_taken[later] - 1
        accruing = np.zeros(periods.max(initial=0) + 1, dtype=bool)
        accruing[periods[last_steps][bonds[later, periods[last_steps]] != 0.0]] = True
        banked = last_steps[weights[later, kernel.BANK] != 0.0]
        if len(banked):
            accruing[: periods[banked.max()] + 1] = True
        accruing[:least_rates] = True
        rates = max(int(np.flatnonzero(bonds.any(axis=0)).max(initial=0)), len(accruing))
        self.rates = rates = max(rates, min(least_rates, grid.size))
        self.steps = build_steps(model, self.times, rates, accruing)
        # Only a trade's own rates count, so that its exercise rule sees the same in any book.
        for row in later.tolist():
            if isinstance(each := observations[row], VolState):
                first = min(periods[self.steps_taken[row] - 1] + 1, rates - 1)
                last = np.clip(
                    np.searchsorted(grid.times, each.until - OVERHANG) - 1, first, rates - 1
                )
                weights[row, vol_sums + last] = 1.0 / (last - first + 1)

        readings, rows = np.nonzero(weights[later])
        self.readings = kernel.Readings(
            after_step=np.searchsorted(last_steps, np.arange(len(self.times))),
            outputs=later,
            starts=np.searchsorted(readings, np.arange(len(later) + 1)),
            rows=np.ascontiguousarray(rows),
            weights=weights[later[readings], rows],
            shaped=sampler == "sobol" or bool(weights[:, kernel.RATE_DRIVER].any()),
            banked=len(banked) > 0,
            vol_sums=vol_sums * has_vols,
        )
        self._no_bridge = build_bridge(self.times[:1], self.key)
        self.bridge = build_bridge(self.times, self.key) if sampler == "sobol" else self._no_bridge
        ledger = np.zeros((kernel.LEDGER, 1))
        ledger[[kernel.FRONT, kernel.BANK]] = 1.0
        unmoved = np.stack((np.ones((rates, 1), np.float32), np.zeros((rates, 1), np.float32)))
        self._origin = State(step=0, rates=unmoved, ledgers=ledger)

    @property
    def cost(self) -> int:
        """Rate-steps a path."""
        live = self.steps.by_interval.shape[1] - self.steps.first_rates
        return int(live[self.steps.periods].sum())

    @property
    def read_dates(self) -> IntArray:
        """The grid date of each of `readings.weights`, or less than 0 if it is not of a bond."""
        rows = self.readings.rows
        return np.where(rows < (self.readings.vol_sums or np.inf), rows - kernel.LEDGER, -1)

    def by_reading(self, bonds: FloatArray) -> FloatArray:
        """Values `[observation, grid date]`, picked out in the order of `readings.weights`."""
        readings = self.readings
        owners = np.repeat(readings.outputs, np.diff(readings.starts))
        dates = self.read_dates
        return np.where(dates >= 0, bonds[owners, np.maximum(dates, 0)], 0.0)

    def new_record(self, blocks: int) -> kernel.Record:
        count, rates = self.steps.scales.shape
        states = np.empty((blocks, count + 1, rates, 4 * LANES), np.float32)
        states[:, 0, :, :LANES], states[:, 0, :, LANES:] = 1.0, 0.0
        return kernel.Record(
            rates=states,
            vol_draws=np.empty((blocks, count, 2, LANES), np.float32),
            fronts=np.empty((blocks, count, 2, LANES)),
        )

    def run(self, first_path: int, count: int, record: kernel.Record | None = None) -> Paths:
        """A `record` is filled from its first block on, so `first_path` should start a block."""
        return self._from_today(first_path, count, (), record)[0]

    def fill(self, first_path: int, values: FloatArray) -> None:
        """As `run`, for whole blocks of paths, into memory that the caller uses again."""
        sources = np.zeros(values.shape[1], dtype=np.int64)
        self._evolve(self.bridge, self.key, first_path, self._origin, sources, (), None, values)

    def states(self, first_path: int, count: int, times: Sequence[float]) -> list[State]:
        """The same paths as `run` gives, as they stand at some of the observations' times."""
        return self._from_today(first_path, count, self._steps_to(np.array(times)).tolist())[1]

    def resume(self, state: State, repeats: int, stream: int) -> Paths:
        """Continue each path `repeats` times on fresh pseudo-random draws, path by path.

        Observations up to the state's time are NaN.
        """
        sources = np.repeat(np.arange(state.ledgers.shape[-1]), repeats)
        key = stream_key(self.seed, stream)
        return self._evolve(self._no_bridge, key, 0, state, sources, ())[0]

    def _steps_to(self, times: FloatArray) -> IntArray:
        return np.searchsorted((self.times[:-1] + self.times[1:]) / 2.0, times)

    def _from_today(
        self, first_path: int, count: int, keep: Sequence[int], record: kernel.Record | None = None
    ) -> tuple[Paths, list[State]]:
        sources = np.zeros(count, dtype=np.int64)
        return self._evolve(self.bridge, self.key, first_path, self._origin, sources, keep, record)

    def _evolve(
        self,
        bridge: Bridge,
        key: int,
        first_path: int,
        start: State,
        sources: IntArray,
        keep: Sequence[int],
        record: kernel.Record | None = None,
        values: FloatArray | None = None,
    ) -> tuple[Paths, list[State]]:
        first_block, lead = divmod(first_path, LANES)
        wanted = slice(lead, lead + len(sources))
        blocks = -(-wanted.stop // LANES)
        padded = np.zeros(blocks * LANES, dtype=np.int64)
        padded[wanted] = sources
        kept_steps = sorted(set(keep) - {0})
        places = np.full(len(self.times) - 1, -1)
        places[np.array(kept_steps, dtype=int) - 1] = np.arange(len(kept_steps))
        rates = np.empty((len(kept_steps), *start.rates.shape[:2], len(padded)), np.float32)
        ledgers = np.empty((len(kept_steps), kernel.LEDGER, len(padded)))
        values = np.empty((len(self._today), len(padded))) if values is None else values
        excess = np.zeros(len(padded), np.float32)
        past = self.steps_taken <= start.step
        values[past] = self._today[past, None] if start.step == 0 else np.nan
        if not len(sources):
            return Paths(values=values[:, wanted], capped=0), [start.take(sources) for _ in keep]
        kernel.evolve(
            self.steps,
            self.readings,
            bridge,
            sobol_points(bridge, first_block, blocks),
            u64(key),
            first_block * LANES,
            start.step,
            (np.ascontiguousarray(start.rates), np.ascontiguousarray(start.ledgers), padded),
            (rates, ledgers, places),
            record or self.new_record(0),
            values,
            excess,
        )
        if np.isnan(excess).any():
            raise ComputationError("a path is not finite: lower the vol or the vol of vol")
        states = {0: start.take(sources)} if 0 in keep else {}
        for place, step in enumerate(kept_steps):
            states[step] = State(
                step=step, rates=rates[place, ..., wanted], ledgers=ledgers[place, :, wanted]
            )
        capped = int(np.count_nonzero(excess[wanted]))
        paths = Paths(values=np.ascontiguousarray(values[:, wanted]), capped=capped)
        return paths, [states[step] for step in keep]
