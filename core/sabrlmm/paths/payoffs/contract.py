"""A contract with no exercise right, valued as the sum of its deflated flows.

`ContractPayoff` gives the price. `FlowReport` gives the expected rate of each coupon of any
contract, for the list of flows that a request may ask for.
"""

from dataclasses import replace
from itertools import pairwise

from sabrlmm._arrays import FloatArray
from sabrlmm.formulas.contracts import listed_flows
from sabrlmm.formulas.result import DatedFlow
from sabrlmm.paths.estimates import Means, Reported, Tally
from sabrlmm.paths.payoffs.base import Payoff
from sabrlmm.paths.payoffs.flows import PathFlows, payments_reader
from sabrlmm.paths.payoffs.life import Life
from sabrlmm.paths.payoffs.observer import Observed, Observer
from sabrlmm.paths.results import SimulatedPrice
from sabrlmm.products import CMS_TAIL
from sabrlmm.products.contract import Contract
from sabrlmm.products.formula import Values

_PRICE, _UNDERLYING = range(2)


class ContractPayoff(Payoff):
    """A trade that runs to maturity, or until a target or a barrier ends it.

    If it can end early, it is valued once more as if it could not, which gives its `underlying`.
    """

    estimates = 2

    def __init__(self, contract: Contract, observer: Observer) -> None:
        self._contract, self._flows = contract, PathFlows(contract, observer)
        self._payments, flows = payments_reader(contract, observer), self._flows
        self._life = Life(
            contract, observer.market, flows.payments, flows.terminations, flows.has_tail
        )
        self.averages = self._life.size
        self.operations = flows.operations * (2 if flows.terminations else 1)

    def value(self, observed: Observed) -> Values:
        flows = self._flows.evaluate(observed).values
        return self._contract.size * sum(flows, self._payments(observed))

    def sample(self, values: FloatArray, tally: Tally) -> None:
        flows, count, payments = self._flows, values.shape[1], self._payments(values)
        evaluated = flows.evaluate(values)
        total, tail = sum(evaluated.values), 0.0
        tally.add(_PRICE, total + payments, count)
        if flows.terminations:
            tally.add(_UNDERLYING, sum(flows.evaluate(values, ends=False).values, payments), count)
        if flows.has_tail:
            tail = sum(flows.evaluate(values, CMS_TAIL / 2).values) - total
        ended = [before - after for before, after in pairwise(evaluated.alive)]
        self._life.add(tally, count, paid=evaluated.values, ended=ended, tail=tail)

    def report(self, means: Means) -> Reported:
        size = self._contract.size
        price = means.estimate(_PRICE).scaled(size)
        result = SimulatedPrice(
            id=self._contract.id,
            pv=price.pv,
            std_error=price.std_error,
            warnings=self._contract.warnings,
        )
        if self._flows.terminations:
            termination = means.replicates[_PRICE] - means.replicates[_UNDERLYING]
            result = replace(
                result,
                underlying=means.estimate(_UNDERLYING).scaled(size).estimate,
                option=means.estimate_of(termination).scaled(size).estimate,
            )
        return Reported(self._life.report(means.averages, result), price.residuals)


class FlowReport:
    """Lists a contract's expected flows, as if it had no right and could not end early.

    Only the legs that the curves alone do not value are simulated, each on a notional of 1.
    """

    estimates = 0

    def __init__(self, contract: Contract, observer: Observer) -> None:
        self._contract, self._market = contract, observer.market
        stubs = contract.stubs
        legs = {flow.leg for flow in (*contract.flows, *stubs) if flow.line is None}
        self._coupons = [f for f in (*contract.flows, *stubs) if f.leg in legs and f.coupon]
        units = tuple(replace(f, notional=1.0, spread_discount=1.0) for f in self._coupons)
        self._flows = PathFlows(Contract(id=None, flows=units), observer)
        self.averages, self.operations = len(units), self._flows.operations

    def sample(self, values: FloatArray, tally: Tally) -> None:
        for row, value in enumerate(self._flows.evaluate(values).values):
            tally.add_total(row, value, values.shape[1])

    def report(self, means: Means) -> tuple[DatedFlow, ...]:
        rates = {
            flow: value / (flow.accrual * float(self._market.discount_curve.discount(flow.payment)))
            if flow.accrual
            else 0.0
            for flow, value in zip(self._coupons, means.averages.tolist(), strict=True)
            if flow.line is None
        }
        return listed_flows(self._contract, self._market, rates)
