"""Zero bonds and swaps on paths.

The curves give their values exactly. They take no control variate here, so their simulated prices
test the paths themselves.
"""

from sabrlmm._arrays import FloatArray
from sabrlmm.paths.estimates import Means, Reported, Tally
from sabrlmm.paths.payoffs.base import Payoff
from sabrlmm.paths.payoffs.observer import Observed, Observer
from sabrlmm.paths.results import SimulatedPrice
from sabrlmm.products.formula import Values
from sabrlmm.products.shapes import BondShape, SwapShape


class _LinearPayoff(Payoff):
    def sample(self, values: FloatArray, tally: Tally) -> None:
        tally.add(0, self.value(values), values.shape[1])


class BondPayoff(_LinearPayoff):
    def __init__(self, trade: BondShape, observer: Observer) -> None:
        self.trade = trade
        payment = trade.on(observer.market)
        observer.model.require_within(payment, "maturity")
        self._deflator = observer.bond(payment, payment)

    def value(self, observed: Observed) -> Values:
        return self.trade.notional * observed[self._deflator]

    def report(self, means: Means) -> Reported:
        price = means.estimate(0)
        result = SimulatedPrice(id=self.trade.id, pv=price.pv, std_error=price.std_error)
        return Reported(result, price.residuals)


class SwapPayoff(_LinearPayoff):
    """A swap, valued on each path's curve as it starts."""

    def __init__(self, trade: SwapShape, observer: Observer) -> None:
        self.trade, self._terms = trade, trade.on(observer.market)
        observer.model.require_within(float(self._terms.swap.fixed.end[-1]), "maturity")
        self._rows = observer.swap(self._terms.swap)

    def value(self, observed: Observed) -> Values:
        terms = self._terms
        return self.trade.notional * terms.sign * self._rows.value(observed, terms.strike)

    def report(self, means: Means) -> Reported:
        price, terms = means.estimate(0), self._terms
        result = SimulatedPrice(
            id=self.trade.id,
            pv=price.pv,
            std_error=price.std_error,
            forward=terms.forward,
            annuity=terms.annuity,
            strike=terms.strike,
        )
        return Reported(result, price.residuals)
