"""ORE's <LegData> as a leg."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sabrlmm import products as p
from sabrlmm.dates.indices import KNOWN, index_key
from sabrlmm.errors import InputError
from sabrlmm.files.trades import ore_names
from sabrlmm.files.trades.ore_schedules import OreSchedule, amortised, one_or_each, read_schedule
from sabrlmm.files.trades.ore_xml import Node
from sabrlmm.market import Fixing
from sabrlmm.products.trade import other_side

_POSITIONS = {"long": 1, "l": 1, "short": -1, "s": -1}


@dataclass
class OreLeg:
    """A leg as it is read: `terms` are a `Leg`'s fields."""

    currency: str
    schedule: OreSchedule
    terms: dict[str, Any] = field(default_factory=dict)
    fixings: list[Fixing] = field(default_factory=list)

    def stepped(self, node: Node, **tags: str) -> dict[str, Any]:
        """Our fields, from the lists such as <Caps><Cap> that are there."""
        found = {name: node.listed(f"{tag}s", tag) for name, tag in tags.items()}
        return {name: one_or_each(self.schedule.values(x)) for name, x in found.items() if x}


def position(node: Node, name: str = "LongShort", default: str | None = None) -> int:
    return node.choice(name, _POSITIONS, default)


def read_leg(node: Node) -> OreLeg:
    kind = node.need("LegType").text
    if kind not in _COUPONS:
        raise InputError(f"<LegType> {kind[:40]!r} is not handled")
    leg = OreLeg(node.need("Currency").text.upper(), read_schedule(node.need("ScheduleData")))
    sizes = node.need("Notionals")
    if not (given := sizes.all("Notional")):
        raise InputError("<Notionals> has no <Notional>")
    notionals = leg.schedule.values(given)
    for each in node.listed("Amortizations", "AmortizationData"):
        notionals = amortised(notionals, each, leg.schedule.dates[:-1])
    receives = not node.flag("Payer")
    if max(notionals) <= 0 > min(notionals):
        receives, notionals = not receives, [-each for each in notionals]
    leg.terms = leg.schedule.terms | {
        "side": "receiver" if receives else "payer",
        "notional": one_or_each(notionals),
        "principal": _principal(sizes.child("Exchanges"), len(set(notionals)) > 1),
        "day_count": node.choice("DayCounter", ore_names.DAY_COUNTS),
        "payment_lag": node.days("PaymentLag") or 0,
        "payment_calendar": ore_names.calendar(node, "PaymentCalendar"),
        "payment_roll": node.choice("PaymentConvention", ore_names.ROLLS, "F"),
    }
    leg.terms["coupon"] = _COUPONS[kind](node.need(f"{kind}LegData"), leg)
    return leg


def _principal(node: Node | None, amortises: bool) -> str:
    initial, final, between = (
        node is not None and node.flag(f"Notional{name}Exchange")
        for name in ("Initial", "Final", "Amortizing")
    )
    if (amortises and final != between) or (initial and not final):
        raise InputError("<Exchanges> are handled only if all of the principal is repaid")
    return "exchanged" if initial else "repaid" if final else "none"


def _fixed(node: Node, leg: OreLeg) -> p.Coupon:
    if not (terms := leg.stepped(node, rate="Rate")):
        raise InputError("<FixedLegData> has no <Rate>")
    return p.FixedCoupon(**terms)


def _zero_coupon(node: Node, leg: OreLeg) -> p.Coupon:
    if len(leg.schedule.dates) > 2:
        raise InputError("a <ZeroCouponFixedLegData> of several periods is not handled")
    kinds: dict[str, Any] = {"compounded": "annual", "simple": "simple"}
    rate = node.need("Rates").need("Rate").number()
    return p.ZeroCoupon(rate=rate, compounding=node.choice("Compounding", kinds, "Compounded"))


def _collared(node: Node, leg: OreLeg) -> dict[str, Any]:
    terms = leg.stepped(node, spread="Spread", gearing="Gearing", cap="Cap", floor="Floor")
    if node.flag("NakedOption"):
        terms["options_only"] = True
        if {"cap", "floor"} <= terms.keys():  # ORE's naked collar is long the floor
            leg.terms["side"] = other_side(leg.terms["side"])
    return terms


def _floating(node: Node, leg: OreLeg) -> p.Coupon:
    index = ore_names.in_currency(node.need("Index").text, leg.currency)
    for each in node.listed("HistoricalFixings", "Fixing"):
        leg.fixings.append(Fixing(date=each.date("fixingDate"), rate=each.number(), index=index))
    terms, days = _collared(node, leg), node.days("FixingDays")
    averaged, with_spread = node.flag("IsAveraged"), node.flag("IncludeSpread")
    back, shifts = node.days("Lookback") or 0, node.flag("ObservationShift", True)
    cutoff = node.days("RateCutoff") or 0
    if not ore_names.is_overnight(index):  # ORE ignores the overnight terms here
        when: dict[str, Any] = (
            {"fixing": "arrears"} if node.flag("IsInArrears") else {"projection": "period"}
        )
        return p.FloatingCoupon(index=index, fixing_days=days, **when, **terms)
    if (known := KNOWN.get(index_key(index))) and leg.terms["payment_calendar"] is None:
        leg.terms["payment_calendar"] = known.calendar
    return p.FloatingCoupon(
        index=index,
        fixing=None if node.flag("IsInArrears", True) else "advance",
        averaged=averaged,
        lookback=(days or 0) + back * (not shifts),
        observation_shift=back * shifts,
        shifted_accrual=bool(back and shifts),
        cutoff=cutoff,
        spread_compounds=with_spread and not averaged,
        **terms,
    )


def _fixing(node: Node) -> dict[str, Any]:
    when = "arrears" if node.flag("IsInArrears") else "advance"
    return {"fixing": when, "fixing_days": node.days("FixingDays")}


def _cms(node: Node, leg: OreLeg) -> p.CmsCoupon:
    tenor = ore_names.swap_tenor(node.need("Index").text, leg.currency)
    duration = node.days("Duration") if node.name.startswith("Duration") else None
    return p.CmsCoupon(
        tenor=tenor, duration=duration or None, **_fixing(node), **_collared(node, leg)
    )


def _cms_spread(node: Node, leg: OreLeg) -> p.CmsSpreadCoupon:
    long, short = (ore_names.swap_tenor(node.need(f"Index{k}").text, leg.currency) for k in (1, 2))
    terms = _collared(node, leg)
    terms["long_gearing"] = terms["short_gearing"] = terms.pop("gearing", 1.0)
    return p.CmsSpreadCoupon(long_tenor=long, short_tenor=short, **_fixing(node), **terms)


def _digital(node: Node, leg: OreLeg) -> p.Coupon:
    """The coupon of the leg inside it, plus digitals on that coupon's rate."""
    inner = node.need(node.name.removeprefix("Digital"))
    tags = ("Index1", "Index2") if "Spread" in node.name else ("Index",)
    rates = [f"cms{ore_names.swap_tenor(inner.need(tag).text, leg.currency)}" for tag in tags]
    parameters = {"gearing": 1.0, "spread": 0.0} | leg.stepped(
        inner, spread="Spread", gearing="Gearing"
    )
    rate = f"(gearing * ({' - '.join(rates).lower()}) + spread)"
    formula = "0" if inner.flag("NakedOption") else rate
    for side, comparison in (("Call", ">"), ("Put", "<")):
        sign = "+" if position(node, f"{side}Position", "Long") > 0 else "-"
        comparison += "=" * node.flag(f"Is{side}ATMIncluded")
        strike, payoff = (f"{side}_{part}".lower() for part in ("strike", "payoff"))
        for name, tag in ((strike, "Strike"), (payoff, "Payoff")):
            if values := node.listed(f"{side}{tag}s", tag):
                parameters[name] = one_or_each(leg.schedule.values(values))
        if strike in parameters:
            paid = payoff if payoff in parameters else rate
            formula += f" {sign} {paid} * ({rate} {comparison} {strike})"
    return p.FormulaCoupon(formula=formula, parameters=parameters, **_fixing(inner))


def _formula(node: Node, leg: OreLeg) -> p.Coupon:
    def name(match: re.Match[str]) -> str:
        index = ore_names.in_currency(match[1].strip(), leg.currency)
        if "-CMS-" in index.upper():
            return f"cms{ore_names.swap_tenor(index, leg.currency)}".lower()
        if ore_names.is_overnight(index):
            raise InputError(f"the overnight index {index} in a formula is not handled")
        return index.replace("-", "_").lower()

    text = re.sub(r"\{([^{}]*)\}", name, node.need("Index").text[:2000])
    text = re.sub(r"\b(gt|geq)Zero\s*\(", lambda m: "(0 < " if m[1] == "gt" else "(0 <= ", text)
    return p.FormulaCoupon(formula=_with_powers(text), **_fixing(node))


def _with_powers(text: str) -> str:
    """pow(a, b) as ((a) ** (b))."""
    parts, is_power = [], []
    for token in re.split(r"(\bpow\s*\(|[(),])", text):
        if token.endswith("("):
            is_power.append(token != "(")
            token = "((" if is_power[-1] else token
        elif token == "," and is_power[-1:] == [True]:
            token = ") ** ("
        elif token == ")" and is_power and is_power.pop():
            token = "))"
        parts.append(token)
    return "".join(parts)


_COUPONS: dict[str, Callable[[Node, OreLeg], p.Coupon]] = {
    "Fixed": _fixed,
    "ZeroCouponFixed": _zero_coupon,
    "Floating": _floating,
    "CMS": _cms,
    "DurationAdjustedCMS": _cms,
    "CMSSpread": _cms_spread,
    "DigitalCMS": _digital,
    "DigitalCMSSpread": _digital,
    "FormulaBased": _formula,
}
