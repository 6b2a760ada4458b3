"""A right to enter linear legs, such as a Bermudan swaption's.

What exercise brings is then a portfolio of bonds, whose value is read off the curve as the holder
decides. That is quicker than following each flow, and leaves the rule far less to estimate.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from operator import itemgetter

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.paths.estimates import Means, Reported, Tally
from sabrlmm.paths.payoffs.flows import payments_reader
from sabrlmm.paths.payoffs.life import Life
from sabrlmm.paths.payoffs.observer import Observed, Observer
from sabrlmm.paths.payoffs.stopping import Calendar, Outcomes, StoppingPayoff, chosen
from sabrlmm.paths.results import Estimate, European, SimulatedPrice
from sabrlmm.products.contract import Contract, Exercise, Flow, Option
from sabrlmm.products.formula import Values
from sabrlmm.products.linear import linear_value
from sabrlmm.products.standard_swap import Entered, entered
from sabrlmm.views.tables import Rows

Reader = Callable[[Observed], Values]


def enters_linear_legs(contract: Contract, option: Option) -> bool:
    """Whether the right is to enter, and the curves alone value all that it brings."""
    flows = [*contract.flows, *(flow for each in option.exercises for flow in each.flows)]
    return option.enters and all(flow.line is not None for flow in flows)


class RightOnLinearLegs(StoppingPayoff):
    """A right whose exercise value is read off the path's curve at each decision.

    Its report also has the European option on each date, from the same paths.
    """

    has_underlying = False

    def __init__(self, contract: Contract, option: Option, observer: Observer) -> None:
        self._contract, self._option, self._observer = contract, option, observer
        exercises = option.exercises
        self._brought = [(*each.flows, *contract.switched(each)) for each in exercises]
        self._entered = [self._value(each.decision, k) for k, each in enumerate(exercises)]
        self._deferred = [self._value(each.decision, k) for k, each in enumerate(exercises[:-1], 1)]
        if option.settlement == "par_yield":
            self._entered = list(map(self._on_par_yield, exercises, self._entered))
            self._deferred = []
        self._payments = payments_reader(contract, observer)

        # Each payment: its time, the first and the last decision that lead to it, and its value.
        self._paid = [(e.effective_time, k, k, self._entered[k]) for k, e in enumerate(exercises)]
        if option.settlement == "physical":
            self._paid = self._physical_payments()
        self._life = Life(contract, observer.market, [time for time, *_ in self._paid])
        self.scale = option.sign * contract.size
        times = np.array([each.decision for each in exercises])
        self.calendar = Calendar(
            decisions=times,
            kept=np.zeros(len(times), dtype=np.int64),
            starts=times[:0],
            known=times[:0],
            last=float(times[-1]),
            maturity=contract.maturity,
            horizon=contract.maturity,
        )
        self.averages, self.operations = self._life.size, 3 * (len(times) + len(self._paid))
        self.estimates = len(times)

    def _value(self, time: float, exercise: int) -> Reader:
        """What reads our value at `time` of the flows that an exercise brings.

        A term rate that has fixed by then is read as it fixed.
        """
        observer, size = self._observer, self._contract.size
        portfolios, fixed = [], []
        for flow in self._brought[exercise]:
            constant, gearing, rate = flow.line or (0.0, 0.0, None)
            if rate is None or rate.compounded or rate.known > time - SAME_TIME or flow.discounted:
                portfolios.append(flow)
                continue
            weight = flow.spread_discount * flow.notional * flow.accrual / size
            bond = observer.bond(time, flow.payment)
            fixed.append((weight * constant, weight * gearing, observer.rate(rate, flow), bond))
        row = observer.flows(time, tuple(portfolios), size)

        def read(observed: Observed) -> Values:
            parts = (
                (a + b * rate(observed, np.inf)) * observed[bond] for a, b, rate, bond in fixed
            )
            return sum(parts, observed[row])

        return read

    def _on_par_yield(self, exercise: Exercise, physical: Reader) -> Reader:
        """The `physical` value, with the swap's annuity replaced by the cash annuity."""
        observer, time = self._observer, exercise.decision
        terms = entered(self._contract, exercise, observer.market)
        assert terms is not None  # as `resolve_legs` has checked
        floating = observer.flows(time, terms.floating, terms.size, floating_only=True)
        annuity = observer.annuity(time, terms.swap.fixed)
        bond = observer.bond(time, terms.settlement)

        def read(observed: Observed) -> Values:
            cash = terms.cash_annuity(observed[floating] / observed[annuity])
            return physical(observed) / observed[annuity] * cash * observed[bond]

        return read

    def _physical_payments(self) -> list[tuple[float, int, int, Reader]]:
        """The entered legs' payments, each valued at the last decision that can lead to it."""
        reach: dict[Flow, list[int]] = defaultdict(list)
        for k, flows in enumerate(self._brought):
            for flow in flows:
                reach[flow].append(k)
        groups: dict[tuple[float, int, int], list[Flow]] = defaultdict(list)
        for flow, decisions in reach.items():
            if flow.cash_flow_row is not None:
                groups[flow.payment, decisions[0], decisions[-1]].append(flow)
        exercises, size = self._option.exercises, self._contract.size
        return [
            (*key, itemgetter(self._observer.flows(exercises[key[2]].decision, tuple(flows), size)))
            for key, flows in sorted(groups.items())
        ]

    def outcomes(self, observed: Observed) -> Outcomes:
        def to_holder(read: Reader) -> Values:
            return read(observed) if self._option.sign > 0 else -read(observed)

        # Waiting is worth at least nothing, and at least the swap that starts one date later.
        floors = [np.maximum(to_holder(each), 0.0) for each in self._deferred]
        floors += [0.0] * (len(self._entered) - len(floors))
        return Outcomes(
            earned=[0.0], exercise_values=list(map(to_holder, self._entered)), floors=floors
        )

    def value(self, observed: Observed, stops: IntArray) -> Values:
        """As for any right, but with no need of the floors or of what was earned before."""
        entered = self._option.sign * self.entered(observed, stops)
        return self.scale * self.whole(observed, entered, 0.0)

    def entered(self, observed: Observed, stops: IntArray) -> Values:
        """What each path's exercise is worth to us as it is decided, for a size of 1."""
        return chosen(stops, [read(observed) for read in self._entered])

    def whole(self, observed: Observed, stopped: Values, never: Values) -> Values:
        return (
            stopped + self._option.sign * self._payments(observed)
            if self._contract.payments
            else stopped
        )

    def sample(self, values: FloatArray, outcomes: Outcomes, stops: IntArray, tally: Tally) -> None:
        count, dates = len(stops), len(self._entered)
        paid = [
            read(values) * ((stops <= last) if first == 0 else (stops >= first) & (stops <= last))
            for _, first, last, read in self._paid
        ]
        exercised = np.bincount(stops, minlength=dates + 1)[:dates] / count
        self._life.add(tally, count, paid=paid, exercised=exercised.tolist())
        for row, exercise_value in enumerate(outcomes.exercise_values):
            tally.add(row, np.maximum(exercise_value, 0.0), count)

    @cached_property
    def _underlying(self) -> tuple[float, Entered | None]:
        market, first = self._observer.market, self._option.exercises[0]
        legs = sum(linear_value(flow, market) for flow in self._brought[0] if flow.kind != "fee")
        return legs, entered(self._contract, first, market)

    def report(self, means: Means, whole: FloatArray, never: FloatArray) -> Reported:
        contract, (legs, swap) = self._contract, self._underlying
        price = means.estimate_of(whole).scaled(self.scale)
        europeans = [
            European(time=time, date=self._life.date(time), pv=each.pv, std_error=each.std_error)
            for k, time in enumerate(self.calendar.decisions.tolist())
            for each in [means.estimate(k).scaled(self.scale)]
        ]
        dearest = means.replicates[means.replicates.mean(axis=1).argmax()]
        switch = means.estimate_of(whole - self._life.payments_value / self.scale - dearest)
        result = SimulatedPrice(
            id=contract.id,
            pv=price.pv,
            std_error=price.std_error,
            forward=swap.forward if swap else None,
            annuity=swap.annuity if swap else None,
            strike=swap.strike if swap else None,
            underlying=Estimate(pv=legs, std_error=0.0),
            option=Estimate(pv=price.pv - self._life.payments_value, std_error=price.std_error),
            europeans=Rows(europeans),
            switch_value=switch.scaled(self.scale).estimate,
            warnings=contract.warnings,
        )
        return Reported(self._life.report(means.averages, result), price.residuals)
