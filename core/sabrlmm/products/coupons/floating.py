"""Coupons on the period's own floating rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

from sabrlmm.dates.times import Time
from sabrlmm.errors import InputError
from sabrlmm.products.coupons.base import (
    CollaredCoupon,
    Coupon,
    CouponPeriod,
    FixingDays,
    FixingTime,
    Floor,
    Gearing,
    Index,
    PeriodIndex,
    Projection,
    RateKind,
    Spread,
)
from sabrlmm.products.formula import Values
from sabrlmm.products.terms import ByPeriod, Term


@dataclass(frozen=True, kw_only=True)
class GearedCoupon(CollaredCoupon):
    """A coupon that reads the period's term or overnight rate, times `gearing`."""

    rate: Annotated[
        RateKind | None,
        Term(
            "With no `index`: the market's rate for the period, fixed as it starts or compounded "
            "through it. By default it is as the market's swaps pay it; but `fixing_days`, "
            "`projection` or a `fixing` in advance make it a term rate.",
            usual=True,
        ),
    ] = None
    gearing: Gearing = 1.0
    index: Annotated[
        str | None,
        Term(
            'An index by name, such as "EUR-EURIBOR-3M". An overnight one compounds.',
            "index",
            usual=True,
        ),
    ] = None
    fixing: Annotated[
        FixingTime | None,
        Term(
            "By default, a term rate fixes in advance and an overnight rate in arrears. In "
            "advance, an overnight rate is that of the period before."
        ),
    ] = None
    fixing_days: FixingDays = None
    projection: Annotated[
        Projection | None,
        Term(
            "Whether a term rate in advance is projected over the coupon's period or its own "
            "tenor. By default, the period if the leg's periods are about that tenor long."
        ),
    ] = None
    averaged: Annotated[
        bool, Term("Average the fixings of the nights or the sub-periods, with no compounding.")
    ] = False
    lookback: Annotated[
        int, Term("Each night takes the fixing of this many business days before.", "days")
    ] = 0
    observation_shift: Annotated[
        int,
        Term(
            "The nights, with their weights, are those of this many business days before.", "days"
        ),
    ] = 0
    shifted_accrual: Annotated[
        bool,
        Term(
            "Pay what the shifted nights earn, as it stands. Otherwise their annual rate is paid "
            "over the coupon's own days."
        ),
    ] = False
    cutoff: Annotated[
        int, Term("This many last fixings repeat the one before them.", "days", "Cut-off")
    ] = 0

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        return (self._own_rate(),)

    def _own_rate(self) -> PeriodIndex:
        is_term = self.fixing == "advance" or self.fixing_days is not None or self.projection
        kind = self.rate or ("term" if is_term else None)
        return PeriodIndex(
            compounded=None if kind is None else kind == "compounded",
            index=self.index,
            fixing=self.fixing,
            fixing_days=self.fixing_days,
            projection=self.projection,
            averaged=self.averaged,
            lookback=self.lookback,
            observation_shift=self.observation_shift,
            cutoff=self.cutoff,
        )


@dataclass(frozen=True, kw_only=True)
class FloatingCoupon(GearedCoupon):
    """Pays gearing x rate + spread, within the floor and the cap, on the index's day count."""

    tag: ClassVar = "floating"
    title: ClassVar[str] = "Floating"
    accrues_as_floating: ClassVar[bool] = True

    spread: Spread = 0.0
    spread_compounds: Annotated[
        bool, Term("Add the spread to each fixing, before compounding and gearing.")
    ] = False
    sub_period: Annotated[
        Time | None,
        Term("A term rate fixes this often within the period, and is compounded.", "length"),
    ] = None
    flat_compounding: Annotated[
        bool,
        Term("Each sub-period's interest, spread included, then earns the rate with no spread."),
    ] = False
    first_stub: Annotated[
        Sequence[str] | None,
        Term("The term index of an odd first period, or two to interpolate.", "index", most=2),
    ] = None
    last_stub: Annotated[
        Sequence[str] | None, Term("The same for an odd last period.", "index", most=2)
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.flat_compounding and (
            not self.sub_period or self.averaged or self.spread_compounds
        ):
            detail = "needs a `sub_period`, and neither `averaged` nor `spread_compounds`"
            raise InputError(detail, "flat_compounding")
        has_option = self.cap is not None or self.floor is not None
        if self.sub_period and has_option and not self.averaged:
            detail = "a term rate that is compounded takes no cap or floor; an `averaged` one does"
            raise InputError(detail, "sub_period")
        for name in ("first_stub", "last_stub"):
            if (given := getattr(self, name)) is None:
                continue
            if isinstance(given, str) or len(given) not in (1, 2):
                raise InputError("give a list of one index or two", name)
            if self.sub_period:
                raise InputError("with a `sub_period`, give the stub a leg of its own", name)

    @property
    def _adds_spread(self) -> bool:
        """Whether the spread is inside the rate that it reads."""
        return self.flat_compounding or (
            self.spread_compounds and not (self.sub_period and self.averaged)
        )

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        rate = self._own_rate()
        if self.sub_period:
            rate = replace(rate, sub_period=self.sub_period, flat=self.flat_compounding)
        return (replace(rate, spread=period.pick(self.spread)) if self._adds_spread else rate,)

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        gearing, spread = period.pick(self.gearing), period.pick(self.spread)
        if self._adds_spread or self.spread_compounds:
            spread *= 0.0 if self._adds_spread else gearing
        return self.collar(period, gearing * fixings[0] + spread)


@dataclass(frozen=True, kw_only=True)
class InverseFloatingCoupon(GearedCoupon):
    """Pays strike - gearing x rate, within the floor (0 by default) and the cap."""

    tag: ClassVar = "inverse_floating"
    title: ClassVar[str] = "Inverse floater"

    strike: Annotated[ByPeriod, Term("What the geared rate is taken from.", "rate", example="8")]
    floor: Floor = 0.0

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        rate = period.pick(self.strike) - period.pick(self.gearing) * fixings[0]
        return self.collar(period, rate)


@dataclass(frozen=True, kw_only=True)
class Blend(Coupon):
    """A floating coupon whose rate, in one period, is a weighted sum of several fixings."""

    coupon: Coupon
    weights: tuple[float, ...]

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        return self.coupon.indices(period)

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        rate = sum(weight * each for weight, each in zip(self.weights, fixings, strict=True))
        return self.coupon.pays(period, [rate], previous)
