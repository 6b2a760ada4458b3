"""Trades from the Open Source Risk Engine's portfolio XML."""

import datetime
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from sabrlmm import products as p
from sabrlmm.dates import calendars
from sabrlmm.dates.indices import KNOWN, index_key
from sabrlmm.dates.times import as_label
from sabrlmm.errors import InputError, Notice
from sabrlmm.files.trades import ore_names
from sabrlmm.files.trades.ore_legs import OreLeg, is_turned, position, read_leg, receiving
from sabrlmm.files.trades.ore_schedules import by_date, one_or_each, read_schedule
from sabrlmm.files.trades.ore_xml import Node
from sabrlmm.products.coupons.base import CollaredCoupon

_LONGEST_ID = 200
_LONGEST_ROLL = datetime.timedelta(4)
_OF_DISCOUNTING = "discount_curve", "security_spread"
_SETTLEMENTS: dict[str, Any] = {
    "paryieldcurve": "par_yield",
    "collateralizedcashprice": "collateralised_price",
    "physicalotc": "physical",
    "physicalcleared": "physical",
}


@dataclass(frozen=True, kw_only=True)
class Skipped:
    """A trade that was left out, and why."""

    id: str | None
    detail: str


def read_ore_portfolio(
    data: bytes,
) -> tuple[tuple[p.MultiLegTrade, ...], tuple[Skipped, ...], tuple[Notice, ...]]:
    """A trade with a tag that is not handled, and that could change its value, is skipped."""
    try:
        root: Element = ElementTree.fromstring(data, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("XML with a DTD or entities is refused; remove its <!DOCTYPE>") from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"this is not well-formed XML: {error}") from None
    top = Node(root)
    if top.name not in ("Portfolio", "Trade"):
        raise InputError(f"ORE's trades are in a <Portfolio>, and this is a <{top.name[:40]}>")
    trades, skipped, noted = [], [], dict[str, list[str]]()
    for node in [top] if top.name == "Trade" else top.all("Trade"):
        name = node.attribute("id") or None
        node.notes.clear()
        try:
            if len(name or "") > _LONGEST_ID:
                raise InputError(f"an id may have {_LONGEST_ID} characters at most")
            trades.append(replace(_trade(node), id=name))
            for note in dict.fromkeys(node.notes):
                noted.setdefault(note, []).append(repr(name))
        except InputError as error:
            skipped.append(Skipped(id=name and name[:_LONGEST_ID], detail=str(error)))
    warnings = (
        Notice(code="ore_reading", detail=f"{', '.join(names)}: in ORE, {note}")
        for note, names in noted.items()
    )
    return tuple(trades), tuple(skipped), (*warnings, *_unknown_indices(trades))


def _trade(node: Node) -> p.MultiLegTrade:
    kind = node.need("TradeType").text
    if kind not in _TRADES:
        raise InputError(f"<TradeType> {kind[:40]!r} is not handled; {', '.join(_TRADES)} are")
    extras = (envelope := node.child("Envelope")) and envelope.child("AdditionalFields")
    for name in (name for name in _OF_DISCOUNTING if extras and extras.child(name)):
        raise InputError(f"<{name}> in its <Envelope> changes its value, and is not handled")
    node.ignore("Envelope", "TradeActions")
    trade = _TRADES[kind](node.need(f"{kind}Data"))
    if unread := list(dict.fromkeys(node.unread())):
        raise InputError(f"{', '.join(unread[:5])} may change its value, and is not handled")
    return trade


def _assembled(
    legs: Sequence[OreLeg], payments: Sequence[p.Payment] = (), **terms: Any
) -> p.MultiLegTrade:
    if len(currencies := {leg.currency for leg in legs}) != 1:
        raise InputError("it needs at least one <LegData>, and all in one <Currency>")
    built, payments, may_end = [], list(payments), bool(terms)
    for place, leg in enumerate(legs):
        if may_end and leg.principal is None:
            raise InputError("<Exchanges> of part of the principal are handled in a <Swap> alone")
        principal = None if leg.has_own_dates and not may_end else leg.principal
        payments += leg.payments() if principal is None else []
        try:
            built.append(leg.built(principal or "none"))
        except InputError as error:
            raise InputError(error.detail, "legs", place, *error.field) from None
    terms["payments"] = tuple(payments)
    fixings = tuple(dict.fromkeys(each for leg in legs for each in leg.fixings))
    return p.MultiLegTrade(legs=tuple(built), currency=currencies.pop(), fixings=fixings, **terms)


def _swap(node: Node) -> p.MultiLegTrade:
    node.ignore("Settlement")  # it tells deliverable currencies from others
    legs, payments, currencies = [], [], set()
    for each in node.all("LegData"):
        if each.text_of("LegType") != "Cashflow":
            legs.append(read_leg(each))
            continue
        sign = receiving(each)
        each.ignore("DayCounter", "PaymentConvention")
        currencies.add(each.need("Currency").text.upper())
        for amount in each.need("CashflowData").listed("Cashflow", "Amount"):
            payments.append(p.Payment(date=amount.date("date"), amount=sign * amount.number()))
    trade = _assembled(legs, payments)
    if currencies - {trade.currency}:
        raise InputError("its legs must all be in one <Currency>")
    return trade


def _premiums(node: Node, sign: int, legs: Sequence[OreLeg]) -> tuple[p.Payment, ...]:
    """The long side pays them."""
    given = [(each, "") for each in node.listed("Premiums", "Premium")]
    given += [(node, "Premium")] if node.child("PremiumAmount") else []
    payments = []
    for each, prefix in given:
        if not (amount := each.need(f"{prefix}Amount").number()):
            each.ignore(f"{prefix}Currency", f"{prefix}PayDate")
        elif legs and each.need(f"{prefix}Currency").text.upper() != legs[0].currency:
            raise InputError("a premium in another <Currency> is not handled")
        else:
            payments.append(
                p.Payment(date=each.need(f"{prefix}PayDate").date(), amount=-sign * amount)
            )
    return tuple(payments)


def _cap_floor(node: Node) -> p.MultiLegTrade:
    sign, data = position(node), node.need("LegData")
    data.ignore("Payer")
    leg = replace(read_leg(data, sign), exchanges=(False, False, False))
    coupon = leg.terms["coupon"]
    if not isinstance(coupon, CollaredCoupon) or coupon.cap is not None or coupon.floor is not None:
        raise InputError("its <LegData> must be a floating, CMS or spread leg with no cap or floor")
    strikes = leg.stepped(node, cap="Cap", floor="Floor")
    leg.terms["coupon"] = replace(coupon, options_only=True, **strikes)
    leg.is_reversed = len(strikes) == 1 and is_turned(data, getattr(coupon, "gearing", 1.0))
    return _assembled([leg], payments=_premiums(node, sign, [leg]))


def _fra(node: Node) -> p.MultiLegTrade:
    currency = node.need("Currency").text.upper()
    index = ore_names.in_currency(node.need("Index").text, currency)
    known, is_term = KNOWN.get(index_key(index)), not ore_names.is_overnight(index)
    notional = position(node) * node.need("Notional").number()
    leg = p.Leg(
        side="receiver" if notional >= 0 else "payer",
        notional=abs(notional),
        dates=(node.need("StartDate").date(), node.need("EndDate").date()),
        calendar=known.calendar if known else None,
        roll="unadjusted",
        maturity_roll=known.roll if known and is_term else None,
        payment_lag=0,
        payment_roll="unadjusted",
        coupon=p.FloatingCoupon(
            index=index,
            spread=-node.need("Strike").number(),
            projection="tenor" if is_term else None,
        ),
        discounted=is_term,
    )
    return p.MultiLegTrade(legs=(leg,), currency=currency)


def _with_right(node: Node) -> p.MultiLegTrade:
    legs, option = [read_leg(each) for each in node.all("LegData")], node.need("OptionData")
    sign, enters = position(option), node.name == "SwaptionData"
    for leg in legs if enters and sign < 0 else ():  # a swaption's legs are as its holder sees them
        leg.turn(-1.0)
    option.ignore("OptionType", "PayOffAtExpiry", "AutomaticExercise")
    option.choice("Style", {"european": None, "bermudan": None}, "Bermudan")
    in_cash = option.choice("Settlement", {"physical": False, "cash": True}, "Physical")
    method = option.choice(
        "SettlementMethod", _SETTLEMENTS, "ParYieldCurve" if in_cash else "PhysicalOTC"
    )
    dates = sorted({each.date() for each in option.listed("ExerciseDates", "ExerciseDate")})
    if schedule := option.child("ExerciseSchedule"):
        dates = sorted({*dates, *read_schedule(schedule).dates})
    if not dates:
        raise InputError("<OptionData> has no exercise date")
    fees = by_date(option.listed("ExerciseFees", "ExerciseFee"), dates)
    deadlines = [_notice_date(option, date) for date in dates]
    starts = sorted({start for leg in legs for start in leg.schedule.dates[:-1]})
    cuts = [cut for each in zip(dates, deadlines, strict=True) if (cut := _cut(*each, starts))]
    if not cuts:
        raise InputError("no period starts on or after an <ExerciseDate>")
    if cuts != dates[: len(cuts)]:
        node.notes.append(
            "an exercise acts on the periods whose rolled start is not before its notice"
        )
    option.ignore("ExerciseFeeSettlementConvention")
    fee_calendar = ore_names.calendar(option, "ExerciseFeeSettlementCalendar")
    right = p.Right(
        action="enter" if enters else "cancel",
        holder="us" if sign > 0 else "counterparty",
        dates=tuple(cuts),
        notice_dates=None if deadlines[: len(cuts)] == cuts else tuple(deadlines[: len(cuts)]),
        calendar=ore_names.calendar(option, "NoticeCalendar"),
        fee_lag=_length(option, "ExerciseFeeSettlementPeriod", fee_calendar),
        settlement=method if enters and in_cash else "physical",
        **_fees(fees[: len(cuts)]),
    )
    for fee in option.listed("ExerciseFees", "ExerciseFee"):  # also those that hold on no date
        fee.attribute("type")
        if legs and fee.attribute("currency").upper() not in ("", legs[0].currency):
            raise InputError("an <ExerciseFee> in another currency is not handled")
    return _assembled(legs, right=right, payments=_premiums(option, sign, legs))


def _cut(
    date: datetime.date, deadline: datetime.date, starts: Sequence[datetime.date]
) -> datetime.date | None:
    """The date from which an exercise of ours acts on the same periods, if there are any.

    Ours would also take in a period that has only been rolled back past its date.
    """
    if (place := bisect_left(starts, deadline)) == len(starts):
        return None
    is_just_after = place and date - starts[place - 1] <= _LONGEST_ROLL
    return starts[place] if is_just_after else min(date, starts[place])


def _notice_date(option: Node, date: datetime.date) -> datetime.date:
    calendar = ore_names.calendar(option, "NoticeCalendar") or "none"
    label = as_label(option.text_of("NoticePeriod") or "0D")
    roll = option.choice("NoticeConvention", ore_names.ROLLS, "U")
    if label.is_days and label.days:
        return calendars.advance(calendar, date, -label.days)
    day = calendars.add_months(date, -label.months) - datetime.timedelta(
        7 * label.weeks + label.days
    )
    return min(calendars.roll(calendar, day, roll), date)


def _length(node: Node, name: str, calendar: str | None) -> str | float:
    """ORE's days are business days wherever it has a calendar."""
    label = as_label(node.text_of(name) or "0D")
    if not label.years:
        return 0.0
    return (
        f"{label.days}{'C' if calendar in (None, 'none') else 'B'}D"
        if label.is_days
        else str(label)
    )


def _fees(nodes: Sequence[Node]) -> dict[str, Any]:
    kinds = [node.attribute("type") or "Absolute" for node in nodes]
    if other := set(kinds) - {"Absolute", "Percentage"}:
        raise InputError(f"an <ExerciseFee> of type {min(other)[:40]!r} is not handled")
    return {
        name: one_or_each([n.number() * (k == kind) for n, k in zip(nodes, kinds, strict=True)])
        for name, kind in (("fee", "Absolute"), ("fee_rate", "Percentage"))
        if kind in kinds
    }


def _knock_out_swap(node: Node) -> p.MultiLegTrade:
    legs, barrier = [read_leg(each) for each in node.all("LegData")], node.need("BarrierData")
    floating = [
        k for k, leg in enumerate(legs) if isinstance(leg.terms["coupon"], p.FloatingCoupon)
    ]
    if len(floating) != 1:
        raise InputError("it needs one floating <LegData>, whose index the barrier reads")
    leg, coupon = legs[floating[0]], legs[floating[0]].terms["coupon"]
    side = barrier.choice("Type", {"upandout": "upper", "downandout": "lower"})
    barrier.choice("Style", {"european": None}, "European")
    # ORE's barrier starts by the date of the fixing, and ours by that of its period.
    start, known = node.need("BarrierStartDate").date(), KNOWN.get(index_key(coupon.index))
    if known and known.fixing_lag:
        start = calendars.advance(
            known.calendar, calendars.advance(known.calendar, start, 0), known.fixing_lag
        )
    watched = [date for date in leg.schedule.dates[:-1] if date >= start]
    level: dict[str, Any] = {side: barrier.need("Levels").need("Level").number()}
    if not watched:
        return _assembled(legs)
    knock_out = p.KnockOut(
        index=coupon.index.replace("-", "_").lower(), start=watched[0], leg=floating[0], **level
    )
    return _assembled(legs, knock_out=knock_out)


def _unknown_indices(trades: Sequence[p.MultiLegTrade]) -> tuple[Notice, ...]:
    def names() -> Iterator[str]:
        for coupon in (leg.coupon for trade in trades for leg in trade.legs):
            if isinstance(coupon, p.FloatingCoupon) and coupon.index:
                yield coupon.index

    if not (unknown := sorted({name for name in names() if index_key(name) not in KNOWN})):
        return ()
    detail = (
        f"a market must define {', '.join(unknown[:12])} in its `indices` to price these trades"
    )
    return (Notice(code="unknown_index", detail=detail),)


_TRADES: dict[str, Callable[[Node], p.MultiLegTrade]] = {
    "Swap": _swap,
    "Swaption": _with_right,
    "CapFloor": _cap_floor,
    "CallableSwap": _with_right,
    "ForwardRateAgreement": _fra,
    "KnockOutSwap": _knock_out_swap,
}
