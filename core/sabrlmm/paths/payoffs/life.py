"""The report on a trade's life: the chance that it ends on each date, and its expected flows.

    expected life = maturity - sum over events of chance x (maturity - the event's time)

The events are its exercises and its termination events. Their chances are means over the paths, and
so are under the simulation's spot measure.
"""

import datetime
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import Notice
from sabrlmm.market import Market
from sabrlmm.paths.estimates import Tally
from sabrlmm.paths.payoffs.flows import TerminationEvent
from sabrlmm.paths.results import CashFlow, ExerciseProbability, SimulatedPrice
from sabrlmm.products.contract import Contract
from sabrlmm.products.formula import Values
from sabrlmm.products.linear import linear_value
from sabrlmm.views.tables import Rows

_ENDED = {
    True: Notice(
        code="target_reached", detail="past coupons have reached the target, so the trade has ended"
    ),
    False: Notice(
        code="knocked_out", detail="a past fixing has reached the barrier, so the trade has ended"
    ),
}


class Life:
    """Keeps a payoff's totals, and adds what they show to its price.

    The totals are the chance of each exercise and of each termination event, the value of each of
    `payments`, and the change in value under the shorter CMS tail.
    """

    def __init__(
        self,
        contract: Contract,
        market: Market,
        payments: Sequence[float],
        terminations: Sequence[TerminationEvent] = (),
        has_tail: bool = False,
    ) -> None:
        self._contract, self._market, self._has_tail = contract, market, has_tail
        self._payments, self._terminations = np.array(payments), terminations
        self.payments_value = sum(linear_value(flow, market) for flow in contract.payments)
        self._exercises = contract.option.exercises if contract.option else ()
        first, second, third = np.cumsum([len(self._exercises), len(terminations), len(payments)])
        self._exercised, self._ended = slice(0, first), slice(first, second)
        self._paid, self._tail, self.size = slice(second, third), int(third), int(third) + 1

    def add(
        self,
        tally: Tally,
        count: int,
        *,
        paid: Sequence[Values],
        exercised: Sequence[Values] = (),
        ended: Sequence[Values] = (),
        tail: Values = 0.0,
    ) -> None:
        for row, values in enumerate((*exercised, *ended, *paid, tail)):
            tally.add_total(row, values, count)

    def report(self, averages: FloatArray, price: SimulatedPrice) -> SimulatedPrice:
        contract, size = self._contract, self._contract.size
        enters = contract.option is not None and contract.option.enters
        # Each event as the time at which it is reported, the time the trade ends, and its chance.
        events = [
            (each.decision, each.decision if enters else each.effective_time, chance)
            for each, chance in zip(
                self._exercises, averages[self._exercised].tolist(), strict=True
            )
        ]
        terminations = list(zip(self._terminations, averages[self._ended].tolist(), strict=True))
        shortened = sum(c * (contract.maturity - max(each.time, 0.0)) for each, c in terminations)
        shortened += sum(chance * (contract.maturity - end) for _, end, chance in events)
        events += [(each.time, each.time, chance) for each, chance in terminations if not each.over]
        chances = Rows(
            ExerciseProbability(time=time, probability=chance, date=self.date(time))
            for time, _, chance in sorted(events)
        )
        past = {
            _ENDED[each.is_target]: None for each, chance in terminations if each.over and chance
        }
        return replace(
            price,
            tail_sensitivity=size * float(averages[self._tail]) if self._has_tail else None,
            exercise_probabilities=chances if events or terminations else None,
            expected_life=contract.maturity - shortened,
            cash_flows=self._cash_flows(size * averages[self._paid]),
            warnings=(*price.warnings, *past),
        )

    def _cash_flows(self, values: FloatArray) -> tuple[CashFlow, ...]:
        """Present values, netted by payment date."""
        fixed = self._contract.payments
        payments = np.append(self._payments, [flow.payment for flow in fixed])
        values = np.append(values, [linear_value(flow, self._market) for flow in fixed])
        times, indices = np.unique(np.round(payments[payments > 0], 9), return_inverse=True)
        netted = np.bincount(indices, values[payments > 0], len(times))
        amounts = netted / self._market.discount_curve.discount(times)
        rows = zip(times.tolist(), amounts.tolist(), netted.tolist(), strict=True)
        return Rows(CashFlow(time=t, amount=x, pv=pv, date=self.date(t)) for t, x, pv in rows)

    def date(self, time: float) -> datetime.date | None:
        return None if self._market.as_of is None else self._market.date(time)
