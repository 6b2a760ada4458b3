"""Collects what a book's payoffs need to see, each thing once, and hands out its row."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.model_source import ModelSource
from sabrlmm.errors import InputError
from sabrlmm.market import Schedule, SwapSchedule
from sabrlmm.model import Model
from sabrlmm.model.claims import Claim, annuity_claim, bond_claim, floating_claim
from sabrlmm.products.coupons.base import Values
from sabrlmm.simulation.observations import BankValue, ClaimValue, Observation

# The evolver keeps a weight for each observation and grid date, and a batch a value for each path.
MOST_OBSERVATIONS = 100_000


class Observed(Protocol):
    """Each observation's values over paths, by row."""

    def __getitem__(self, row: int, /) -> Values: ...


@dataclass(frozen=True)
class Rate:
    """A rate that is known from the time `known` on."""

    known: float
    read: Callable[[Observed], Values]


@dataclass(frozen=True, kw_only=True)
class SwapRows:
    """The rows of a swap's two legs at its expiry."""

    floating: int
    annuity: int

    def value(self, observed: Observed, strike: float) -> Values:
        """The deflated value of paying `strike`."""
        return observed[self.floating] - strike * observed[self.annuity]

    def rate(self, observed: Observed) -> Values:
        return observed[self.floating] / observed[self.annuity]


class Observer:
    """Rows depend on the trades' dates alone, so a bumped market gives the same rows."""

    def __init__(self, model: Model) -> None:
        self.model, self.market = model, model.market
        self.cms = CmsPricer(ModelSource(model))
        self.observations: list[Observation] = []
        self._rows: dict[Hashable, int] = {}

    def row(self, key: Hashable, make: Callable[[], Observation]) -> int:
        row = self._rows.get(key)
        if row is None:
            if len(self.observations) == MOST_OBSERVATIONS:
                raise InputError(
                    f"by this trade the book needs over {MOST_OBSERVATIONS:,} observations of the "
                    "curve on each path; split it over several jobs"
                )
            row = self._rows[key] = len(self.observations)
            self.observations.append(make())
        return row

    def plain(self, observation: Observation) -> int:
        """The row of an observation that holds no claim."""
        return self.row(observation, lambda: observation)

    def claim(self, time: float, key: Hashable, make: Callable[[], Claim]) -> int:
        """The row of a claim's deflated value. Times in the past count as today."""
        time = max(float(time), 0.0)

        def observation() -> ClaimValue:
            claim = make()
            return ClaimValue(time, replace(claim, times=np.maximum(claim.times, 0.0)))

        return self.row((round(time, 9), key), observation)

    def bond(self, time: float, maturity: float) -> int:
        """The deflator of a payment at `maturity` that is known at `time`."""
        return self.claim(
            time, round(float(maturity), 9), lambda: bond_claim(self.market, maturity)
        )

    def annuity(self, time: float, schedule: Schedule) -> int:
        key = "annuity", schedule.payment.tobytes(), schedule.accrual.tobytes()
        return self.claim(time, key, lambda: annuity_claim(self.market, schedule))

    def floating(self, time: float, schedule: Schedule, compounded: bool | None = None) -> int:
        dates = schedule.start.tobytes(), schedule.end.tobytes(), schedule.payment.tobytes()
        key = "floating", *dates, compounded if schedule.fixing[0] <= 0 else None
        return self.claim(time, key, lambda: floating_claim(self.market, schedule, 1.0, compounded))

    def swap(self, swap: SwapSchedule, *field: str) -> SwapRows:
        self.model.require_within(float(swap.fixed.end[-1]), *field)
        return SwapRows(
            floating=self.floating(swap.expiry, swap.floating),
            annuity=self.annuity(swap.expiry, swap.fixed),
        )

    def forward(self, swap: SwapSchedule) -> int:
        """The row of a swap's par rate today. As an observation, it moves with the curves."""
        key = "forward", swap.fixed.accrual.tobytes(), swap.floating.end.tobytes()
        return self.claim(
            0.0, key, lambda: Claim(times=np.zeros(1), values=np.array([self.market.forward(swap)]))
        )

    def period_rate(self, period: Schedule, compounded: bool) -> Rate:
        """The floating rate of a schedule of one period."""
        fixing, start, end, accrual = (
            float(each[0]) for each in (period.fixing, period.start, period.end, period.accrual)
        )
        if (end <= 0) if compounded else (fixing < 0):
            past = float(self.market.forward_rates(period, compounded)[0])
            return Rate(0.0, lambda observed: past)
        if not compounded:
            coupon = self.floating(fixing, period, compounded)
            bond = self.bond(fixing, period.payment[0])
            return Rate(fixing, lambda observed: observed[coupon] / observed[bond] / accrual)

        start = max(start, 0.0)

        def basis() -> Claim:
            """What the index earns over the bank, past fixings included."""
            growth = 1.0 + accrual * self.market.forward_rates(period, compounded)
            bonds = self.market.discount_curve.discount([start, end])
            return Claim(times=np.zeros(1), values=growth * bonds[1] / bonds[0])

        # Read as an observation, so that its sensitivity to the curves travels with the others'.
        factor = self.claim(0.0, ("basis", float(period.start[0]), end), basis)
        opening, closing = self.plain(BankValue(start)), self.plain(BankValue(end))
        first, last = self.bond(start, start), self.bond(end, end)

        def read(observed: Observed) -> Values:
            growth = observed[closing] / observed[last] * (observed[first] / observed[opening])
            return (observed[factor] * growth - 1.0) / accrual

        return Rate(end, read)
