"""Upgrades trades that were stored before format 5, by writing out the defaults of that time, so
that they keep their meaning.

They are plain data, and may be drafts that no release would price. What cannot be read is left as
it is, to be refused when it is priced.
"""

import datetime
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from typing import Any

from sabrlmm.dates import Timeline, ambiguous_days
from sabrlmm.market import Market

DEFAULTS_MOVED = 5  # the first format with today's

JsonObject = dict[str, Any]

_ON_OWN_RATE = "floating", "inverse_floating", "snowball", "cap_floor"
_IN_CALENDAR_DAYS = "notice", "fee_lag"
_NOT_TIMES = "id", "formula", "index"
_LEG_DATES = "start", "first_date", "last_date", "dates", "notice_dates"


def upgraded(trade: JsonObject, market: Market | None) -> JsonObject:
    """With no `market`, the terms that follow one are left to today's defaults."""
    trade = deepcopy(trade)
    for terms in _parts(trade):
        _write_defaults(terms)
    if market is not None:
        with suppress(ValueError, LookupError, TypeError):
            _follow(trade, market)
    return trade


def _parts(value: object) -> Iterator[JsonObject]:
    """Every object in it."""
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    for each in value if isinstance(value, list) else ():
        yield from _parts(each)


def _fill(terms: object, name: str, value: object) -> None:
    if isinstance(terms, dict) and terms.get(name) is None:
        terms[name] = value


def _write_defaults(terms: JsonObject) -> None:
    kind = terms.get("type")
    if kind in _ON_OWN_RATE and terms.get("index") is None:
        _fill(terms, "rate", "term")
    if kind == "range_accrual":
        _fill(terms, "observation_period", "1M")
    is_test = any(sign in str(terms.get("index")) for sign in "<>")
    if kind in ("range_accrual", "digital") and is_test and terms.get("upper") is None:
        _fill(terms, "lower", -1)  # with no bounds, it paid whether or not its test held
    for name in ("right", "target", "knock_out") if kind == "multi_leg" else ():
        _fill(terms.get(name), "leg", 0)
    if kind == "multi_leg":
        _fill(terms.get("right"), "mid_period", "next")
    if terms.get("roll_day") == "imm" and terms.get("stub") != "long_back":
        terms["stub"] = "short_back"


def _follow(trade: JsonObject, market: Market) -> None:
    kind, timeline = trade.get("type"), market.timeline
    for terms in _parts(trade) if market.conventions else ():
        for name in (x for x in terms if not x.endswith("period") and x not in _NOT_TIMES):
            terms[name] = _with_clear_days(terms[name], "CD" if name in _IN_CALENDAR_DAYS else "BD")
    legs = [dict(leg) for leg in trade["legs"]] if kind == "multi_leg" else [trade]
    for leg in legs:
        coupon = dict(leg.get("coupon") or {})
        is_cap = coupon.get("type") == "floating" and coupon.get("options_only")
        if kind == "cap_floor" or (
            is_cap and leg is not trade and _is_on_usual_period(leg, market)
        ):
            _fill(leg, "period", market.floating_period())
    if kind == "structured_swap" and trade.get("form") != "note":
        _fill(trade, "funding", {})
        _fill(trade["funding"], "period", trade.get("period") or market.fixed_period)
    if call := trade.get("call"):
        call["first_call"] = _plain(timeline.expiry(call["first_call"]))
    if timeline.as_of is not None:
        in_years = [_in_years(leg, timeline) for leg in legs]
        for name in ("right", "knock_out") if all(in_years) else ():
            _as_dates(trade.get(name), timeline)
    if kind == "multi_leg":
        trade["legs"] = legs


def _is_on_usual_period(leg: JsonObject, market: Market) -> bool:
    name = leg["coupon"].get("index")
    has_tenor = name is not None and market.history.indices.named(name).terms.tenor
    return leg.get("dates") is None and not has_tenor


def _with_clear_days(value: Any, unit: str) -> Any:
    if isinstance(value, list):
        return [_with_clear_days(each, unit) for each in value]
    return f"{count}{unit}" if (count := ambiguous_days(value)) else value


def _in_years(leg: JsonObject, timeline: Timeline) -> bool:
    """Whether a number is among its ends. The others were then taken as years, and any label in
    its terms as a date."""
    names = [name for name in ("start", "first_exercise", "maturity") if leg.get(name) is not None]
    ends = leg.get("dates") or [leg[name] for name in names]
    if len(ends) < 2 or not any(isinstance(timeline.leg_date(x), float) for x in ends):
        return False
    if leg.get("dates"):
        leg["dates"] = [timeline.years(timeline.leg_date(each)) for each in ends]
    leg.update({name: timeline.time(leg[name]) for name in names})
    _as_dates(leg, timeline)
    return True


def _as_dates(value: object, timeline: Timeline) -> None:
    for terms in _parts(value):
        for name in (name for name in _LEG_DATES if terms.get(name) is not None):
            given = terms[name]
            if isinstance(given, list):
                terms[name] = [_plain(timeline.leg_date(each)) for each in given]
            else:
                terms[name] = _plain(timeline.leg_date(given))


def _plain(when: float | datetime.date) -> float | str:
    return when.isoformat() if isinstance(when, datetime.date) else when
