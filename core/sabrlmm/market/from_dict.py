"""A Market from the JSON body of POST /v1/markets."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

from sabrlmm.errors import InputError, inside
from sabrlmm.market.conventions import PLAIN, Conventions
from sabrlmm.market.curve import Curve
from sabrlmm.market.market import Market
from sabrlmm.market.par_curve import ParCurve, ParQuote
from sabrlmm.market.quotes import CapQuote, CmsSpreadQuote, Fixing, SwaptionQuote, SwaptionSabr
from sabrlmm.market.timeline import Timeline
from sabrlmm.market.times import nominal_years, parse_time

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
    discounting = None
    for name in ("discount_curve", "forward_curve"):
        if name in values:
            with inside(name):
                values[name] = discounting = _curve(
                    values[name], timeline, fixed_period, discounting
                )
    return Market(**values)


def _given(body: Mapping[str, Any], known: list[str]) -> dict[str, Any]:
    for name in body:
        if name not in known:
            raise InputError(
                f"this field does not belong here; the fields are {', '.join(known)}", name
            )
    return {name: value for name, value in body.items() if value is not None}


def _each(kind: Callable[..., T], items: Any, name: str) -> list[T]:
    built = []
    for index, item in enumerate(items):
        with inside(name, index):
            try:
                built.append(kind(**{key: each for key, each in item.items() if each is not None}))
            except TypeError as error:  # a field is missing, unknown or of the wrong type
                raise InputError(str(error)) from None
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


def _curve(
    body: Mapping[str, Any], timeline: Timeline, fixed_period: float, discounting: Curve | None
) -> Curve:
    forms = [name for name in _CURVE_FIELDS if body.get(name) is not None]
    if len(forms) != 1:
        raise InputError("give times with discount_factors, times with zero_rates, or par quotes")
    given = {name: value for name, value in body.items() if value is not None}
    values = _given(given, [forms[0], *_CURVE_FIELDS[forms[0]]])
    if "quotes" in values:
        if timeline.as_of is None:
            raise InputError("par quotes need the market's as_of date", "quotes")
        with inside("conventions"):
            own = conventions_from(values["conventions"]) if "conventions" in values else None
        return ParCurve(
            _each(ParQuote, values["quotes"], "quotes"),
            as_of=timeline.as_of,
            conventions=own or timeline.conventions or PLAIN,
            fixed_period=values.get("fixed_period", fixed_period),
            discount_curve=discounting,
        )
    times = []
    for index, time in enumerate(values.pop("times", ())):
        with inside("times", index):
            times.append(timeline.time(time))
    return (Curve.from_zero_rates if "zero_rates" in values else Curve)(times, **values)
