"""Options on one swap rate, or on the spread between two, that pay once.

    value = notional x max(sign (S - strike), 0) x deflator

Each swap rate is capped at CMS_TAIL above today's forward, as in the formulas. `tail_sensitivity`
is the change in value if that distance is halved. The convexity is the mean of S under the
payment's measure, less its forward.
"""

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.paths.estimates import Means, Reported, Tally, is_constant
from sabrlmm.paths.payoffs.base import Payoff
from sabrlmm.paths.payoffs.implied import implied_vols, is_below_floor
from sabrlmm.paths.payoffs.observer import Observed, Observer
from sabrlmm.paths.results import SimulatedPrice
from sabrlmm.products import CMS_TAIL
from sabrlmm.products.formula import Values
from sabrlmm.products.shapes import (
    CmsShape,
)

_OUTER, _CONVEXITY, _SWAPS = range(3)


class CmsPayoff(Payoff):
    """Simulates the out-of-the-money side and the rate's convexity; parity gives the other side.

    The control variate is the underlying swaps at par, scaled to move as the payment does.
    """

    estimates, averages, operations = 3, 1, 30

    def __init__(self, trade: CmsShape, observer: Observer) -> None:
        self.trade, self._terms = trade, observer.cms.resolve(trade)
        terms, model, market = self._terms, observer.model, observer.market
        spread = len(trade.tenors) == 2
        self._swaps = [observer.swap(swap) for swap in terms.swaps]
        self._forwards = [observer.forward(swap) for swap in terms.swaps]
        self._deflator = observer.bond(terms.expiry, terms.payment)
        self._discount = float(market.discount_curve.discount(terms.payment))
        self._hedges = [
            sign * self._discount / market.annuity(swap)
            for sign, swap in zip((1.0, -1.0), terms.swaps, strict=False)
        ]
        self._outer_sign = 1.0 if terms.strike >= terms.forward else -1.0
        self._is_below_floor = not spread and is_below_floor(model, terms.strike)

    def _rate(self, observed: Observed, tail: float) -> Values:
        if not self._swaps:
            return self._terms.forward
        rates = [
            np.minimum(swap.rate(observed), observed[forward] + tail)
            for swap, forward in zip(self._swaps, self._forwards, strict=True)
        ]
        return rates[0] if len(rates) == 1 else rates[0] - rates[1]

    def _option(self, observed: Observed, rate: Values, sign: float) -> Values:
        return np.maximum(sign * (rate - self._terms.strike), 0.0) * observed[self._deflator]

    def value(self, observed: Observed) -> Values:
        rate = self._rate(observed, CMS_TAIL)
        return self.trade.notional * self._option(observed, rate, self._terms.sign)

    def sample(self, values: FloatArray, tally: Tally) -> None:
        terms, count = self._terms, values.shape[1]
        rate, nearer = self._rate(values, CMS_TAIL), self._rate(values, CMS_TAIL / 2)
        swaps = zip(self._hedges, self._swaps, terms.forwards, strict=False)
        tally.add(_OUTER, self._option(values, rate, self._outer_sign), count)
        tally.add(_CONVEXITY, (rate - terms.forward) * values[self._deflator], count)
        tally.add(_SWAPS, sum(size * swap.value(values, par) for size, swap, par in swaps), count)
        change = self._option(values, nearer, terms.sign) - self._option(values, rate, terms.sign)
        tally.add_total(0, change, count)

    def report(self, means: Means) -> Reported:
        terms, discount, notional = self._terms, self._discount, self.trade.notional
        convexity = means.estimate(_CONVEXITY, _SWAPS).pv / discount
        forward = terms.forward + convexity
        outer = price = means.option(_OUTER, _SWAPS)
        if terms.sign != self._outer_sign:
            linear = means.replicates[_CONVEXITY] + discount * (terms.forward - terms.strike)
            price = means.estimate_of(means.replicates[_OUTER] + terms.sign * linear, _SWAPS)
        (vols,) = implied_vols(
            forward,
            terms.strike,
            max(terms.expiry, 0.0),
            outer.pv / discount - max(self._outer_sign * (forward - terms.strike), 0.0),
            outer.std_error / discount,
            is_constant(means.replicates[_SWAPS]) | self._is_below_floor,
        )
        price = price.scaled(notional)
        result = SimulatedPrice(
            id=self.trade.id,
            pv=price.pv,
            std_error=price.std_error,
            forward=forward,
            annuity=discount,
            strike=terms.strike,
            normal_vol=vols.normal,
            normal_vol_std_error=vols.std_error,
            lognormal_vol=vols.lognormal,
            convexity=convexity,
            tail_sensitivity=notional * float(means.averages[0]),
            warnings=vols.warnings,
        )
        return Reported(result, price.residuals)
