"""Trades from the Open Source Risk Engine's portfolio XML."""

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
from sabrlmm.files.trades.ore_legs import OreLeg, position, read_leg
from sabrlmm.files.trades.ore_schedules import by_date, one_or_each, read_schedule
from sabrlmm.files.trades.ore_xml import Node
from sabrlmm.products.coupons.base import CollaredCoupon
from sabrlmm.products.trade import other_side

_LONGEST_ID = 200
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
    trades, skipped = [], []
    for node in [top] if top.name == "Trade" else top.all("Trade"):
        name = node.attribute("id") or None
        try:
            if len(name or "") > _LONGEST_ID:
                raise InputError(f"an id may have {_LONGEST_ID} characters at most")
            trades.append(replace(_trade(node), id=name))
        except InputError as error:
            skipped.append(Skipped(id=name and name[:_LONGEST_ID], detail=str(error)))
    return tuple(trades), tuple(skipped), _unknown_indices(trades)


def _trade(node: Node) -> p.MultiLegTrade:
    kind = node.need("TradeType").text
    if kind not in _TRADES:
        raise InputError(f"<TradeType> {kind[:40]!r} is not handled; {', '.join(_TRADES)} are")
    node.ignore("Envelope", "TradeActions")
    trade = _TRADES[kind](node.need(f"{kind}Data"))
    if unread := list(dict.fromkeys(node.unread())):
        raise InputError(f"{', '.join(unread[:5])} may change its value, and is not handled")
    return trade


def _assembled(legs: Sequence[OreLeg], **terms: Any) -> p.MultiLegTrade:
    if len(currencies := {leg.currency for leg in legs}) != 1:
        raise InputError("it needs at least one <LegData>, and all in one <Currency>")
    built = []
    for place, leg in enumerate(legs):
        try:
            built.append(p.Leg(**leg.terms))
        except InputError as error:
            raise InputError(error.detail, "legs", place, *error.field) from None
    fixings = tuple(dict.fromkeys(each for leg in legs for each in leg.fixings))
    return p.MultiLegTrade(legs=tuple(built), currency=currencies.pop(), fixings=fixings, **terms)


def _swap(node: Node) -> p.MultiLegTrade:
    node.ignore("Settlement")  # it tells deliverable currencies from others
    legs, payments, currencies = [], [], set()
    for each in node.all("LegData"):
        if each.text_of("LegType") != "Cashflow":
            legs.append(read_leg(each))
            continue
        sign = -1.0 if each.flag("Payer") else 1.0
        currencies.add(each.need("Currency").text.upper())
        for amount in each.need("CashflowData").listed("Cashflow", "Amount"):
            payments.append(p.Payment(date=amount.date("date"), amount=sign * amount.number()))
    trade = _assembled(legs, payments=tuple(payments))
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
    leg, sign = read_leg(node.need("LegData")), position(node)
    coupon = leg.terms["coupon"]
    if not isinstance(coupon, CollaredCoupon) or coupon.cap is not None or coupon.floor is not None:
        raise InputError("its <LegData> must be a floating, CMS or spread leg with no cap or floor")
    strikes = leg.stepped(node, cap="Cap", floor="Floor")
    leg.terms["coupon"] = replace(coupon, options_only=True, **strikes)
    leg.terms["side"] = "receiver" if sign > 0 else "payer"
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
        leg.terms["side"] = other_side(leg.terms["side"])
    option.ignore("OptionType", "PayOffAtExpiry")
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
    # An exercise after the last period has started does nothing.
    last = max((leg.schedule.dates[-2] for leg in legs), default=dates[-1])
    if not (dates := [date for date in dates if date <= last]):
        raise InputError("no period starts on or after an <ExerciseDate>")
    calendar = ore_names.calendar(option, "NoticeCalendar")
    option.ignore("NoticeConvention", "ExerciseFeeSettlementConvention")
    fee_calendar = ore_names.calendar(option, "ExerciseFeeSettlementCalendar")
    right = p.Right(
        action="enter" if enters else "cancel",
        holder="us" if sign > 0 else "counterparty",
        dates=tuple(dates),
        notice=_length(option, "NoticePeriod", calendar),
        calendar=calendar,
        fee_lag=_length(option, "ExerciseFeeSettlementPeriod", fee_calendar),
        settlement=method if enters and in_cash else "physical",
        **_fees(fees[: len(dates)]),
    )
    for fee in option.listed("ExerciseFees", "ExerciseFee"):
        fee.attribute("type")  # also of one that holds on no date
    return _assembled(legs, right=right, payments=_premiums(option, sign, legs))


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
