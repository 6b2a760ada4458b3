"""The Bermudan swaption."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.market import Market, Schedule
from sabrlmm.model.claims import Claim, annuity_claim, floating_claim
from sabrlmm.products import BermudanSwaption
from sabrlmm.products.bermudan import ResolvedBermudan
from sabrlmm.simulation.estimates import Means, Tally
from sabrlmm.simulation.payoffs import life
from sabrlmm.simulation.payoffs.implied import barrier_notices
from sabrlmm.simulation.payoffs.observer import Observed, Observer
from sabrlmm.simulation.payoffs.stopping import Calendar, Outcomes, StoppingPayoff
from sabrlmm.simulation.results import Estimate, SimulatedPrice


@dataclass(frozen=True, kw_only=True)
class _Flow:
    """A net payment that is made on exercise at any of the decisions `first` to `last`."""

    payment: float
    first: int
    last: int
    row: int


class BermudanPayoff(StoppingPayoff):
    has_underlying = False

    def __init__(self, trade: BermudanSwaption, observer: Observer) -> None:
        self.trade, self._market = trade, observer.market
        self._terms = terms = trade.resolve(observer.market)
        swaps = terms.swaps
        maturity = float(swaps[0].fixed.end[-1])
        observer.model.require_within(maturity, "maturity")
        times = np.array([swap.expiry for swap in swaps])

        def swap_row(time: float, k: int) -> int:
            make = partial(_net, self._market, terms, swaps[k].floating, swaps[k].fixed)
            return observer.claim(time, (id(self), k), make)

        self._entered = [swap_row(time, k) for k, time in enumerate(times)]
        self._deferred = [swap_row(time, k + 1) for k, time in enumerate(times[:-1])]
        self._flows = self._observe_flows(observer, times)
        self._warnings = barrier_notices(observer.model, terms.strike)
        self.scale = trade.notional
        self.calendar = Calendar(
            decisions=times,
            kept=np.zeros(len(times), dtype=np.int64),
            starts=times[:0],
            known=times[:0],
            maturity=maturity,
            horizon=maturity,
        )
        self.averages = len(times) + len(self._flows)
        self.operations = len(times) + 3 * len(self._flows)

    def _observe_flows(self, observer: Observer, times: FloatArray) -> list[_Flow]:
        """Each payment is valued at the last decision that can lead to it."""
        swaps = self._terms.swaps
        reach: dict[tuple[int, float, float], list[int]] = defaultdict(list)
        for k, swap in enumerate(swaps):
            for leg, schedule in enumerate((swap.floating, swap.fixed)):
                for start, paid in zip(
                    schedule.start.tolist(), schedule.payment.tolist(), strict=True
                ):
                    reach[leg, round(start, 9), round(paid, 9)].append(k)
        groups: dict[tuple[float, int, int], set[int]] = defaultdict(set)
        for (leg, _, payment), decisions in reach.items():
            groups[payment, decisions[0], decisions[-1]].add(leg)
        flows: list[_Flow] = []
        for (payment, first, last), legs in sorted(groups.items()):
            floating, fixed = (
                schedule[(np.abs(schedule.payment - payment) < 1e-8) & (leg in legs)]
                for leg, schedule in enumerate((swaps[last].floating, swaps[last].fixed))
            )
            make = partial(_net, self._market, self._terms, floating, fixed)
            row = observer.claim(times[last], (id(self), "flow", len(flows)), make)
            flows.append(_Flow(payment=payment, first=first, last=last, row=row))
        return flows

    def outcomes(self, observed: Observed) -> Outcomes:
        # Waiting is worth at least nothing, and at least the swap that starts one date later.
        floors = [np.maximum(observed[row], 0.0) for row in self._deferred]
        payouts = [observed[row] for row in self._entered]
        return Outcomes(earned=[0.0], payouts=payouts, floors=[*floors, 0.0])

    def sample(self, values: FloatArray, outcomes: Outcomes, stops: IntArray, tally: Tally) -> None:
        dates = len(self._entered)
        tally.totals[:dates] += np.bincount(stops, minlength=dates + 1)[:dates]
        for place, flow in enumerate(self._flows, dates):
            paid = (
                stops <= flow.last
                if flow.first == 0
                else (stops >= flow.first) & (stops <= flow.last)
            )
            tally.add_total(place, values[flow.row] * paid, len(stops))

    def report(self, means: Means, price: Estimate, underlying: Estimate) -> SimulatedPrice:
        terms, times = self._terms, self.calendar.decisions
        chances, flows = np.split(means.averages, [len(times)])
        swap = terms.sign * terms.annuity * (terms.forward - terms.strike)
        return SimulatedPrice(
            id=self.trade.id,
            pv=price.pv,
            std_error=price.std_error,
            forward=terms.forward,
            annuity=terms.annuity,
            strike=terms.strike,
            underlying=Estimate(pv=self.scale * swap, std_error=0.0),
            exercise_probabilities=life.exercise_probabilities(times, chances),
            expected_life=life.expected_life(times, chances, self.calendar.maturity),
            cash_flows=life.cash_flows(
                self._market, [flow.payment for flow in self._flows], self.scale * flows
            ),
            warnings=self._warnings,
        )


def _net(market: Market, terms: ResolvedBermudan, floating: Schedule, fixed: Schedule) -> Claim:
    legs = floating_claim(market, floating) - terms.strike * annuity_claim(market, fixed)
    return terms.sign * legs
