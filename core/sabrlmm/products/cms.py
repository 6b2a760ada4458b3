"""Options on constant-maturity swap rates and on spreads between them."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from sabrlmm.dates.times import SAME_TIME
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market, SwapSchedule, Time
from sabrlmm.market.fixings import swap_series
from sabrlmm.products import _dates
from sabrlmm.products.contract import CashFlowRow, Contract, Field, Flow
from sabrlmm.products.coupons.base import CouponPeriod
from sabrlmm.products.coupons.cms import LongTenor, ShortTenor, Tenor, check_spread_tenors
from sabrlmm.products.coupons.formula import FormulaCoupon
from sabrlmm.products.shapes import CmsShape, ResolvedCms
from sabrlmm.products.terms import Term
from sabrlmm.products.trade import Expiry, FixedPeriod, StruckTrade

CMS_TAIL = 0.20
"""A swap rate that fixes more than this above today's forward is paid as if it had fixed there.

With lognormal vol the rate's second moment can be infinite, and a CMS value with it. Replication
and simulation both use this rule, and report the change in value when the distance is halved.
"""

OptionSide = Literal["call", "put"]
SpreadFormula = Literal["smile", "paper"]


@dataclass(frozen=True, kw_only=True)
class _CmsTrade(StruckTrade):
    shape: ClassVar = CmsShape
    last_term: ClassVar = "expiry"

    expiry: Expiry
    side: Annotated[OptionSide, Term("Whether it pays above the strike or below it.")]
    payment: Annotated[Time | None, Term("By default, the expiry.", "time", usual=True)] = None
    fixed_period: FixedPeriod = None

    @property
    def tenors(self) -> dict[str, Time]:
        raise NotImplementedError

    def spelled(self, market: Market) -> Contract:
        """A `strike_offset` counts from the forward here, with no convexity."""
        terms, expiry = self.resolve(market), market.timeline.expiry(self.expiry)
        paid = expiry if self.payment is None else market.timeline.expiry(self.payment)
        rate = "first" if len(terms.forwards) == 1 else "first - second"
        flow = Flow(
            leg=0,
            kind="coupon",
            payment=terms.payment,
            cash_flow_row=CashFlowRow(
                paid, fixing_date=expiry, accrual=1.0, notional=abs(self.notional)
            ),
            start=terms.expiry,
            end=terms.payment,
            notional=self.notional,
            accrual=1.0,
            coupon=FormulaCoupon(
                formula=f"max({terms.sign} * ({rate} - {float(terms.strike)!r}), 0)"
            ),
            period=CouponPeriod(number=0, start=0.0, end=0.0, advance=expiry, arrears=expiry),
            rates=terms.swaps or terms.forwards,
        )
        return Contract(id=self.id, flows=(flow,), spans=terms.spans)

    def resolve(self, market: Market) -> ResolvedCms:
        payment = expiry = _dates.time_of(market, self.expiry, "expiry")
        if self.payment is not None:
            payment = _dates.time_of(market, self.payment, "payment")
        if payment < expiry - SAME_TIME:
            raise InputError("must not come before expiry", "payment")
        if expiry < 0 and payment <= 0:
            raise _dates.RunOffError
        with inside("expiry"):
            fixings = [market.history.settled(swap_series(t), expiry) for t in self.tenors.values()]
        swaps: tuple[SwapSchedule, ...] = ()
        spans: list[tuple[float, Field]] = [(expiry, ("expiry",))]
        forwards = tuple(fixing for fixing in fixings if fixing is not None)
        if len(forwards) < len(fixings):
            unders = {
                field: _dates.underlying(
                    market, self.expiry, tenor, self.fixed_period, field, is_cms=True
                )
                for field, tenor in self.tenors.items()
            }
            pairs = zip(fixings, unders.values(), strict=True)
            forwards = tuple(under.forward if fixed is None else fixed for fixed, under in pairs)
            # Today's rates are certain, so one that is published leaves the other its forward.
            if all(fixing is None for fixing in fixings):
                swaps = tuple(under.swap for under in unders.values())
            spans += [(float(each.swap.fixed.end[-1]), (field,)) for field, each in unders.items()]
        forward = forwards[0] - sum(forwards[1:])
        return ResolvedCms(
            expiry=expiry,
            payment=max(payment, expiry),
            swaps=swaps,
            forwards=forwards,
            forward=forward,
            strike=self.strike_at(forward),
            sign=1.0 if self.side == "call" else -1.0,
            spans=(*spans, (payment, ("payment",))),
        )


@dataclass(frozen=True, kw_only=True)
class CmsOption(_CmsTrade):
    """An option on a swap rate, paid once, with no accrual factor."""

    tag: ClassVar = "cms_option"
    title: ClassVar[str] = "CMS option"

    tenor: Tenor

    @property
    def tenors(self) -> dict[str, Time]:
        return {"tenor": self.tenor}


@dataclass(frozen=True, kw_only=True)
class CmsSpreadOption(_CmsTrade):
    """An option on one swap rate less another, paid once, with no accrual factor."""

    tag: ClassVar = "cms_spread_option"
    title: ClassVar[str] = "CMS spread option"

    long_tenor: LongTenor
    short_tenor: ShortTenor
    formula: Annotated[
        SpreadFormula,
        Term("The analytic price: with smile, or at the paper's at-the-money vol. Jobs ignore it."),
    ] = "smile"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_spread_tenors(self.long_tenor, self.short_tenor)

    @property
    def tenors(self) -> dict[str, Time]:
        return {"long_tenor": self.long_tenor, "short_tenor": self.short_tenor}
