"""The instruments that a curve is built from, as quoted and on the calendar."""

import datetime
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

from sabrlmm.dates import calendars
from sabrlmm.dates.calendars import DayCount
from sabrlmm.dates.conventions import NAMED, Conventions, maturity_date
from sabrlmm.dates.indices import MAX_LAG
from sabrlmm.dates.times import Label, Time, as_label, parse_time
from sabrlmm.errors import InputError, inside
from sabrlmm.market.quotes import check_rate

Instrument = Literal["deposit", "future", "fra", "ois", "swap"]

# Deposits for one night, by the business days until they start; None is the spot lag.
ONE_NIGHT = {"ON": 0, "TN": 1, "SN": None}
_NIGHT, _ANNUAL = Label(days=1), Label(months=12)
_DAYS_IN_A_MONTHLY_FUTURE = 35


@dataclass(frozen=True, kw_only=True)
class ParQuote:
    """An instrument that the curve must reprice.

    `start` and `maturity` are dates, or lengths from the spot date: a 6x12 FRA is 6M to 12M.
    A 1D deposit starts today unless `spot_lag` says otherwise. So does "ON"; "TN" starts on the
    next business day, and "SN" at spot. A future gives its `price` and the two dates of its period;
    its forward rate is 1 - price / 100 - `convexity_adjustment`. On an overnight index it is
    `averaged` or compounded: by default, averaged if it runs for a month. A swap's `fixed_period`
    and `fixed_day_count` are by default its curve's.
    """

    type: Instrument
    maturity: Time
    start: Time | None = None
    rate: float | None = None
    price: float | None = None
    convexity_adjustment: float = 0.0
    spot_lag: int | None = None
    averaged: bool | None = None
    fixed_period: Time | None = None
    fixed_day_count: DayCount | None = None

    def __post_init__(self) -> None:
        if self.type not in get_args(Instrument):
            raise InputError(f"use one of {', '.join(get_args(Instrument))}", "type")
        needed, other = ("price", "rate") if self.type == "future" else ("rate", "price")
        if getattr(self, needed) is None or getattr(self, other) is not None:
            raise InputError(f"a {self.type} is quoted by its {needed}, with no {other}", needed)
        if self.price is not None and not 50 <= self.price <= 110:
            raise InputError(f"{self.price:g} is not a future's price, such as 95.25", "price")
        for name in ("convexity_adjustment", "averaged"):
            if getattr(self, name) and self.type != "future":
                raise InputError("only a future has this", name)
        for name in ("fixed_period", "fixed_day_count"):
            if getattr(self, name) is not None and self.type not in ("ois", "swap"):
                raise InputError("only a swap or an OIS has this", name)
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

    start: datetime.date
    end: datetime.date
    pillar: datetime.date
    conventions: Conventions
    float_period: Label | None = None
    is_overnight_future: bool = False
    averaged: bool = False
    fixed_period: Label = _ANNUAL


def coupon_period(years: Time) -> Label:
    period = as_label(years)
    if period.months not in (1, 2, 3, 4, 6, 12):
        raise InputError("a par swap pays 1, 2, 3, 4, 6 or 12 times a year")
    return period


def night_name(time: Time) -> str | None:
    """ "ON", "TN" or "SN", however it is spelled; None for any other time."""
    name = time.upper().replace("/", "").strip() if isinstance(time, str) else None
    return name if name in ONE_NIGHT else None


def on_calendar(
    quote: ParQuote, as_of: datetime.date, rules: Conventions, fixed_period: Label = _ANNUAL
) -> DatedQuote:
    if quote.type == "ois" and rules.index_period:
        if rules != NAMED["EUR-EURIBOR-6M"]:
            detail = "an OIS needs an overnight index; give this curve conventions of its own"
            raise InputError(detail, "type")
        rules = NAMED["EUR-ESTR"]
    start, end = _written_dates(quote, as_of, rules)
    # An overnight future's period is the exchange's, whether or not it starts on a business day.
    nightly = quote.type == "future" and rules.index_period is None and rules.calendar != "none"
    first, last = (
        day if nightly else calendars.roll(rules.calendar, day, rules.roll) for day in (start, end)
    )
    if last <= as_of or (first < as_of and not nightly):
        raise InputError(f"this {quote.type} began on {first}, before as_of; leave it out", "start")
    if last <= first:
        raise InputError(f"the maturity, {last}, must come after the start, {first}", "maturity")
    if quote.type in ("ois", "swap"):
        paid = calendars.advance(rules.calendar, last, rules.payment_lag)
        with inside("fixed_period"):
            own = fixed_period if quote.fixed_period is None else coupon_period(quote.fixed_period)
        rules = replace(rules, fixed_day_count=quote.fixed_day_count or rules.fixed_day_count)
        float_period = coupon_period(rules.index_period) if rules.index_period else own
        return DatedQuote(start, end, paid, rules, float_period, fixed_period=own)
    if quote.averaged and not nightly:
        raise InputError("only a future on an overnight index is averaged", "averaged")
    monthly = nightly and (last - first).days <= _DAYS_IN_A_MONTHLY_FUTURE
    averaged = monthly if quote.averaged is None else quote.averaged
    return DatedQuote(first, last, last, rules, None, nightly, averaged)


def _written_dates(
    quote: ParQuote, as_of: datetime.date, rules: Conventions
) -> tuple[datetime.date, datetime.date]:
    night, maturity = night_name(quote.maturity), quote.maturity
    if night:
        lag, maturity = ONE_NIGHT[night], str(_NIGHT)
    else:
        with inside("maturity"):
            lag = 0 if quote.type == "deposit" and parse_time(maturity) == _NIGHT else None
    lag = next(each for each in (quote.spot_lag, lag, rules.spot_lag) if each is not None)
    # On a holiday, tonight's deposit is that of the next business day, and tomorrow's follows it.
    today = calendars.advance(rules.calendar, as_of, 0) if night == "TN" else as_of
    spot = calendars.advance(rules.calendar, today, lag)

    def date(time: Time, name: str) -> datetime.date:
        with inside(name):
            parsed = parse_time(time)
            if isinstance(parsed, datetime.date):
                return parsed
            if quote.type == "future":
                raise InputError("give the ISO dates on which a future's period starts and ends")
            return maturity_date(rules, spot, as_label(time))

    return spot if quote.start is None else date(quote.start, "start"), date(maturity, "maturity")
