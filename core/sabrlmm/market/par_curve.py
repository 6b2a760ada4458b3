"""Curves bootstrapped from par quotes."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm.errors import InputError, inside
from sabrlmm.market.conventions import MAX_LAG, NAMED, Conventions
from sabrlmm.market.curve import Curve
from sabrlmm.market.quotes import check_rate
from sabrlmm.market.times import Label, Time, as_label, parse_time

Instrument = Literal["deposit", "future", "fra", "ois", "swap"]

_OVERNIGHT = Label(days=1)
_ANNUAL = Label(months=12)


@dataclass(frozen=True, kw_only=True)
class ParQuote:
    """An instrument that the curve must reprice.

    `start` and `maturity` are dates, or lengths from the spot date: a 6x12 FRA is 6M to 12M.
    A 1D deposit starts today unless `spot_lag` says otherwise. A future gives its `price` and
    the two dates of its period; its forward rate is 1 - price / 100 - `convexity_adjustment`.
    """

    type: Instrument
    maturity: Time
    start: Time | None = None
    rate: float | None = None
    price: float | None = None
    convexity_adjustment: float = 0.0
    spot_lag: int | None = None

    def __post_init__(self) -> None:
        if self.type not in get_args(Instrument):
            raise InputError(f"use one of {', '.join(get_args(Instrument))}", "type")
        needed, other = ("price", "rate") if self.type == "future" else ("rate", "price")
        if getattr(self, needed) is None or getattr(self, other) is not None:
            raise InputError(f"a {self.type} is quoted by its {needed}, with no {other}", needed)
        if self.price is not None and not 50 <= self.price <= 110:
            raise InputError(f"{self.price:g} is not a future's price, such as 95.25", "price")
        if self.convexity_adjustment and self.type != "future":
            raise InputError("only a future has one", "convexity_adjustment")
        check_rate(self.convexity_adjustment, "convexity_adjustment")
        check_rate(self.par_rate, needed)
        if self.start is None and self.type in ("future", "fra"):
            raise InputError(f"a {self.type} needs the start of its period", "start")
        if self.spot_lag is not None and self.spot_lag not in range(MAX_LAG + 1):
            raise InputError(f"a lag is 0 to {MAX_LAG} whole business days", "spot_lag")

    @property
    def par_rate(self) -> float:
        if self.price is None:
            return self.rate or 0.0
        return 1 - self.price / 100 - self.convexity_adjustment

    def bumped(self, shift: float) -> "ParQuote":
        if self.price is None:
            return replace(self, rate=self.par_rate + shift)
        return replace(self, price=self.price - 100 * shift)


class DatedQuote(NamedTuple):
    """A par quote on the calendar. `float_period` is None for a single payment."""

    rate: float
    start: datetime.date
    end: datetime.date
    pillar: datetime.date
    conventions: Conventions
    fixed_period: Label
    float_period: Label | None


@dataclass(frozen=True, eq=False, init=False)
class ParCurve(Curve):
    """The log-linear curve that reprices `quotes`, with one pillar for each, in order of time.

    A forward curve takes the `discount_curve` that its swaps are discounted on.
    """

    quotes: tuple[ParQuote, ...]
    as_of: datetime.date
    conventions: Conventions
    fixed_period: float
    discount_curve: Curve | None

    def __init__(
        self,
        quotes: Sequence[ParQuote],
        *,
        as_of: datetime.date,
        conventions: Conventions,
        fixed_period: float = 1.0,
        discount_curve: Curve | None = None,
    ) -> None:
        from sabrlmm.market import _quantlib

        if not quotes:
            raise InputError("a curve needs at least one quote", "quotes")
        with inside("fixed_period"):
            period = _coupon_period(fixed_period)
        dated = []
        for index, quote in enumerate(quotes):
            with inside("quotes", index):
                dated.append(on_calendar(quote, as_of, conventions, period))
        order = sorted(range(len(dated)), key=lambda index: dated[index].pillar)
        for earlier, later in pairwise(order):
            if dated[earlier].pillar == dated[later].pillar:
                first, second = quotes[earlier], quotes[later]
                raise InputError(
                    f"the {second.maturity} {second.type} and the {first.maturity} {first.type} "
                    f"both end on {dated[later].pillar}; keep one",
                    "quotes",
                    later,
                )
        with inside("quotes"):
            points = _quantlib.bootstrap([dated[index] for index in order], as_of, discount_curve)
        try:
            super().__init__(*points)
        except InputError as error:
            raise InputError(f"these give a curve where {error.detail}", "quotes") from None
        object.__setattr__(self, "quotes", tuple(quotes[index] for index in order))
        object.__setattr__(self, "as_of", as_of)
        object.__setattr__(self, "conventions", conventions)
        object.__setattr__(self, "fixed_period", fixed_period)
        object.__setattr__(self, "discount_curve", discount_curve)

    def bumped(self, shifts: ArrayLike, discount_curve: Curve | None = None) -> "ParCurve":
        """The curve with `shifts` added to its par rates, on a new discount curve if given."""
        moves = self._by_pillar(shifts)
        if not np.any(moves) and discount_curve in (None, self.discount_curve):
            return self
        return ParCurve(
            [quote.bumped(float(move)) for quote, move in zip(self.quotes, moves, strict=True)],
            as_of=self.as_of,
            conventions=self.conventions,
            fixed_period=self.fixed_period,
            discount_curve=discount_curve or self.discount_curve,
        )


def _coupon_period(years: float) -> Label:
    period = as_label(years)
    if period.months not in (1, 2, 3, 4, 6, 12):
        raise InputError("a par swap pays 1, 2, 3, 4, 6 or 12 times a year")
    return period


def on_calendar(
    quote: ParQuote, as_of: datetime.date, rules: Conventions, fixed_period: Label = _ANNUAL
) -> DatedQuote:
    from sabrlmm.market import _quantlib

    if quote.type == "ois" and rules.index_period:
        if rules != NAMED["EUR-EURIBOR-6M"]:
            detail = "an OIS needs an overnight index; give this curve conventions of its own"
            raise InputError(detail, "type")
        rules = NAMED["EUR-ESTR"]
    with inside("maturity"):
        overnight = quote.type == "deposit" and parse_time(quote.maturity) == _OVERNIGHT
    lag = quote.spot_lag if quote.spot_lag is not None else 0 if overnight else rules.spot_lag
    spot = _quantlib.add_business_days(rules, as_of, lag)

    def date(time: Time, name: str) -> datetime.date:
        with inside(name):
            parsed = parse_time(time)
            if isinstance(parsed, datetime.date):
                return parsed
            if quote.type == "future":
                raise InputError("give the ISO dates on which a future's period starts and ends")
            return _quantlib.add(rules, spot, as_label(time))

    start = spot if quote.start is None else date(quote.start, "start")
    end = date(quote.maturity, "maturity")
    first, last = _quantlib.roll(rules, start), _quantlib.roll(rules, end)
    if first < as_of:
        raise InputError(f"this {quote.type} began on {first}, before as_of; leave it out", "start")
    if last <= first:
        raise InputError(f"the maturity, {last}, must come after the start, {first}", "maturity")
    if quote.type not in ("ois", "swap"):
        return DatedQuote(quote.par_rate, first, last, last, rules, fixed_period, None)
    paid = _quantlib.payment_date(rules, last)
    float_period = _coupon_period(rules.index_period) if rules.index_period else fixed_period
    return DatedQuote(quote.par_rate, start, end, paid, rules, fixed_period, float_period)
