"""From the model's parameters to the uncorrelated SABR of a swap rate or of a spread."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import compiled
from sabrlmm.market import Market
from sabrlmm.market.times import SAME_TIME
from sabrlmm.model._across_rates import Swap, dispersion, pull_back, sum_across_rates
from sabrlmm.model._across_time import average_over_time
from sabrlmm.model.claims import SwapRate
from sabrlmm.model.exposure import Exposure, exposure
from sabrlmm.model.grid import Grid
from sabrlmm.model.parameters import Parameters

MappingName = Literal["refined", "paper"]


class Mapped(NamedTuple):
    """A rate's `level`, `slope` (its beta over its shifted forward) and `nu`, with derivatives.

    Each derivative's first axis runs over those three. `by_entry` is `[output, kind, period,
    rate]` for the kinds g, beta and nu, over `periods` and `rates`.
    """

    values: FloatArray
    by_entry: FloatArray
    by_decay: FloatArray
    by_kappa: FloatArray
    periods: slice
    rates: slice


@dataclass(frozen=True, kw_only=True, eq=False)
class Mapper:
    """The part of the mapping that depends on the curves and the grid alone."""

    market: Market
    grid: Grid
    shift: float
    name: MappingName

    @cached_property
    def _bonds(self) -> FloatArray:
        return self.market.discount_curve.discount(self.grid.times)

    @cached_property
    def _by_rate(self) -> FloatArray:
        forwards, periods = self.grid.forwards(self.market), self.grid.periods
        gaps = np.append(0.0, periods[:-1])
        return np.array([gaps, forwards + self.shift, periods / (1.0 + periods * forwards)])

    def exposure(self, rate: SwapRate) -> Exposure:
        return exposure(self.grid, self._bonds, rate)

    def weights(self, rate: Exposure) -> FloatArray:
        """dS/dL_i for each of the model's rates, exact."""
        return np.asarray(rate.slopes.sum(axis=0) * self._by_rate[2])

    def map(
        self, rate: Exposure, parameters: Parameters, first_period: int | None = None
    ) -> Mapped:
        """Derivatives are taken by the parameters of `first_period` and later, or by none.

        They are exact, but for the paper's mapping they hold still the dispersion of nu in (44).
        """
        values, by_entry, by_decay, by_kappa, first, periods, low, high = _map(
            self.grid.times,
            self._by_rate,
            rate.expiry,
            rate.slopes,
            rate.annuity_shares,
            rate.frozen_weights,
            rate.period_shares,
            self.name == "refined",
            parameters.vol,
            parameters.skew,
            parameters.vol_of_vol,
            parameters.correlation_decay,
            parameters.vol_mean_reversion,
            self.grid.size if first_period is None else first_period,
        )
        return Mapped(values, by_entry, by_decay, by_kappa, slice(first, periods), slice(low, high))


@compiled
def _map(
    grid: FloatArray,
    by_rate: FloatArray,
    expiry: float,
    slopes: FloatArray,
    annuity_shares: FloatArray,
    frozen_weights: FloatArray,
    period_shares: FloatArray,
    refined: bool,
    vol: FloatArray,
    skew: FloatArray,
    vol_of_vol: FloatArray,
    decay: FloatArray,
    kappa: float,
    first: int,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, int, int, int, int]:
    size = len(grid) - 1
    # An option that expires today has the smile of the first instant.
    expiry = max(expiry, 10.0 * SAME_TIME)
    periods = 1
    while periods < size and grid[periods] < expiry - SAME_TIME:
        periods += 1
    first = min(first, periods)
    durations = np.empty(periods)
    for k in range(periods):
        durations[k] = (expiry if k == periods - 1 else grid[k + 1]) - grid[k]
    weights = np.zeros(size)
    low, high = size, 0
    for leg in range(len(slopes)):
        for i in range(size):
            if slopes[leg, i] != 0.0:
                low, high = min(low, i), max(high, i + 1)
                weights[i] = (
                    weights[i] + slopes[leg, i] * by_rate[2, i] if refined else frozen_weights[i]
                )
    swap = Swap(
        durations,
        by_rate[0, low:high],
        by_rate[1, low:high],
        by_rate[2, low:high],
        weights[low:high],
        slopes[:, low:high],
        annuity_shares[:, low:high],
        period_shares[low:high],
        refined,
        vol[:, low:high],
        skew[:, low:high],
        vol_of_vol[:, low:high],
        decay,
    )
    sums, kept = sum_across_rates(swap)
    ratios = np.ones(periods) if refined else dispersion(swap, sums, kappa)
    values, seeds, by_kappa = average_over_time(durations, sums, ratios, kappa, refined, first)
    by_entry = np.zeros((3, 3, periods - first, high - low))
    by_decay = np.zeros((3, periods - first))
    for output in range(3 if first < periods else 0):
        pull_back(swap, sums, kept, seeds[output], by_entry[output], by_decay[output])
    return values, by_entry, by_decay, by_kappa, first, periods, low, high
