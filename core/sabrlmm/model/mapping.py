"""The mapping: from the model's parameters to the uncorrelated SABR of a swap rate or a spread.

A swap rate S is a function of the forward rates, so it moves nearly as one SABR rate does. The
mapping finds that rate's level, beta and nu, and the exact SABR formula then prices its options. As
in the paper, it takes two steps:

a) `_across_rates`: in each interval of time, sum over the rates to S's own variance, beta and nu.
   This is the time-dependent SABR of (13).
b) `_across_time`: average those over the option's life, to constants.

Numbers in brackets are the equations of O. Tsuchiya, "SABR Type Libor (Forward) Market Model
(SABR/LMM) with time-dependent skew and smile". The "paper" mapping follows it, with the corrections
in docs/model.md. The "refined" one has the exact dS/dL in place of the weights (12), allows for S's
curvature in the rates, and matches other moments of the variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import compiled
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.market import Market
from sabrlmm.model._across_rates import SwapInputs, dispersion, pull_back, sum_across_rates
from sabrlmm.model._across_time import average_over_time
from sabrlmm.model.bond_portfolios import SwapRate
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.model.grid import Grid
from sabrlmm.model.loadings import Loadings, loadings

MappingName = Literal["refined", "paper"]


class Mapped(NamedTuple):
    """A rate's `level`, `slope` (its beta over its shifted forward) and `nu`, with derivatives.

    Each derivative's first axis runs over those three. `by_parameter` is `[output, kind, interval,
    rate]` for the kinds g, beta, nu and decay, over `intervals` and `rates`.
    """

    values: FloatArray
    by_parameter: FloatArray
    by_kappa: FloatArray
    intervals: slice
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
        """Three rows: T_i - T_(i-1), the shifted forward, and delta_i / (1 + delta_i L_i)."""
        forwards, periods = self.grid.forwards(self.market), self.grid.periods
        accruals = periods / (1.0 + periods * forwards)
        return np.array([self.grid.gaps, forwards + self.shift, accruals])

    def loadings(self, rate: SwapRate) -> Loadings:
        return loadings(self.grid, self._bonds, rate)

    def weights(self, rate: Loadings) -> FloatArray:
        """dS/dL_i for each of the model's rates, exact."""
        return np.asarray(rate.slopes.sum(axis=0) * self._by_rate[2])

    def map(self, rate: Loadings, dynamics: Dynamics, first_interval: int | None = None) -> Mapped:
        """The SABR of `rate`, with derivatives by the parameters of `first_interval` on, if given.

        They are exact, except that the paper's mapping leaves out of them the dispersion of nu
        between rates in (44).
        """
        values, by_parameter, by_kappa, first, intervals, low, high = _map(
            dynamics.knots.times,
            self._by_rate,
            rate.expiry,
            rate.slopes,
            rate.annuity_shares,
            rate.frozen_weights,
            rate.period_shares,
            self.name == "refined",
            dynamics.vol,
            dynamics.skew,
            dynamics.vol_of_vol,
            dynamics.links,
            dynamics.vol_mean_reversion,
            len(dynamics.knots) if first_interval is None else first_interval,
        )
        return Mapped(values, by_parameter, by_kappa, slice(first, intervals), slice(low, high))


@compiled
def _map(
    knots: FloatArray,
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
    links: FloatArray,
    kappa: float,
    first: int,
) -> tuple[FloatArray, FloatArray, FloatArray, int, int, int, int]:
    """The three arrays of `Mapped`, and then the two ends of its intervals and of its rates."""
    # a) The time spent in each interval before the expiry.
    size = vol.shape[1]
    # An option that expires today has the smile of the first instant.
    expiry = max(expiry, 10.0 * SAME_TIME)
    intervals = 1
    while intervals < len(vol) and knots[intervals] < expiry - SAME_TIME:
        intervals += 1
    first = min(first, intervals)
    durations = np.empty(intervals)
    for k in range(intervals):
        durations[k] = (expiry if k == intervals - 1 else knots[k + 1]) - knots[k]
    # b) The weights v = dS/dL, and the range of rates that S depends on.
    weights = np.zeros(size)
    low, high = size, 0
    for leg in range(len(slopes)):
        for i in range(size):
            if slopes[leg, i] != 0.0:
                low, high = min(low, i), max(high, i + 1)
                weights[i] = (
                    weights[i] + slopes[leg, i] * by_rate[2, i] if refined else frozen_weights[i]
                )
    swap = SwapInputs(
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
        links[:, low:high],
    )
    # c) Sum across the rates, and average over time.
    sums, kept = sum_across_rates(swap)
    ratios = np.ones(intervals) if refined else dispersion(swap, sums, kappa)
    values, seeds, by_kappa = average_over_time(durations, sums, ratios, kappa, refined, first)
    # d) The reverse sweep, once for each of level, slope and nu.
    by_parameter = np.zeros((3, 4, intervals - first, high - low))
    for output in range(3 if first < intervals else 0):
        pull_back(swap, sums, kept, seeds[output], by_parameter[output])
    return values, by_parameter, by_kappa, first, intervals, low, high
