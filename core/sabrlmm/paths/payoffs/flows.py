"""A contract's flows on paths, as far as any target or knock-out lets them run.

A flow's deflated value is

    alive x spread_discount x (amount + notional x accrual x rate) x deflator

`alive` is the weight that the termination events before the flow leave: 1 while the trade runs, and
0 once it has ended. A flow's `balance` is paid on the weight that is lost before the next flow of
its kind. The deflator is the payment's bond, read as soon as the flow's amount is known. A linear
floating coupon is instead read off the path's curve, as a bond portfolio.

`PathFlows.evaluate` finds the coupons' rates, then the weights, and then the values.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.schedule import SwapSchedule
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.paths.payoffs.observer import Observed, Observer, RateReader
from sabrlmm.products import CMS_TAIL, Target
from sabrlmm.products.contract import PAID_ON_TIME, Contract, Flow, Rate, last_known
from sabrlmm.products.coupons.base import CouponsMissed, CouponsSoFar
from sabrlmm.products.formula import Values, reached


class TerminationEvent(NamedTuple):
    """A date on which a target or a barrier may end the trade.

    Whether it does is `known` no later than `effective_time`, from which flows stop. It is reported
    at `time`, and is `over` if it lies wholly in the past.
    """

    effective_time: float
    known: float
    time: float
    over: bool
    # The index of the coupon that may reach the target, or else of the barrier's check.
    number: int
    is_target: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluated:
    """A contract's flows on a batch of paths.

    By flow: its coupon's annual `rates` where those were needed, its leg's `sums` of rate x accrual
    up to it, and its deflated `values`. `alive[n]` is the weight left after the first n termination
    events.
    """

    rates: Sequence[Values]
    sums: Sequence[Values]
    values: Sequence[Values]
    alive: Sequence[Values]


@dataclass(frozen=True, kw_only=True, slots=True)
class _Rows:
    """The observations that one flow reads: a `portfolio` if the curve values it, or else `readers`
    of its rates and the `bond` of its payment.
    """

    readers: Sequence[RateReader | None] | None
    bond: int | None
    portfolio: int | None
    # The number of termination events before the flow, and before the next of its kind on its leg.
    before: int
    after: int


class _Past(NamedTuple):
    """What a leg remembers: its last rate, its sum of rate x accrual, and what it has missed."""

    previous: Values = 0.0
    so_far: Values = 0.0
    missed: Values = 0.0

    def answer(self, asked: Rate, accrual: float) -> Values:
        return self.missed / (accrual or 1.0) if isinstance(asked, CouponsMissed) else self.so_far

    def after(self, flow: Flow, rate: Values) -> "_Past":
        missed = self.missed
        for asked in flow.rates[-1:]:
            if isinstance(asked, CouponsMissed):
                missed = missed + (asked.full_rate - rate) * flow.accrual
        return _Past(rate, self.so_far + rate * flow.accrual, missed)


class PathFlows:
    """Evaluates a contract's flows, for a largest notional of 1. Its `size` scales them back.

    `flows` are the contract's own, and then each exercise's in turn. `seen` has the time at which
    each is valued.
    """

    def __init__(self, contract: Contract, observer: Observer) -> None:
        self.contract, self._observer, self._is_linear = contract, observer, contract.is_linear
        exercises = contract.option.exercises if contract.option else ()
        self.flows = [*contract.flows, *(flow for each in exercises for flow in each.flows)]
        self._counted = contract.target.leg if contract.target else None
        self._deferring = {f.leg for f in self.flows if f.releases is not None}
        self.remembering = {f.leg for f in contract.flows if f.coupon and f.coupon.reads_past}
        self.remembering |= self._deferring
        self.terminations = sorted(self._terminations())
        self._effective_times = [each.effective_time - SAME_TIME for each in self.terminations]
        self._known = np.maximum.accumulate([0.0, *(each.known for each in self.terminations)])
        self._barrier_observations = [
            [self._reader(r, None) for r in each.rates] for each in contract.barrier_observations
        ]

        self.seen: list[float] = []
        self._rows: list[_Rows] = []
        for flow, following in zip(contract.flows, self._following_starts(), strict=True):
            decided = [
                each.decision for each in exercises if flow.is_switched_by(each.effective_time)
            ]
            self._observe(flow, max(decided, default=0.0), flow.latest_start, following)
        # The number of termination events that come before each exercise takes effect.
        self.ended_before: list[int] = []
        for each in exercises:
            latest_start = min(
                (flow.latest_start for flow in contract.switched(each)), default=each.effective_time
            )
            latest_start = (
                each.effective_time if contract.option and contract.option.accrues else latest_start
            )
            self.ended_before.append(bisect_right(self._effective_times, latest_start))
            for flow in each.flows:
                self._observe(flow, each.decision, latest_start, latest_start)

        # Those that can never be made are put in the past, where reports leave them out.
        read = zip(self.flows, self._rows, strict=True)
        self.payments = [
            f.payment * (r.bond is not None or r.portfolio is not None) for f, r in read
        ]

        groups = [f.rates for f in self.flows] + [
            observation.rates for observation in contract.barrier_observations
        ]
        self.has_tail = any(isinstance(rate, SwapSchedule) for rates in groups for rate in rates)
        reads = sum(1 + len(rows.readers) for rows in self._rows if rows.readers is not None)
        self.operations = (1 + self.has_tail) * (
            8 * (reads + sum(map(len, self._barrier_observations)))
            + 4 * len(self.flows)
            + 12 * len(self.terminations)
        )

        # What a regression may read beside the curve: the coupons of the first leg that is not
        # linear, and those whose sum the trade remembers.
        lead = next((flow.leg for flow in contract.flows if flow.line is None), None)
        summed = lead if self._counted is None and lead in self.remembering else self._counted
        self.leading, self.counted = (
            [k for k, f in enumerate(contract.flows) if f.leg == leg and self._reads_rate(k)]
            for leg in (lead, summed)
        )
        self.terminations_known = self._known[1:]

    def _reads_rate(self, number: int) -> bool:
        return self._rows[number].readers is not None

    def known(self, indices: Sequence[int]) -> FloatArray:
        return np.array([self.flows[number].known for number in indices])

    def is_portfolio(self, number: int) -> bool:
        """Whether the flow is read off the curve, and not as an amount."""
        return self._rows[number].portfolio is not None

    def terminations_before(self, number: int) -> int:
        return self._rows[number].before

    def evaluate(self, observed: Observed, tail: float = CMS_TAIL, ends: bool = True) -> Evaluated:
        """The flows on these paths, with swap rates capped at `tail` above their forwards.

        Unless `ends`, the trade runs on as if it had no target and no knock-out.
        """
        rates, sums = self._coupons(observed, tail)
        paid = [
            None if r is None else r * f.accrual for f, r in zip(self.flows, rates, strict=True)
        ]
        alive = self._alive(observed, tail, paid, sums) if ends and self.terminations else [1.0]
        values, held = [], self._held(paid)
        for flow, rows, interest in zip(self.flows, self._rows, paid, strict=True):
            weight = alive[rows.before] if len(alive) > 1 and rows.before else None
            value: Values = 0.0
            if rows.portfolio is not None:
                value = (
                    observed[rows.portfolio]
                    if weight is None
                    else weight * observed[rows.portfolio]
                )
            elif rows.bond is not None:
                if interest is None:
                    interest = flow.accrual * flow.line.constant if flow.line else 0.0
                amount, balance = flow.amount + flow.notional * interest, flow.balance
                if flow.releases is not None:
                    owed = held.get((flow.leg, flow.releases), 0.0)
                    amount, balance = amount * owed, balance * owed
                amount = amount if weight is None else weight * amount
                if flow.balance and len(alive) > 1 and rows.after > rows.before:
                    amount = amount + balance * (alive[rows.before] - alive[rows.after])
                value = amount * (flow.spread_discount / self.contract.size) * observed[rows.bond]
            values.append(value)
        return Evaluated(rates=rates, sums=sums, values=values, alive=alive)

    def _coupons(self, observed: Observed, tail: float) -> tuple[list[Values], list[Values]]:
        """Each flow's rate, and its leg's sum of rate x accrual up to it."""
        rates: list[Values] = []
        sums: list[Values] = []
        # By leg, and by the number of the period that each is the past of.
        pasts: dict[tuple[int | None, int], _Past] = {}
        for flow, rows in zip(self.flows, self._rows, strict=True):
            rate, past = None, _Past()
            if rows.readers is not None and flow.coupon and flow.period:
                past = pasts.get((flow.leg, flow.period.number), past)
                fixings = [
                    past.answer(asked, flow.accrual) if read is None else read(observed, tail)
                    for asked, read in zip(flow.rates, rows.readers, strict=True)
                ]
                rate = flow.coupon.rate_paid(flow.period, fixings, past.previous)
                if flow.leg in self.remembering or flow.leg == self._counted:
                    past = past.after(flow, rate)
                    # A period's own coupon comes before its redemption, and any part of it.
                    pasts.setdefault((flow.leg, flow.period.number + 1), past)
            rates.append(rate)
            sums.append(past.so_far)
        return rates, sums

    def _held(self, paid: Sequence[Values]) -> dict[tuple[int | None, int], Values]:
        """The interest that each leg has deferred, by the number of periods that are over."""
        held: dict[tuple[int | None, int], Values] = {}
        for flow, interest in zip(
            self.contract.flows if self._deferring else (), paid, strict=False
        ):
            if flow.leg in self._deferring and flow.period and flow.kind == "coupon":
                before = held.get((flow.leg, flow.period.number), 0.0)
                held[flow.leg, flow.period.number + 1] = before + flow.notional * interest
        return held

    def _alive(
        self, observed: Observed, tail: float, paid: list[Values], sums: Sequence[Values]
    ) -> list[Values]:
        """The weight left at first, and after each termination event.

        It also changes the coupons in `paid`, where the target caps them or guarantees its level.
        """
        contract, alive = self.contract, [1.0]
        short: Values = 1.0
        inside: Values = 1.0
        last = max((each.number for each in self.terminations if each.is_target), default=None)
        for termination in self.terminations:
            number = termination.number
            if termination.is_target and (target := contract.target):
                left = target.level - (sums[number] - paid[number])
                paid[number] = _toward(target, paid[number], left, is_last=number == last)
                short = np.minimum(
                    short, 1.0 - reached(sums[number] - target.level, target.smoothing)
                )
            elif contract.knock_out:
                fixings = [
                    read(observed, tail) for read in self._barrier_observations[number] if read
                ]
                inside = inside * contract.knock_out.survives(
                    contract.barrier_observations[number].period, fixings
                )
            alive.append(short * inside if contract.barrier_observations else short)
        for number in range(len(contract.flows), len(self.flows)) if contract.target else ():
            if (
                contract.target
                and paid[number] is not None
                and self.flows[number].leg == self._counted
            ):
                left = contract.target.level - (sums[number] - paid[number])
                paid[number] = _toward(contract.target, paid[number], left, is_last=False)
        return alive

    def _terminations(self) -> list[TerminationEvent]:
        terminations = [
            TerminationEvent(
                f.earliest_end,
                f.known,
                f.end,
                min(f.payment, f.end + PAID_ON_TIME) <= 0,
                number,
                True,
            )
            for number, f in enumerate(self.contract.flows)
            if f.coupon is not None and (f.leg, f.kind) == (self._counted, "coupon")
        ]
        for number, observation in enumerate(self.contract.barrier_observations):
            start = observation.period.start
            terminations.append(
                TerminationEvent(
                    observation.effective_time,
                    last_known(observation.rates),
                    start,
                    start <= 0,
                    number,
                    False,
                )
            )
        return terminations

    def _following_starts(self) -> list[float]:
        """For each flow, the `latest_start` of the next of its kind on its leg, or else its own."""
        nearest: dict[object, float] = {}
        latest_starts = []
        for flow in reversed(self.contract.flows):
            kind = flow.leg, flow.kind, flow.releases is None
            latest_starts.append(nearest.get(kind, flow.latest_start))
            nearest[kind] = flow.latest_start
        return latest_starts[::-1]

    def _observe(self, flow: Flow, decided: float, latest_start: float, following: float) -> None:
        """Choose when to value a flow, and ask the observer for what that needs.

        A flow is valued once its rate is known, and whether it is paid, and not before it starts.
        Where the curves alone value the whole contract, that is today.
        """
        observer, line = self._observer, flow.line
        before, after = (
            bisect_right(self._effective_times, each) for each in (latest_start, following)
        )
        seen = max(decided, self._known[after if flow.balance else before])
        seen = max(seen, flow.start) if flow.coupon and not self._is_linear else seen
        seen = seen if flow.releases is None else flow.payment
        floating = line.rate if line else None
        # A bond portfolio stands for a floating rate only until some of that is fixed.
        has_begun = floating is not None and (
            floating.start < decided - SAME_TIME
            if floating.compounded
            else floating.known < seen - SAME_TIME
        )
        is_remembered = flow.leg in self.remembering or flow.leg == self._counted
        reads = (
            flow.coupon is not None
            and not flow.discounted
            and (line is None or is_remembered or has_begun)
        )
        seen = min(max(seen, flow.known) if reads else seen, flow.payment)
        readers = [self._reader(rate, flow) for rate in flow.rates] if reads else None
        bond = portfolio = None
        if flow.payment > 0 and not reads and (floating is not None or flow.discounted):
            portfolio = observer.flows(seen, (flow,), self.contract.size)
        elif flow.payment > 0 and (
            flow.cash_flow_row is not None or (flow.balance and after > before)
        ):
            bond = observer.bond(seen, flow.payment)
        self.seen.append(seen)
        self._rows.append(
            _Rows(readers=readers, bond=bond, portfolio=portfolio, before=before, after=after)
        )

    def _reader(self, rate: Rate, flow: Flow | None) -> RateReader | None:
        return None if isinstance(rate, CouponsSoFar) else self._observer.rate(rate, flow)


def _toward(target: Target, coupon: Values, left: Values, *, is_last: bool) -> Values:
    """A coupon as the target changes it, with so much `left` to reach the level."""
    if target.final_coupon == "capped":
        coupon = np.minimum(coupon, np.maximum(left, 0.0))
    return np.maximum(coupon, left) if target.guaranteed and is_last else coupon


def payments_reader(contract: Contract, observer: Observer) -> Callable[[Observed], Values]:
    """What reads today's value of the premiums and fees, for a largest notional of 1."""
    if not contract.payments:
        return lambda observed: 0.0
    row = observer.flows(0.0, contract.payments, contract.size)
    return lambda observed: observed[row]
