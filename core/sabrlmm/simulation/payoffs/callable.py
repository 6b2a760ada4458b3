"""Any structured swap or note with a call right."""

from itertools import accumulate

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.products import CMS_TAIL, CallRight
from sabrlmm.products.coupons.base import Values
from sabrlmm.products.structured import ResolvedCalls
from sabrlmm.simulation.estimates import Means, Tally
from sabrlmm.simulation.payoffs import life
from sabrlmm.simulation.payoffs.legs import Legs
from sabrlmm.simulation.payoffs.observer import Observed, Observer
from sabrlmm.simulation.payoffs.stopping import Calendar, Outcomes, StoppingPayoff
from sabrlmm.simulation.results import Estimate, SimulatedPrice


class CallablePayoff(StoppingPayoff):
    """The tally's totals are each call's chance, each flow, each redemption, and the tail."""

    has_underlying = True

    def __init__(
        self, legs: Legs, call: CallRight, calls: ResolvedCalls, observer: Observer
    ) -> None:
        self.trade, self._legs = legs.trade, legs
        self._sign = 1.0 if call.party == "receiver" else -1.0
        self.scale = legs.size if call.party == self.trade.side else -legs.size
        kept = calls.first_cancelled - legs.first
        starts = np.array([period.terms.start for period in legs.periods])
        self._ends = starts[kept]
        # A called note repays with its last coupon.
        schedule = legs.terms.schedule
        self._repayments = np.append(schedule.start[0], schedule.payment)[calls.first_cancelled]
        self._redemptions = [
            (call.price * legs.periods[period].notional, observer.bond(time, payment))
            for time, payment, period in zip(calls.decision, self._repayments, kept, strict=True)
            if self.trade.form == "note"
        ]
        self._owners = [*range(len(legs.periods)), *(flow.period for flow in legs.funding)]
        self.calendar = Calendar(
            decisions=calls.decision,
            kept=kept,
            starts=starts,
            known=np.array([period.known for period in legs.periods]),
            maturity=legs.maturity,
            horizon=legs.horizon,
        )
        self.averages = len(kept) + len(legs.payments) + len(self._redemptions) + 1
        self.operations = 2 * legs.operations

    def outcomes(self, observed: Observed) -> Outcomes:
        rates = self._legs.coupons(observed)
        flows = self._legs.flows(observed, rates)
        by_period = flows[: len(rates)]
        for period, flow in zip(self._owners[len(rates) :], flows[len(rates) :], strict=True):
            by_period[period] = by_period[period] + flow
        earned = accumulate(by_period, np.add if self._sign > 0 else np.subtract, initial=0.0)
        payouts = [self._sign * amount * observed[row] for amount, row in self._redemptions]
        return Outcomes(
            earned=list(earned),
            payouts=payouts or [0.0] * len(self._ends),
            coupons=rates,
            flows=flows,
        )

    def sample(self, values: FloatArray, outcomes: Outcomes, stops: IntArray, tally: Tally) -> None:
        legs, calls, count = self._legs, len(self._ends), len(stops)
        tally.totals[:calls] += np.bincount(stops, minlength=calls + 1)[:calls]
        periods_paid = np.append(self.calendar.kept, len(legs.periods))[stops]
        paid = [periods_paid > period for period in range(len(legs.periods))]
        flows: list[Values] = [
            flow * paid[period] for flow, period in zip(outcomes.flows, self._owners, strict=True)
        ]
        for k, (amount, row) in enumerate(self._redemptions):
            flows.append(amount * values[row] * (stops == k))
        for row, flow in enumerate(flows, calls):
            tally.add_total(row, flow, count)
        if legs.has_tail:
            nearer = legs.coupons(values, CMS_TAIL / 2)
            for k, period in enumerate(legs.periods):
                if period.deflator is not None:
                    change = (nearer[k] - outcomes.coupons[k]) * values[period.deflator] * paid[k]
                    tally.add_total(-1, change * (period.accrual * period.notional), count)

    def report(self, means: Means, price: Estimate, underlying: Estimate) -> SimulatedPrice:
        legs, ours = self._legs, self.scale * self._sign
        chances, flows, tail = np.split(means.averages, [len(self._ends), -1])
        payments = np.append(legs.payments, self._repayments[: len(self._redemptions)])
        unpaid = np.append(legs.payments > 0, np.ones(len(self._redemptions), dtype=bool))
        return SimulatedPrice(
            id=self.trade.id,
            pv=price.pv,
            std_error=price.std_error,
            tail_sensitivity=ours * float(tail[0]) if legs.has_tail else None,
            underlying=underlying,
            exercise_probabilities=life.exercise_probabilities(self.calendar.decisions, chances),
            expected_life=life.expected_life(self._ends, chances, legs.maturity),
            cash_flows=life.cash_flows(legs.market, payments[unpaid], ours * flows[unpaid]),
            warnings=legs.warnings,
        )
