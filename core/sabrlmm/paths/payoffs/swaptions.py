"""European swaptions on paths.

    value = notional x max(sign (floating leg - strike x annuity), 0)

Both legs are deflated values at the expiry. The swap at the same strike is the control variate. A
book may hold thousands of swaptions, so they are all sampled in one compiled pass.
"""

from collections.abc import Sequence

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import vectorised
from sabrlmm.paths.estimates import Means, Reported, Tally, add_by_replicate, is_constant
from sabrlmm.paths.payoffs.implied import implied_vols, is_below_floor
from sabrlmm.paths.payoffs.observer import Observed, Observer
from sabrlmm.paths.results import SimulatedPrice
from sabrlmm.products.formula import Values
from sabrlmm.products.shapes import (
    SwaptionShape,
)


class SwaptionPayoff:
    operations = 4

    def __init__(self, trade: SwaptionShape, observer: Observer) -> None:
        self.trade, self.terms = trade, trade.on(observer.market)
        observer.model.require_within(float(self.terms.swap.fixed.end[-1]), "tenor")
        self.rows = observer.swap(self.terms.swap)
        self.is_below_floor = is_below_floor(observer.model, self.terms.strike)

    def value(self, observed: Observed) -> Values:
        swap = self.terms.sign * self.rows.value(observed, self.terms.strike)
        return self.trade.notional * np.maximum(swap, 0.0)


class SwaptionBook:
    """Simulates the out-of-the-money side of each strike, and adds intrinsic value by parity.

    The tally has a row for each distinct leg, and then one for each swaption.
    """

    averages = 0

    def __init__(self, payoffs: Sequence[SwaptionPayoff]) -> None:
        self._payoffs = payoffs
        self._rows = np.array([(each.rows.floating, each.rows.annuity) for each in payoffs])
        self._legs, self._leg_indices = np.unique(self._rows, return_inverse=True)
        self._order = np.lexsort(self._rows.T)  # an underlying stays in cache for all its strikes
        terms = [each.terms for each in payoffs]
        self._forward, self._annuity, self._strike, self._sign, self._expiry = np.array(
            [
                (each.forward, each.annuity, each.strike, each.sign, each.swap.expiry)
                for each in terms
            ]
        ).T.copy()
        self._outer_sign = np.where(self._strike >= self._forward, 1.0, -1.0)
        self.estimates = len(self._legs) + len(payoffs)
        self.operations = self.estimates // 4

    def sample(self, values: FloatArray, tally: Tally) -> None:
        options = self._order, self._rows, self._strike, self._outer_sign
        _sample(tally.sums, np.ascontiguousarray(values), self._legs, *options)

    def reports(self, means: Means) -> list[Reported]:
        forward, annuity, strike = self._forward, self._annuity, self._strike
        floating, fixed = means.replicates[self._leg_indices.T]
        swap = floating - strike[:, None] * fixed - (annuity * (forward - strike))[:, None]
        value, residuals = means.options(means.replicates[len(self._legs) :], swap)
        error = np.linalg.norm(residuals, axis=1)
        certain = is_constant(swap) | [each.is_below_floor for each in self._payoffs]
        vols = implied_vols(
            forward, strike, self._expiry, value / annuity, error / annuity, certain
        )
        value = value + annuity * np.maximum(self._sign * (forward - strike), 0.0)
        prices = [
            SimulatedPrice(
                id=payoff.trade.id,
                pv=payoff.trade.notional * pv,
                std_error=abs(payoff.trade.notional) * std_error,
                forward=payoff.terms.forward,
                annuity=payoff.terms.annuity,
                strike=payoff.terms.strike,
                normal_vol=vol.normal,
                normal_vol_std_error=vol.std_error,
                lognormal_vol=vol.lognormal,
                warnings=vol.warnings,
            )
            for payoff, pv, std_error, vol in zip(
                self._payoffs, value.tolist(), error.tolist(), vols, strict=True
            )
        ]
        residuals *= [[payoff.trade.notional] for payoff in self._payoffs]
        return list(map(Reported, prices, residuals))


@vectorised
def _sample(
    sums: FloatArray,
    values: FloatArray,
    legs: IntArray,
    order: IntArray,
    rows: IntArray,
    strikes: FloatArray,
    signs: FloatArray,
) -> None:
    for index in range(len(legs)):
        add_by_replicate(sums[index], values[legs[index]])
    paid = np.empty(values.shape[1])
    for option in order:
        floating, annuity = values[rows[option, 0]], values[rows[option, 1]]
        strike, sign = strikes[option], signs[option]
        for path in range(len(paid)):
            swap = sign * (floating[path] - strike * annuity[path])
            paid[path] = 0.0 if swap < 0.0 else swap  # in this order a NaN stays a NaN
        add_by_replicate(sums[len(legs) + option], paid)
