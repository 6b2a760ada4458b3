"""The body of POST /v1/markets, its canonical content and its id."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from sabrlmm import market as core
from sabrlmm.dates import Calendar, ConventionsName, DayCount, Roll, conventions_name, parse_time
from sabrlmm.files import MAX_INDICES, MAX_PAR_QUOTES
from sabrlmm.market import Instrument, night_name
from sabrlmm_service.schemas.base import WHOLE, Date, Notice, Reply, Schema, Text, Time, example
from sabrlmm_service.schemas.trades_base import CoreBody
from sabrlmm_service.store.formats import Document, content_id

MAX_NODES = 2_000
MAX_NODE_STRIKES = 101
MAX_CURVE_POINTS = 25_000  # a daily curve for 60 years
MAX_FIXINGS = 50_000


def _one_spelling(time: float | str) -> float | str:
    parsed = parse_time(time)
    return parsed if isinstance(parsed, float) else str(parsed)


def _known_name(value: object) -> object:
    return conventions_name(value) if isinstance(value, str) else value


def _at_most(count: int) -> Any:
    return Field(max_length=count, fail_fast=True)


MarketTime = Annotated[Time, AfterValidator(_one_spelling)]
ParMaturity = Annotated[Time, AfterValidator(lambda time: night_name(time) or _one_spelling(time))]
IndexName = Annotated[str, Field(max_length=32)]
Lag = Annotated[int, Field(ge=0, le=10), WHOLE]
Currency = Annotated[str, Field(pattern="^[A-Za-z]{3}$"), AfterValidator(str.upper)]


class CustomConventions(Schema):
    """Conventions field by field. One that is left out follows `base`, or its stated default."""

    base: Annotated[ConventionsName, BeforeValidator(_known_name)] | None = None
    calendar: Calendar | None = None
    """Default: weekends."""
    fixed_day_count: DayCount | None = None
    """Default: ACT/360."""
    float_day_count: DayCount | None = None
    """Default: ACT/360."""
    roll: Roll | None = None
    """Default: modified_following."""
    end_of_month: bool | None = None
    """Whether a swap that starts at a month's end rolls on month ends. By default, one on an
    overnight index does if it also ends at one."""
    spot_lag: Lag | None = None
    """Business days from a trade, an expiry or a term fixing to the start. Default: 2."""
    payment_lag: Lag | None = None
    """Business days from a period's end to its payment. Default: 0."""
    index_period: MarketTime | None = None
    """The length of a term index, such as "3M". Default: an overnight index, compounded."""
    index_calendar: Calendar | None = None
    """The days on which the index fixes. Default: `calendar`."""


Conventions = Annotated[ConventionsName | CustomConventions, BeforeValidator(_known_name)]


class ParQuote(Schema):
    """An instrument that the curve must reprice."""

    type: Instrument
    maturity: ParMaturity
    """A date, or a length from the spot date; or "ON", "TN" or "SN" for one night."""
    start: MarketTime | None = None
    """Default: the spot date. A 6x12 FRA runs from "6M" to "12M"; a future gives two dates."""
    rate: float | None = None
    price: float | None = None
    """A future's, such as 95.25."""
    convexity_adjustment: float = 0.0
    """Taken off a future's rate."""
    spot_lag: Lag | None = None
    """Default: the conventions', but 0 for a "1D" deposit."""
    averaged: bool | None = None
    """Whether an overnight future averages or compounds. Default: averaged if it runs a month."""
    fixed_period: MarketTime | None = None
    """Of a swap's fixed leg. Default: the curve's."""
    fixed_day_count: DayCount | None = None
    """Of a swap's fixed leg. Default: the conventions'."""


class RateIndex(Schema):
    """An index of your own: overnight, or with a `tenor` a term rate."""

    calendar: Text = "weekends"
    """The days on which it fixes. Join calendars as in "TARGET+UK"."""
    day_count: DayCount = "ACT/360"
    tenor: MarketTime | None = None
    fixing_lag: Lag = 0
    """Business days from a term rate's fixing to its period's start."""
    roll: Roll = "modified_following"
    """Of the end of a term rate's period."""
    end_of_month: bool = True


class Curve(Schema):
    """`times` with `discount_factors` or `zero_rates`, or par `quotes`. Log-linear between."""

    times: Annotated[list[MarketTime], _at_most(MAX_CURVE_POINTS)] | None = None
    discount_factors: Annotated[list[float], _at_most(MAX_CURVE_POINTS)] | None = None
    zero_rates: Annotated[list[float], _at_most(MAX_CURVE_POINTS)] | None = None
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "simple"] | None = None
    """Of `zero_rates`, on ACT/365F. Default: continuous."""
    quotes: Annotated[list[ParQuote], _at_most(MAX_PAR_QUOTES)] | None = None
    conventions: Conventions | None = None
    """Of `quotes`. Default: the market's."""
    fixed_period: float | None = None
    """Of the swaps in `quotes`. Default: the market's."""


class Curves(Schema):
    """Curves that stand in place of a market's own."""

    discount_curve: Curve | None = None
    forward_curve: Curve | None = None
    index_curves: Annotated[dict[IndexName, Curve], Field(max_length=MAX_INDICES)] | None = None
    """By the name of each index."""


class SwaptionQuote(Schema):
    """One node's smile."""

    expiry: MarketTime
    tenor: MarketTime
    vol_type: Literal["normal", "lognormal"]
    shift: float = 0.0
    """Of lognormal vols."""
    strike_offsets: Annotated[list[float], _at_most(MAX_NODE_STRIKES)] = Field(default=[0.0])
    """Strike less forward."""
    vols: Annotated[list[float | None], _at_most(MAX_NODE_STRIKES)]
    """One for each offset; null is a hole."""


class SwaptionSabr(Schema):
    """One node's smile as Hagan parameters: dF = alpha (F + shift)^beta dW."""

    expiry: MarketTime
    tenor: MarketTime
    alpha: float
    beta: float
    rho: float
    nu: float
    shift: float = 0.0


class CmsSpreadQuote(Schema):
    """The normal vol of an option on a spread of two swap rates. At the money, the correlation that
    gives it may stand in its place."""

    expiry: MarketTime
    long_tenor: MarketTime
    short_tenor: MarketTime
    normal_vol: float | None = None
    correlation: float | None = None
    strike: float | None = None
    """With neither this nor `strike_offset`, it is at the money."""
    strike_offset: float | None = None
    """From the spread's mean, with its convexity."""


class CapQuote(Schema):
    """The flat vol of a cap on the market's index, from the spot date.

    A cap on a term rate leaves out its first period, and one on a compounded rate does not.
    """

    maturity: MarketTime
    period: MarketTime | None = None
    """Default: that of a swap's floating leg."""
    strike: float | None = None
    """Null is at the money."""
    vol_type: Literal["normal", "lognormal"]
    shift: float = 0.0
    """Of a lognormal vol."""
    vol: float


class Fixing(CoreBody):
    """A published rate, for seasoned trades."""

    core = core.Fixing

    date: MarketTime
    """An ISO date, or a negative number of years."""
    rate: float
    tenor: MarketTime | None = None
    """A swap rate's tenor. Left out for a floating index."""
    index: IndexName | None = None
    """A named index. With neither this nor `tenor`, it is the market's own."""


class MarketBody(Schema):
    """Curves, option quotes and past fixings on one day. Rates and vols are decimals."""

    model_config = example(
        {
            "description": "Made up",
            "discount_curve": {"times": [1, 10], "discount_factors": [0.96, 0.68]},
            "swaption_quotes": [
                {
                    "expiry": "5Y",
                    "tenor": "5Y",
                    "vol_type": "normal",
                    "strike_offsets": [-0.01, 0, 0.01],
                    "vols": [0.0093, 0.0095, 0.0101],
                }
            ],
        }
    )

    as_of: Date | None = None
    currency: Currency | None = None
    description: Text | None = None
    conventions: Conventions | None = None
    """With these, labels roll on a calendar and periods accrue by its day counts."""
    fixed_period: float = 1.0
    float_period: float | None = None
    """Default: the conventions' term index, or else the swap's fixed period."""
    discount_curve: Curve
    forward_curve: Curve | None = None
    swaption_quotes: Annotated[list[SwaptionQuote], _at_most(MAX_NODES)] = Field(default=[])
    swaption_sabr: Annotated[list[SwaptionSabr], _at_most(MAX_NODES)] = Field(default=[])
    cms_spread_quotes: Annotated[list[CmsSpreadQuote], _at_most(MAX_NODES)] = Field(default=[])
    cap_quotes: Annotated[list[CapQuote], _at_most(MAX_NODES)] = Field(default=[])
    fixings: Annotated[list[Fixing], _at_most(MAX_FIXINGS)] = Field(default=[])
    index_curves: Annotated[dict[IndexName, Curve], Field(max_length=MAX_INDICES)] = Field(
        default={}
    )
    """Curves of indices other than the market's own, such as "EUR-EURIBOR-3M"."""
    indices: Annotated[dict[IndexName, RateIndex], Field(max_length=MAX_INDICES)] = Field(
        default={}
    )
    """Indices that you define, beside the well-known ones."""
    extrapolate_curves: bool | None = None
    """Let a trade run any way past a curve's end, at its last forward rate. By default it may run
    10 years past a curve of 30 or more, and no way past a shorter one."""

    def to_core(self) -> core.Market:
        return core.market_from_dict(self.model_dump())

    def labels(self) -> list[object]:
        """The times of its curves, and the expiries and maturities of its quotes."""
        curves = [self.discount_curve, self.forward_curve, *self.index_curves.values()]
        quotes: list[Schema] = [*self.swaption_quotes, *self.swaption_sabr, *self.cap_quotes]
        quotes += [*self.cms_spread_quotes, *(q for c in curves if c for q in c.quotes or ())]
        labels = [
            getattr(q, name, None) for q in quotes for name in ("expiry", "maturity", "start")
        ]
        return [*labels, *(time for curve in curves if curve for time in curve.times or ())]

    def canonical(self) -> "MarketBody":
        """The same market with every list in a fixed order. Call `to_core` first, to check it."""
        ordered: dict[str, Any] = {
            "swaption_quotes": _in_order([_by_strike(node) for node in self.swaption_quotes]),
            "swaption_sabr": _in_order(self.swaption_sabr),
            "cms_spread_quotes": _in_order(self.cms_spread_quotes),
            "cap_quotes": _in_order(self.cap_quotes),
            "fixings": _in_order(list(dict.fromkeys(self.fixings))),
        }
        for name in ("discount_curve", "forward_curve"):
            if curve := getattr(self, name):
                ordered[name] = _by_maturity(curve)
        ordered["index_curves"] = {k: _by_maturity(c) for k, c in sorted(self.index_curves.items())}
        return self.model_copy(update=ordered)

    def content(self) -> Document:
        """What is stored: plain JSON that `market_from_dict` reads."""
        return self.canonical().model_dump(mode="json", exclude_none=True)

    def content_id(self) -> str:
        """Defaults are left out of the hash, so a new optional field changes no id."""
        return content_id(self.canonical().model_dump(mode="json", exclude_defaults=True))


def _by_maturity(curve: Curve) -> Curve:
    return curve.model_copy(update={"quotes": _in_order(curve.quotes)}) if curve.quotes else curve


def _by_strike(node: SwaptionQuote) -> SwaptionQuote:
    pairs = sorted(zip(node.strike_offsets, node.vols, strict=True), key=lambda pair: pair[0])
    offsets, vols = map(list, zip(*pairs, strict=True))
    return node.model_copy(update={"strike_offsets": offsets, "vols": vols})


_ORDERED_BY = ("expiry", "tenor", "long_tenor", "short_tenor", "date", "maturity", "start")


def _in_order(items: list[Any]) -> list[Any]:
    def place(item: Schema) -> tuple[list[float], str]:
        times = [getattr(item, name, None) for name in _ORDERED_BY]
        times.append(getattr(item, "strike", None))
        return [_rank(time) for time in times], item.model_dump_json(exclude_defaults=True)

    return sorted(items, key=place)


def _rank(time: float | str | None) -> float:
    parsed = 0.0 if time is None or night_name(time) else parse_time(time)
    if isinstance(parsed, datetime.date):
        return parsed.toordinal()
    return parsed if isinstance(parsed, float) else parsed.years


class MarketSaved(Reply):
    id: str
    warnings: list[Notice]


class MarketReply(Reply):
    id: str
    market: MarketBody
