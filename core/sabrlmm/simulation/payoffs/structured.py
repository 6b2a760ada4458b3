"""Structured swaps and notes that run to maturity, or until their coupons reach a target."""

from dataclasses import replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import Notice
from sabrlmm.products import CMS_TAIL, Target
from sabrlmm.products.coupons.base import Values, reached
from sabrlmm.simulation.estimates import Means, Tally
from sabrlmm.simulation.payoffs import life
from sabrlmm.simulation.payoffs.base import Payoff
from sabrlmm.simulation.payoffs.legs import Legs
from sabrlmm.simulation.payoffs.observer import Observed
from sabrlmm.simulation.results import SimulatedPrice

_PRICE, _UNDERLYING = range(2)
_REDEEMED = Notice(
    code="target_reached", detail="past coupons have reached the target, so the trade has ended"
)


class StructuredPayoff(Payoff):
    """The tally's totals are each flow, each period's chance of being the last, and the tail."""

    estimates = 2

    def __init__(self, legs: Legs) -> None:
        trade = legs.trade
        self.trade, self._legs = trade, legs
        self._scale = legs.size if trade.side == "receiver" else -legs.size
        self.averages = len(legs.payments) + len(legs.periods) + 1
        self.operations = legs.operations * (1 if trade.target is None else 3)

    def value(self, observed: Observed) -> Values:
        return self._scale * sum(self._flows(observed, self._legs.coupons(observed))[0])

    def _flows(self, observed: Observed, rates: list[Values]) -> tuple[list[Values], list[Values]]:
        """The flows, and the weight with which the trade ends at each period."""
        if self.trade.target is None:
            return self._legs.flows(observed, rates), []
        return self._to_target(observed, rates, self.trade.target)

    def _to_target(
        self, observed: Observed, rates: list[Values], target: Target
    ) -> tuple[list[Values], list[Values]]:
        legs = self._legs
        left: Values = target.level
        alive: list[Values] = [1.0]
        flows, endings = [], []
        for period, rate in zip(legs.periods, rates, strict=True):
            paid = coupon = rate * period.accrual
            if target.final_coupon == "capped":
                paid = np.minimum(paid, np.maximum(left, 0.0))
            if target.guaranteed and period is legs.periods[-1]:
                paid = np.maximum(paid, left)
            left = left - coupon
            before = alive[-1]
            alive.append(np.minimum(before, 1.0 - reached(-left, target.smoothing)))
            endings.append(before - alive[-1])
            amount = before * paid * period.notional
            if self.trade.form == "note":
                amount = amount + endings[-1] * period.notional + alive[-1] * period.repaid
            flows.append(0.0 if period.deflator is None else amount * observed[period.deflator])
        flows += [alive[flow.period] * flow.value(observed) for flow in legs.funding]
        return flows, endings

    def sample(self, values: FloatArray, tally: Tally) -> None:
        legs, count = self._legs, values.shape[1]
        rates = legs.coupons(values)
        flows, endings = self._flows(values, rates)
        total = sum(flows)
        tally.add(_PRICE, total, count)
        if endings:
            tally.add(_UNDERLYING, sum(legs.flows(values, rates)), count)
        for row, each in enumerate((*flows, *endings)):
            tally.add_total(row, each, count)
        if legs.has_tail:
            nearer = self._flows(values, legs.coupons(values, CMS_TAIL / 2))[0]
            tally.add_total(-1, sum(nearer) - total, count)

    def report(self, means: Means) -> SimulatedPrice:
        legs, scale = self._legs, self._scale
        flows, chances, tail = np.split(means.averages, [len(legs.payments), -1])
        price = means.estimate(_PRICE).scaled(scale)
        unpaid = legs.payments > 0
        result = SimulatedPrice(
            id=self.trade.id,
            pv=price.pv,
            std_error=price.std_error,
            tail_sensitivity=scale * float(tail[0]) if legs.has_tail else None,
            expected_life=legs.maturity,
            cash_flows=life.cash_flows(legs.market, legs.payments[unpaid], scale * flows[unpaid]),
            warnings=legs.warnings,
        )
        if self.trade.target is None:
            return result
        ends = np.array([period.terms.end for period in legs.periods])
        to_come = unpaid[: len(ends)]
        target = means.replicates[_PRICE] - means.replicates[_UNDERLYING]
        return replace(
            result,
            underlying=means.estimate(_UNDERLYING).scaled(scale),
            option=means.estimate_of(target).scaled(scale),
            exercise_probabilities=life.exercise_probabilities(ends[to_come], chances[to_come]),
            expected_life=life.expected_life(np.maximum(ends, 0.0), chances, legs.maturity),
            warnings=legs.warnings + ((_REDEEMED,) if chances[~to_come].any() else ()),
        )
