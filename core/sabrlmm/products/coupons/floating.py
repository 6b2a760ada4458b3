"""Coupons on the period's own floating rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

from sabrlmm.products.coupons.base import (
    CollaredCoupon,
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
    averaged: Annotated[bool, Term("Average the overnight fixings, with no compounding.")] = False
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
        bool, Term("Add the spread to each overnight fixing, before compounding and gearing.")
    ] = False

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        rate = self._own_rate()
        return (replace(rate, spread=period.pick(self.spread)) if self.spread_compounds else rate,)

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        spread = 0.0 if self.spread_compounds else period.pick(self.spread)
        return self.collar(period, period.pick(self.gearing) * fixings[0] + spread)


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
