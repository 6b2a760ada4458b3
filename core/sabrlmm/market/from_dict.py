"""A Market from the JSON body of POST /v1/markets."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar, cast

from sabrlmm.dates.calendars import Calendar
from sabrlmm.dates.conventions import NAMED, Conventions
from sabrlmm.dates.indices import RateIndex, known_as
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import nominal_years, parse_time, whole_months
from sabrlmm.errors import InputError, inside
from sabrlmm.market.curve import Curve
from sabrlmm.market.fixings import FixingHistory
from sabrlmm.market.indices import Indices, NamedIndex
from sabrlmm.market.market import Market
from sabrlmm.market.par_curve import ParCurve
from sabrlmm.market.par_quotes import ParQuote
from sabrlmm.market.plausible import require_plausible
from sabrlmm.market.quotes import CapQuote, CmsSpreadQuote, Fixing, SwaptionQuote, SwaptionSabr

T = TypeVar("T")

_LISTS: dict[str, Callable[..., Any]] = {
    "swaption_quotes": SwaptionQuote,
    "swaption_sabr": SwaptionSabr,
    "cms_spread_quotes": CmsSpreadQuote,
    "cap_quotes": CapQuote,
    "fixings": Fixing,
}
_CURVE_FIELDS = {
    "discount_factors": ["times"],
    "zero_rates": ["times", "compounding"],
    "quotes": ["conventions", "fixed_period"],
}


def market_from_dict(body: Mapping[str, Any]) -> Market:
    """Build a market from plain data. A value of None counts as left out."""
    market = stored_market(body)
    require_plausible(market, body)
    return market


def stored_market(body: Mapping[str, Any]) -> Market:
    """One that was accepted once. It opens, whatever later releases find implausible."""
    values = _given(body, [each.name for each in fields(Market) if each.init])
    if "discount_curve" not in values:
        raise InputError("a market needs a discount curve", "discount_curve")
    if "as_of" in values:
        with inside("as_of"):
            values["as_of"] = parse_time(values["as_of"])
            if not isinstance(values["as_of"], datetime.date):
                raise InputError("give an ISO date, such as '2024-06-10'")
    if "conventions" in values:
        with inside("conventions"):
            values["conventions"] = conventions_from(values["conventions"])
    for name in sorted({"fixed_period", "float_period"} & values.keys()):
        with inside(name):
            values[name] = nominal_years(values[name])
    for name, kind in _LISTS.items():
        values[name] = _each(kind, values.get(name, ()), name)
    timeline = Timeline(as_of=values.get("as_of"), conventions=values.get("conventions"))
    fixed_period = values.get("fixed_period", 1.0)
    timeline.check_period(fixed_period, "fixed_period")
    defined = values["indices"] = dict(values.get("indices", {}))
    for name, terms in defined.items():
        with inside("indices", name):
            defined[name] = _built(RateIndex, terms)
    with inside("indices"):
        indices = Indices(timeline.conventions, defined)
    with inside("fixings"):
        history = FixingHistory(values["fixings"], timeline, indices)
    curves = _Curves(history, values["fixings"], fixed_period)
    for name in ("discount_curve", "forward_curve"):
        if name in values:
            with inside(name):
                values[name] = curves.read(values[name])
            curves.discounting = values["discount_curve"]
    others = values["index_curves"] = dict(values.get("index_curves", {}))
    for name, curve in others.items():
        with inside("index_curves", name):
            others[name] = curves.read(curve, indices.named(name))
    return Market(**values)


def with_curves(market: Market, body: Mapping[str, Any]) -> Market:
    """With any of its curves replaced. Each is a `Curve`, or as a market's body gives one."""
    given = _given(body, ["discount_curve", "forward_curve", "index_curves"])
    reader = _Curves(market.history, list(market.fixings), market.fixed_period)

    def read(curve: Any, *field: str) -> Any:
        with inside(*field):
            if curve is None or isinstance(curve, Curve):
                return curve
            return reader.read(curve, market.history.indices.named(field[1]) if field[1:] else None)

    discount = read(given.get("discount_curve"), "discount_curve")
    reader.discounting = discount or market.discount_curve
    forward = read(given.get("forward_curve"), "forward_curve")
    others = {k: read(x, "index_curves", k) for k, x in given.get("index_curves", {}).items()}
    if not (discount or forward or others):
        raise InputError("give discount_curve, forward_curve or index_curves")
    return market.ticked(discount, forward, others)


def _given(body: Mapping[str, Any], known: list[str]) -> dict[str, Any]:
    for name in body:
        if name not in known:
            raise InputError(
                f"this field does not belong here; the fields are {', '.join(known)}", name
            )
    return {name: value for name, value in body.items() if value is not None}


def _built(kind: Callable[..., T], body: Mapping[str, Any]) -> T:
    try:
        return kind(**{key: each for key, each in body.items() if each is not None})
    except TypeError as error:  # a field is missing, unknown or of the wrong type
        raise InputError(str(error)) from None


def _each(kind: Callable[..., T], items: Any, name: str) -> list[T]:
    built = []
    for index, item in enumerate(items):
        with inside(name, index):
            built.append(_built(kind, item))
    return built


def conventions_from(body: str | Mapping[str, Any]) -> Conventions:
    if isinstance(body, str):
        return Conventions.named(body)
    values = _given(body, ["base", *(each.name for each in fields(Conventions))])
    with inside("base"):
        base = Conventions.named(values.pop("base")) if "base" in values else Conventions()
    if "index_period" in values:
        with inside("index_period"):
            values["index_period"] = nominal_years(values["index_period"])
    return replace(base, **values)


@dataclass
class _Curves:
    """Reads a market's curves. Par swaps are discounted on `discounting`, once there is one."""

    history: FixingHistory
    fixings: list[Fixing]
    fixed_period: float
    discounting: Curve | None = None

    def read(self, body: Mapping[str, Any], index: NamedIndex | None = None) -> Curve:
        forms = [name for name in _CURVE_FIELDS if body.get(name) is not None]
        if len(forms) != 1:
            detail = "give times with discount_factors, times with zero_rates, or par quotes"
            raise InputError(detail)
        given = {name: value for name, value in body.items() if value is not None}
        values = _given(given, [forms[0], *_CURVE_FIELDS[forms[0]]])
        if "quotes" in values:
            return self._par_curve(values, index)
        times = []
        for place, time in enumerate(values.pop("times", ())):
            with inside("times", place):
                times.append(self.history.timeline.time(time))
        return (Curve.from_zero_rates if "zero_rates" in values else Curve)(times, **values)

    def _par_curve(self, values: Mapping[str, Any], index: NamedIndex | None) -> ParCurve:
        timeline, indices = self.history.timeline, self.history.indices
        if timeline.as_of is None:
            raise InputError("par quotes need the market's as_of date", "quotes")
        with inside("conventions"):
            if "conventions" in values:
                rules = conventions_from(values["conventions"])
            else:
                rules = timeline.rules if index is None else _swaps_on(index, timeline.rules)
        if index is None and (rules.index == indices.own.terms or known_as(rules.index)):
            index = indices.named(
                None if rules.index == indices.own.terms else known_as(rules.index)
            )
        return ParCurve(
            _each(ParQuote, values["quotes"], "quotes"),
            as_of=timeline.as_of,
            conventions=rules,
            fixed_period=values.get("fixed_period", self.fixed_period),
            discount_curve=self.discounting,
            fixings=[
                f for f in self.fixings if f.tenor is None and indices.named(f.index) == index
            ],
        )


def _swaps_on(index: NamedIndex, rules: Conventions) -> Conventions:
    """The usual swaps on an index: those named after it, or else the market's with that index."""
    terms = index.terms
    named = next((each for each in NAMED.values() if each.index == terms), None)
    if named:
        return named
    if "+" in terms.calendar or (terms.tenor and not whole_months(nominal_years(terms.tenor))):
        raise InputError("par quotes on this index need conventions of their own")
    return replace(
        rules,
        index_calendar=cast(Calendar, terms.calendar),
        float_day_count=terms.day_count,
        index_period=None if terms.tenor is None else nominal_years(terms.tenor),
    )
