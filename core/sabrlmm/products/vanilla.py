"""Bonds, swaps, swaptions, caps and floors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market, Schedule, Stub, SwapSchedule, Time
from sabrlmm.products import _dates
from sabrlmm.products._checks import check_choice
from sabrlmm.products.trade import SizedTrade, StruckTrade

SwapSide = Literal["payer", "receiver"]
RateKind = Literal["term", "compounded"]
CapSide = Literal["cap", "floor"]


@dataclass(frozen=True, kw_only=True, eq=False)
class ResolvedSwap:
    """A swap's unpaid periods, par rate and annuity, for a notional of 1.

    `sign` is +1 for a payer of the fixed rate and -1 for a receiver.
    """

    swap: SwapSchedule
    forward: float
    annuity: float
    strike: float
    sign: float


@dataclass(frozen=True, kw_only=True, eq=False)
class ResolvedCap:
    """A cap's unpaid periods, with the par rate and annuity of the swap on the same dates.

    `sign` is +1 for a cap and -1 for a floor.
    """

    schedule: Schedule
    compounded: bool
    forward: float
    annuity: float
    strike: float
    sign: float


@dataclass(frozen=True, kw_only=True)
class ZeroBond(SizedTrade):
    """Pays the notional at `maturity`."""

    maturity: Time

    def __post_init__(self) -> None:
        super().__post_init__()
        _dates.check_times(maturity=self.maturity)

    def resolve(self, market: Market) -> float:
        """The time of the payment."""
        payment = _dates.time_of(market, self.maturity, "maturity")
        if payment < 0:
            raise _dates.matured()
        return payment


@dataclass(frozen=True, kw_only=True)
class Swap(StruckTrade):
    """Fixed against the market's floating index. `side` is who we are on the fixed leg."""

    start: Time
    maturity: Time
    side: SwapSide
    fixed_period: Time | None = None
    stub: Stub = "short_front"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.side, SwapSide, "side")
        check_choice(self.stub, Stub, "stub")
        _dates.check_times(start=self.start, maturity=self.maturity)
        _dates.check_lengths(fixed_period=self.fixed_period)

    def resolve(self, market: Market) -> ResolvedSwap:
        _dates.check_span(market, self.start, self.maturity, fixed_period=self.fixed_period)
        fixed, floating = swap_legs(market, self.start, self.maturity, self.fixed_period, self.stub)
        if fixed.payment[-1] <= 0:
            raise _dates.matured()
        expiry = max(float(floating.fixing[0]), 0.0)
        swap = SwapSchedule(expiry=expiry, fixed=fixed.unpaid(), floating=floating.unpaid())
        with inside("start"):
            forward = market.forward(swap)
        return ResolvedSwap(
            swap=swap,
            forward=forward,
            annuity=market.annuity(swap),
            strike=self.strike_at(forward),
            sign=1.0 if self.side == "payer" else -1.0,
        )


@dataclass(frozen=True, kw_only=True)
class Swaption(StruckTrade):
    """The right, at `expiry`, to enter a swap of `tenor`. It is physically settled."""

    expiry: Time
    tenor: Time
    side: SwapSide
    fixed_period: Time | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.side, SwapSide, "side")
        _dates.check_times(expiry=self.expiry, tenor=self.tenor)
        _dates.check_lengths(fixed_period=self.fixed_period)

    def resolve(self, market: Market) -> ResolvedSwap:
        """Swaptions on one underlying share one `swap` object."""
        if _dates.time_of(market, self.expiry, "expiry") < 0:
            raise InputError("is before as_of; if it was exercised, price the swap", "expiry")
        under = _dates.underlying(market, self.expiry, self.tenor, self.fixed_period)
        return ResolvedSwap(
            swap=under.swap,
            forward=under.forward,
            annuity=under.annuity,
            strike=self.strike_at(under.forward),
            sign=1.0 if self.side == "payer" else -1.0,
        )


@dataclass(frozen=True, kw_only=True)
class CapFloor(StruckTrade):
    """An option on each period's rate, the first period included, paid at the period's end.

    A term rate fixes as its period starts; a compounded one is known only as it ends.
    """

    start: Time
    maturity: Time
    side: CapSide
    period: Time | None = None
    rate: RateKind = "term"
    stub: Stub = "short_front"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.side, CapSide, "side")
        check_choice(self.rate, RateKind, "rate")
        check_choice(self.stub, Stub, "stub")
        _dates.check_times(start=self.start, maturity=self.maturity)
        _dates.check_lengths(period=self.period)

    def resolve(self, market: Market) -> ResolvedCap:
        _dates.check_span(market, self.start, self.maturity, period=self.period)
        schedule = market.float_schedule(self.start, self.maturity, self.period, self.stub).unpaid()
        if not len(schedule):
            raise _dates.matured()
        with inside("start"):
            return resolve_cap(
                market, schedule, self.rate == "compounded", self.strike_at, self.side
            )


def resolve_cap(
    market: Market,
    schedule: Schedule,
    compounded: bool,
    strike_at: Callable[[float], float],
    side: CapSide = "cap",
) -> ResolvedCap:
    weights = schedule.accrual * market.discount_curve.discount(schedule.payment)
    forward = float(weights @ market.forward_rates(schedule, compounded) / weights.sum())
    return ResolvedCap(
        schedule=schedule,
        compounded=compounded,
        forward=forward,
        annuity=float(weights.sum()),
        strike=strike_at(forward),
        sign=1.0 if side == "cap" else -1.0,
    )


def swap_legs(
    market: Market, start: Time, maturity: Time, fixed_period: Time | None, stub: Stub
) -> tuple[Schedule, Schedule]:
    """Every period of the fixed and the floating leg."""
    with inside("maturity"):
        return (
            market.fixed_schedule(start, maturity, fixed_period, stub),
            market.float_schedule(start, maturity, market.floating_period(fixed_period), stub),
        )
