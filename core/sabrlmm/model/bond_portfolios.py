"""Linear instruments as portfolios of zero bonds. Every rate is a ratio of two.

With P(t, T) the discount bond, a portfolio's value at time t is

    sum_k values[k] * P(t, times[k]) / P(0, times[k])

A floating coupon is long the bond at its start and short the one at its end. The basis between the
curves is deterministic, so it only scales the `values`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.market import Market, Schedule, SwapSchedule
from sabrlmm.market.indices import OWN


@dataclass(frozen=True, kw_only=True, eq=False)
class BondPortfolio:
    """Piece k is worth `values[k]` today, and moves as the bond maturing at `times[k]`."""

    times: FloatArray
    values: FloatArray

    @property
    def value(self) -> float:
        """Today's present value."""
        return float(self.values.sum())

    def __add__(self, other: "BondPortfolio") -> "BondPortfolio":
        return BondPortfolio(
            times=np.concatenate((self.times, other.times)),
            values=np.concatenate((self.values, other.values)),
        )

    def __mul__(self, factor: float) -> "BondPortfolio":
        return BondPortfolio(times=self.times, values=self.values * factor)

    __rmul__ = __mul__

    def __neg__(self) -> "BondPortfolio":
        return self * -1.0

    def __sub__(self, other: "BondPortfolio") -> "BondPortfolio":
        return self + -other


def zero_bonds(market: Market, times: ArrayLike, amounts: ArrayLike = 1.0) -> BondPortfolio:
    """Known `amounts`, paid at `times`."""
    payments = np.atleast_1d(np.asarray(times, dtype=np.float64))
    amounts = np.asarray(amounts, dtype=np.float64)
    return BondPortfolio(times=payments, values=amounts * market.discount_curve.discount(payments))


def annuity_bonds(market: Market, schedule: Schedule, notionals: ArrayLike = 1.0) -> BondPortfolio:
    """A fixed leg that pays a rate of 1."""
    return zero_bonds(market, schedule.payment, schedule.accrual * np.asarray(notionals))


def floating_leg_bonds(
    market: Market,
    schedule: Schedule,
    notionals: ArrayLike = 1.0,
    compounded: bool | None = None,
    index: str | None = None,
) -> BondPortfolio:
    """A floating leg's unpaid coupons: long a bond at each start, and short one at each end.

    Past fixings scale the first bond. The basis between the curves is a deterministic factor, and
    so is the discounting over a payment lag.
    """
    starts, growth = schedule.start, np.ones(len(schedule))
    if len(schedule) and schedule.fixing[0] <= 0 and index is None:
        accrued = market.accrued(schedule, compounded)
        starts, growth = accrued.resume, accrued.growth
    projection = market.index_curve(index or OWN)
    growth = growth * projection.discount(starts) / projection.discount(schedule.end)
    paid = zero_bonds(market, schedule.payment, notionals).values
    return BondPortfolio(
        times=np.concatenate((starts, schedule.end)), values=np.concatenate((paid * growth, -paid))
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class SwapRate:
    """The rate `floating / annuity`, fixed at `expiry`."""

    expiry: float
    floating: BondPortfolio
    annuity: BondPortfolio

    @property
    def forward(self) -> float:
        return self.floating.value / self.annuity.value

    @property
    def tenor(self) -> float:
        """Years from the start of the first floating period to the end of the last."""
        return float(self.floating.times[-1] - self.floating.times[0])


def swap_rate(market: Market, swap: SwapSchedule) -> SwapRate:
    return SwapRate(
        expiry=swap.expiry,
        floating=floating_leg_bonds(market, swap.floating, swap.notionals, index=swap.index),
        annuity=annuity_bonds(market, swap.fixed),
    )
