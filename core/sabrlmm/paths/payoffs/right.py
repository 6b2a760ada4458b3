"""Any contract with a right to cancel or to enter.

The two are one mechanism: to enter some flows is to hold them, and to cancel their opposite. So
the holder of either right earns a stream of flows until it stops. For a right to enter, that
stream is the opposite of the legs, and the value of never stopping is taken off at the end.
"""

from itertools import accumulate, pairwise

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.paths.estimates import Means, Reported, Tally
from sabrlmm.paths.payoffs.flows import Evaluated, PathFlows, payments_reader
from sabrlmm.paths.payoffs.life import Life
from sabrlmm.paths.payoffs.observer import Observed, Observer
from sabrlmm.paths.payoffs.stopping import Calendar, Outcomes, StoppingPayoff
from sabrlmm.paths.results import SimulatedPrice
from sabrlmm.products import CMS_TAIL
from sabrlmm.products.contract import Contract, Option
from sabrlmm.products.formula import Values


class RightPayoff(StoppingPayoff):
    """A contract with a right, followed flow by flow. Any coupon, target or barrier may
    be in it.
    """

    has_underlying = True

    def __init__(self, contract: Contract, option: Option, observer: Observer) -> None:
        self._contract, self._option = contract, option
        self._flows = flows = PathFlows(contract, observer)
        self._payments = payments_reader(contract, observer)
        self._life = Life(
            contract, observer.market, flows.payments, flows.terminations, flows.has_tail
        )
        self.scale, self.less_underlying = option.sign * contract.size, option.enters
        # Turns our value of a leg's flow into what the holder earns while it has not stopped.
        self._earns = -option.sign if option.enters else option.sign

        starts, self._periods = np.unique(
            [f.last_effective_time for f in contract.flows], return_inverse=True
        )
        effective_times = np.array([each.effective_time for each in option.exercises])
        kept = np.searchsorted(starts, effective_times - SAME_TIME)
        # The last decision that switches each flow, or -1.
        self._last = np.searchsorted(kept, self._periods, side="right") - 1
        ends = list(
            accumulate((len(e.flows) for e in option.exercises), initial=len(contract.flows))
        )
        self._own = [range(first, last) for first, last in pairwise(ends)]

        self.calendar = Calendar(
            decisions=np.array([each.decision for each in option.exercises]),
            kept=kept,
            starts=starts,
            known=flows.known(flows.leading),
            states_known=(flows.known(flows.counted), flows.terminations_known),
            coupons=[
                x
                for k in flows.leading
                if (x := contract.flows[k]).kind == "coupon" and x.line is None
            ],
            last=max(flows.seen),
            maturity=contract.maturity,
            horizon=max(contract.horizon, contract.maturity),
        )
        self.averages, self.operations = self._life.size, 2 * flows.operations

    def outcomes(self, observed: Observed) -> Outcomes:
        """The holder's flows summed by period, and what each exercise brings."""
        flows, sign = self._flows, self._option.sign
        evaluated = flows.evaluate(observed)
        by_period: list[Values] = [0.0] * len(self.calendar.starts)
        for period, value in zip(self._periods.tolist(), evaluated.values, strict=False):
            by_period[period] = by_period[period] + value
        exercise_values, later, is_open = list[Values](), list[Values](), list[Values]()
        for decision, own in zip(self.calendar.decisions.tolist(), self._own, strict=True):
            # Accrued interest is paid whatever is decided, so the rule need not explain it.
            known = {
                k for k in own if flows.seen[k] < decision + SAME_TIME and not flows.flows[k].coupon
            }
            for amounts, at_once in ((exercise_values, True), (later, False)):
                chosen = (k for k in own if (k in known) == at_once)
                amounts.append(sign * sum((evaluated.values[k] for k in chosen), 0.0))
            ended = np.searchsorted(self.calendar.states_known[1], decision + SAME_TIME)
            is_open.append(evaluated.alive[ended] > 0.0)
        return Outcomes(
            earned=list(
                accumulate(by_period, np.add if self._earns > 0 else np.subtract, initial=0.0)
            ),
            exercise_values=exercise_values,
            later=later,
            is_open=is_open,
            coupons=[evaluated.rates[k] for k in flows.leading],
            states=([evaluated.sums[k] for k in flows.counted], evaluated.alive[1:]),
            evaluated=evaluated,
        )

    def whole(self, observed: Observed, stopped: Values, never: Values) -> Values:
        value = stopped - never if self.less_underlying else stopped
        return (
            value + self._option.sign * self._payments(observed)
            if self._contract.payments
            else value
        )

    def sample(self, values: FloatArray, outcomes: Outcomes, stops: IntArray, tally: Tally) -> None:
        flows, evaluated = self._flows, outcomes.evaluated
        assert isinstance(evaluated, Evaluated)
        taken = [stops == k for k in range(len(self._own))]
        switched = {last: stops <= last for last in set(self._last.tolist())}
        paying = switched if self._option.enters else {k: ~each for k, each in switched.items()}
        masks = [paying[last] for last in self._last.tolist()]
        masks += [taken[k] for k, own in enumerate(self._own) for _ in own]
        paid = [value * mask for value, mask in zip(evaluated.values, masks, strict=True)]
        tail: Values = 0.0
        if flows.has_tail:
            nearer = flows.evaluate(values, CMS_TAIL / 2).values
            tail = sum(value * mask for value, mask in zip(nearer, masks, strict=True)) - sum(paid)
        # A termination event counts on the paths that no earlier exercise has stopped.
        ended = [
            (before - after) * (stops >= np.searchsorted(flows.ended_before, index, side="right"))
            for index, (before, after) in enumerate(pairwise(evaluated.alive))
        ]
        exercised = [taken[k] * evaluated.alive[n] for k, n in enumerate(flows.ended_before)]
        self._life.add(tally, len(stops), paid=paid, exercised=exercised, ended=ended, tail=tail)

    def report(self, means: Means, whole: FloatArray, never: FloatArray) -> Reported:
        option, size = self._option, self._contract.size
        payments = self._life.payments_value / size
        underlying = self._earns * never
        price = option.sign * whole
        right = price - payments - (0.0 if option.enters else underlying)
        pv, underlying_pv, right_pv = (
            means.estimate_of(each).scaled(size) for each in (price, underlying, right)
        )
        result = SimulatedPrice(
            id=self._contract.id,
            pv=pv.pv,
            std_error=pv.std_error,
            underlying=underlying_pv.estimate,
            option=right_pv.estimate,
            warnings=self._contract.warnings,
        )
        return Reported(self._life.report(means.averages, result), pv.residuals)
