"""Bonds, swaps, swaptions, caps and floors.

Each has a standard `shape`, and can `resolve` to the few arrays that its formula needs.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market, Schedule, SwapSchedule, Time
from sabrlmm.products import _dates
from sabrlmm.products.contract import CashFlowRow, Contract, Flow
from sabrlmm.products.coupons.base import RateKind
from sabrlmm.products.coupons.floating import FloatingCoupon
from sabrlmm.products.features import Right
from sabrlmm.products.leg import Leg
from sabrlmm.products.multi_leg import MultiLegTrade
from sabrlmm.products.resolve import as_short_form
from sabrlmm.products.shapes import (
    BondShape,
    CapShape,
    ResolvedCap,
    ResolvedSwap,
    SwapShape,
    SwaptionShape,
)
from sabrlmm.products.standard_swap import standard_swap, usual_stub
from sabrlmm.products.terms import Term
from sabrlmm.products.trade import (
    NEEDS_ITS_STRIKE,
    Expiry,
    FixedPeriod,
    FixedSide,
    Maturity,
    SizedTrade,
    Start,
    StruckTrade,
    StubTerm,
)

CapSide = Literal["cap", "floor"]


@dataclass(frozen=True, kw_only=True)
class ZeroBond(SizedTrade):
    """Pays the notional at `maturity`."""

    tag: ClassVar = "zero_bond"
    title: ClassVar[str] = "Zero bond"
    shape: ClassVar = BondShape

    maturity: Annotated[Time, Term("When it pays.", "time", example="10Y")]

    def spelled(self, market: Market) -> Contract:
        payment, cash_flow_row = (
            self.resolve(market),
            CashFlowRow(market.timeline.expiry(self.maturity)),
        )
        flow = Flow(
            leg=0,
            kind="principal",
            payment=payment,
            cash_flow_row=cash_flow_row,
            amount=self.notional,
        )
        return Contract(id=self.id, flows=(flow,), spans=((payment, ("maturity",)),))

    def resolve(self, market: Market) -> float:
        """The time of the payment."""
        payment = _dates.time_of(market, self.maturity, "maturity")
        if payment < 0:
            raise _dates.RunOffError
        return payment


@dataclass(frozen=True, kw_only=True)
class Swap(StruckTrade):
    """A fixed rate against the market's index. A past `start` needs the market's fixings."""

    tag: ClassVar = "swap"
    title: ClassVar[str] = "Swap"
    shape: ClassVar = SwapShape

    start: Start
    maturity: Maturity
    side: FixedSide
    fixed_period: FixedPeriod = None
    stub: StubTerm = "short_front"

    def spelled(self, market: Market) -> Contract:
        terms = self.side, self.notional, self.resolve(market).strike, self.fixed_period, self.stub
        swap = standard_swap(market, self.start, self.maturity, *terms)
        return as_short_form(replace(swap, id=self.id), market, {})

    def resolve(self, market: Market) -> ResolvedSwap:
        _dates.check_span(market, self.start, self.maturity, fixed_period=self.fixed_period)
        span, floating_period = (
            (self.start, self.maturity),
            market.floating_period(self.fixed_period),
        )
        with inside("maturity"):
            fixed = market.fixed_schedule(*span, self.fixed_period, self.stub)
            floating = market.float_schedule(*span, floating_period, self.stub)
        if fixed.payment[-1] <= 0:
            raise _dates.RunOffError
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
    """A European option on a swap, physically settled."""

    tag: ClassVar = "swaption"
    title: ClassVar[str] = "European swaption"
    shape: ClassVar = SwaptionShape

    expiry: Expiry
    tenor: Annotated[Time, Term("The swap's length, or its maturity date.", "time", example="10Y")]
    side: FixedSide
    fixed_period: FixedPeriod = None

    def spelled(self, market: Market) -> Contract:
        strike = self.resolve(market).strike if self.strike is None else self.strike
        terms = self.side, self.notional, strike, self.fixed_period
        start, maturity = market.timeline.swap_span(self.expiry, self.tenor)
        swap = standard_swap(market, start, maturity, *terms)
        holder: Literal["us", "counterparty"] = "us" if self.notional >= 0 else "counterparty"
        right = Right(action="enter", holder=holder, dates=[market.timeline.expiry(self.expiry)])
        trade = replace(swap, id=self.id, right=right, exercised=self.exercised)
        return as_short_form(trade, market, {})

    @property
    def has_right(self) -> bool:
        return True

    def has_standard_shape(self, market: Market) -> bool:
        expiry = _dates.time_of(market, self.expiry, "expiry")
        if self.exercised is None:
            return expiry >= 0
        return expiry > 0 and expiry == _dates.time_of(market, self.exercised, "exercised")

    def resolve(self, market: Market) -> ResolvedSwap:
        """Swaptions on one underlying share one `swap` object."""
        if _dates.time_of(market, self.expiry, "expiry") < 0:
            raise InputError(f"a swaption that has expired {NEEDS_ITS_STRIKE}", "strike_offset")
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
    """An option on each period's rate, the first period included, paid at the period's end."""

    tag: ClassVar = "cap_floor"
    title: ClassVar[str] = "Cap or floor"
    shape: ClassVar = CapShape

    start: Start
    maturity: Maturity
    side: Annotated[CapSide, Term("Whether it pays above the strike or below it.")]
    period: Annotated[
        Time | None,
        Term(
            "By default, that of the market's cap quotes. With none, 3M on an overnight index, and "
            "otherwise that of a swap's floating leg.",
            "length",
            usual=True,
        ),
    ] = None
    rate: Annotated[
        RateKind | None,
        Term(
            "A term rate fixes as its period starts; a compounded one is known as it ends. By "
            "default it is as the market's swaps pay it.",
            usual=True,
        ),
    ] = None
    stub: StubTerm = "short_front"

    def spelled(self, market: Market) -> Contract:
        strike = self.resolve(market).strike
        cap, floor = (strike, None) if self.side == "cap" else (None, strike)
        leg = Leg(
            side="receiver" if self.notional >= 0 else "payer",
            notional=abs(self.notional),
            start=self.start,
            maturity=self.maturity,
            period=self.period,
            coupon=FloatingCoupon(rate=self.rate, cap=cap, floor=floor, options_only=True),
            stub=usual_stub(self.stub),
        )
        return as_short_form(MultiLegTrade(id=self.id, legs=[leg]), market, {})

    def resolve(self, market: Market) -> ResolvedCap:
        period = self.period or market.cap_period(_dates.time_of(market, self.maturity, "maturity"))
        _dates.check_span(market, self.start, self.maturity, period=period)
        schedule = market.float_schedule(self.start, self.maturity, period, self.stub).unpaid()
        if not len(schedule):
            raise _dates.RunOffError
        compounded = market.compounded if self.rate is None else self.rate == "compounded"
        with inside("start"):
            return resolve_cap(market, schedule, compounded, self.strike_at, self.side)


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
