"""Reads trades from the Open Source Risk Engine's portfolio XML.

    <Portfolio>
      <Trade id="a"><TradeType>Swap</TradeType><SwapData>...</SwapData></Trade>
    </Portfolio>

<TradeType> picks a function from `_TRADES`, and each makes a `MultiLegTrade`. A trade of another
type, or with any tag left unread that could change its value, is skipped with the reason. The rest
of the file is still read.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from sabrlmm import products as p
from sabrlmm.dates import calendars
from sabrlmm.dates.indices import KNOWN, index_key
from sabrlmm.errors import InputError, Notice
from sabrlmm.files.trades import ore_names
from sabrlmm.files.trades.ore_legs import OreLeg, is_turned, position, read_leg, receiving
from sabrlmm.files.trades.ore_rights import read_call, read_right
from sabrlmm.files.trades.ore_xml import Node
from sabrlmm.products.coupons.base import CollaredCoupon

_LONGEST_ID = 200
_OF_DISCOUNTING = "discount_curve", "security_spread"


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
        leg.scale_by(-1.0)
    right = read_right(option, legs, sign, enters)
    return _assembled(legs, right=right, payments=_premiums(option, sign, legs))


def _bond(node: Node) -> p.MultiLegTrade:
    if len(given := node.all("LegData")) != 1:
        raise InputError("a bond needs one <LegData> of its own; reference data is not handled")
    if node.flag("CreditRisk", True) and node.child("CreditCurveId"):
        raise InputError("a <CreditCurveId> is not handled; give the trade a `discount_spread`")
    node.ignore(
        "IssuerId", "SecurityId", "CreditCurveId", "ReferenceCurveId", "Calendar", "IssueDate"
    )
    node.notes.append(
        "a bond is discounted on its <ReferenceCurveId> plus its security's spread, where we use "
        "the market's discount curve plus any `discount_spread`"
    )
    leg = read_leg(given[0])
    leg.scale_by(size.number() if (size := node.child("BondNotional")) else 1.0)
    leg.exchanges, leg.terms["principal_lag"] = (False, True, True), None
    return _assembled([leg], settlement_days=node.days("SettlementDays") or 0)


def _callable_bond(node: Node) -> p.MultiLegTrade:
    bond = _bond(node.need("BondData"))
    rights = node.all("CallData", "PutData")
    if len(rights) > 1:
        raise InputError("a bond with both <CallData> and <PutData> is not handled")
    is_held = bond.legs[0].side == "receiver"
    return replace(bond, right=read_call(rights[0], is_held) if rights else None)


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
    "Bond": _bond,
    "CallableBond": _callable_bond,
}
