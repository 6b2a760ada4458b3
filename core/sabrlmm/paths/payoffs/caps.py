"""Caps and floors on paths, on term or compounded rates.

With s = +1 for a cap and -1 for a floor, and each rate R deflated by its payment's bond,

    value = notional x sum over periods of accrual x max(s (R - strike), 0) x deflator

The same sum with no max is a swap. Its value today is known, so it is the control variate.
"""

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.formulas.caplets import Caplets
from sabrlmm.formulas.result import NO_LOGNORMAL_VOL
from sabrlmm.market.rates import ForwardRate
from sabrlmm.paths.estimates import Means, Reported, Tally
from sabrlmm.paths.payoffs.base import Payoff
from sabrlmm.paths.payoffs.observer import Observed, Observer
from sabrlmm.paths.results import SimulatedPrice
from sabrlmm.products.formula import Values
from sabrlmm.products.shapes import (
    CapShape,
)

_OPTION, _SWAP = range(2)


class CapPayoff(Payoff):
    """A cap or a floor. Its price is also reported as flat normal and lognormal vols."""

    estimates = 2

    def __init__(self, trade: CapShape, observer: Observer) -> None:
        self.trade, self._terms = trade, trade.on(observer.market)
        schedule = self._terms.schedule
        observer.model.require_within(float(schedule.end[-1]), "maturity")
        self._caplets = []
        for flow in trade.flows:
            (rate,) = flow.rates
            assert isinstance(rate, float | ForwardRate)
            deflator = observer.bond(flow.known, flow.payment)
            self._caplets.append((observer.rate(rate, flow), flow.accrual, deflator))
        self._market = observer.market
        self.operations = 12 * len(schedule)

    def _legs(self, observed: Observed) -> tuple[Values, Values]:
        """The option and the swap on its side, for a notional of 1."""
        option = swap = 0.0
        for rate, accrual, deflator in self._caplets:
            excess = rate(observed, np.inf) - self._terms.strike
            flow = excess * observed[deflator] * (self._terms.sign * accrual)
            option, swap = option + np.maximum(flow, 0.0), swap + flow
        return option, swap

    def value(self, observed: Observed) -> Values:
        return self.trade.notional * self._legs(observed)[0]

    def sample(self, values: FloatArray, tally: Tally) -> None:
        terms, count = self._terms, values.shape[1]
        option, swap = self._legs(values)
        tally.add(_OPTION, option, count)
        tally.add(_SWAP, swap - terms.sign * terms.annuity * (terms.forward - terms.strike), count)

    def report(self, means: Means) -> Reported:
        unit, caplets = means.option(_OPTION, _SWAP), Caplets.of(self._market, self._terms)
        price, time_value = unit.scaled(self.trade.notional), unit.pv - caplets.intrinsic
        vol, higher = (caplets.flat_vol(time_value + x, "normal") for x in (0.0, unit.std_error))
        lognormal_vol = caplets.flat_vol(time_value, "lognormal")
        result = SimulatedPrice(
            id=self.trade.id,
            pv=price.pv,
            std_error=price.std_error,
            forward=self._terms.forward,
            annuity=self._terms.annuity,
            strike=self._terms.strike,
            normal_vol=vol,
            normal_vol_std_error=None if vol is None or higher is None else higher - vol,
            lognormal_vol=lognormal_vol,
            warnings=(NO_LOGNORMAL_VOL,) if lognormal_vol is None else (),
        )
        return Reported(result, price.residuals)
