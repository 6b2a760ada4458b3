"""The simulated normal vols of many targets on shared paths."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import vectorised
from sabrlmm.calibration.targets import Target
from sabrlmm.model import Model
from sabrlmm.model.claims import bond_claim
from sabrlmm.options.vanilla import vol_from_time_value
from sabrlmm.products import CMS_TAIL
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.evolver import Evolver
from sabrlmm.simulation.observations import ClaimValue

# Paths a batch: its observations stay in cache. Batches a task: progress is told between tasks.
_BATCH, _TASK = 256, 32
# A seed of the calibrator's own. Its streams are none that a price uses, whatever the price's seed.
_SEED, _FIRST_STREAM = 0, 1 << 62


class Measured(NamedTuple):
    """By strike, target after target. Both are NaN where too few paths end in the money."""

    vols: FloatArray
    std_errors: FloatArray


def measure(
    model: Model,
    targets: Sequence[Target],
    *,
    paths: int,
    stream: int,
    threads: int,
    progress: Callable[[float], None],
) -> Measured:
    """A spread's strikes are offsets from its simulated mean, and so allow for convexity."""
    book = _Book(model, targets, _FIRST_STREAM + stream)
    firsts = range(0, paths, _BATCH * _TASK)
    options, legs = (
        np.zeros((len(book.strikes), REPLICATES)),
        np.zeros((len(targets), 2, REPLICATES)),
    )
    pool = ThreadPoolExecutor(threads)
    try:
        # Sums merge in path order, so the number of threads changes no bit.
        for done, (more_options, more_legs) in enumerate(pool.map(book.sums, firsts), start=1):
            options += more_options
            legs += more_legs
            progress(done / len(firsts))
    finally:
        pool.shutdown(cancel_futures=True)
    each = len(firsts) * _BATCH * _TASK / REPLICATES
    return book.vols(options / each, legs / each)


class _Book:
    """Options on floating - strike * annuity. A spread's annuity is the bond that it pays on."""

    def __init__(self, model: Model, targets: Sequence[Target], stream: int) -> None:
        self.targets = targets
        self.spreads = [index for index, target in enumerate(targets) if target.is_spread]
        observations, annuities = [], []
        for target in targets:
            paid = bond_claim(model.market, target.expiry) if target.is_spread else None
            claims = target.rates[0].floating, paid or target.rates[0].annuity
            observations += [ClaimValue(target.expiry, claim) for claim in claims]
            annuities.append(claims[1].value)
        for index in self.spreads:
            for rate in targets[index].rates:
                observations += [ClaimValue(rate.expiry, c) for c in (rate.floating, rate.annuity)]
        self.evolver = Evolver(model, observations, seed=_SEED, stream=stream)
        self.annuities = np.array(annuities)
        self.forwards = np.array([target.rates[0].forward for target in targets])
        if self.spreads:
            pilot = self._legs(0, 16 * _BATCH).sum(axis=1)
            self.forwards[self.spreads] = (pilot[0::2] / pilot[1::2])[self.spreads]
        counts = [len(target.offsets) for target in targets]
        self.owners = np.repeat(np.arange(len(targets)), counts)
        self.offsets = np.concatenate([target.offsets for target in targets])
        self.strikes = self.forwards[self.owners] + self.offsets
        self.sides = np.where(self.offsets >= 0.0, 1.0, -1.0)

    def sums(self, first: int) -> tuple[FloatArray, FloatArray]:
        options = np.zeros((len(self.strikes), REPLICATES))
        legs = np.zeros((2 * len(self.targets), REPLICATES))
        for batch in range(_TASK):
            values = self._legs(first + batch * _BATCH, _BATCH)
            _accumulate(values, self.owners, self.strikes, self.sides, options, legs)
        return options, legs.reshape(-1, 2, REPLICATES)

    def vols(self, options: FloatArray, legs: FloatArray) -> Measured:
        forwards = self.forwards.copy()
        forwards[self.spreads] = (legs[:, 0].sum(axis=1) / legs[:, 1].sum(axis=1))[self.spreads]
        forward, annuity = forwards[self.owners], self.annuities[self.owners, None]
        expiry = np.array([target.expiry for target in self.targets])[self.owners]
        values = options / annuity
        # The swap, of known value, is a control variate at about the option's delta.
        swaps = (legs[self.owners, 0] - self.strikes[:, None] * legs[self.owners, 1]) / annuity
        surprise = self.sides[:, None] * (swaps - (forward - self.strikes)[:, None])
        values -= np.maximum(self.sides * (forward - self.strikes), 0.0)[:, None]
        rough = vol_from_time_value(forward, self.strikes, expiry, values.mean(axis=1))
        distance = np.abs(self.offsets) / np.maximum(rough * np.sqrt(expiry), 1e-12)
        values -= ndtr(-distance)[:, None] * surprise
        mean, error = values.mean(axis=1), values.std(axis=1, ddof=1) / np.sqrt(REPLICATES)
        vols = vol_from_time_value(forward, self.strikes, expiry, mean)
        errors = vol_from_time_value(forward, self.strikes, expiry, mean + error) - vols
        seen = mean > 4.0 * error
        return Measured(np.where(seen, vols, np.nan), np.where(seen, errors, np.nan))

    def _legs(self, first: int, count: int) -> FloatArray:
        values = self.evolver.run(first, count).values
        legs, extra = np.split(values, [2 * len(self.targets)])
        for index, rows in zip(self.spreads, extra.reshape(-1, 2, 2, count), strict=True):
            caps = [[rate.forward + CMS_TAIL] for rate in self.targets[index].rates]
            long, short = np.minimum(rows[:, 0] / rows[:, 1], caps)
            legs[2 * index] = (long - short) * legs[2 * index + 1]
        return np.ascontiguousarray(legs)


@vectorised
def _accumulate(
    values: FloatArray,
    owners: IntArray,
    strikes: FloatArray,
    sides: FloatArray,
    options: FloatArray,
    legs: FloatArray,
) -> None:
    for row in range(len(values)):
        for lane in range(REPLICATES):
            total = 0.0
            for point in range(_BATCH // REPLICATES):
                total += values[row, point * REPLICATES + lane]
            legs[row, lane] += total
    for option in range(len(strikes)):
        floating, annuity = values[2 * owners[option]], values[2 * owners[option] + 1]
        side, strike = sides[option], strikes[option]
        for lane in range(REPLICATES):
            total = 0.0
            for point in range(_BATCH // REPLICATES):
                path = point * REPLICATES + lane
                payoff = side * (floating[path] - strike * annuity[path])
                total += payoff if payoff > 0.0 else 0.0
            options[option, lane] += total
