"""Reads ORE's <LegData> as a leg.

`read_leg` takes the schedule, the notionals and the payment terms. <LegType> then picks a function
from `_COUPONS`, which reads the block of that name, such as <FloatingLegData>, as a coupon. Where
ORE values a term otherwise than we do, the node gets a note, which becomes a warning.
"""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm import products as p
from sabrlmm.dates import calendars
from sabrlmm.dates.calendars import LegDayCount
from sabrlmm.dates.indices import KNOWN, index_key
from sabrlmm.dates.rules import months_in
from sabrlmm.errors import InputError
from sabrlmm.files.sheets.cells import FLAGS
from sabrlmm.files.trades import ore_names
from sabrlmm.files.trades.ore_schedules import OreSchedule, amortised, one_or_each, read_schedule
from sabrlmm.files.trades.ore_xml import Node
from sabrlmm.market import Fixing
from sabrlmm.products.leg import Principal

_POSITIONS = {"long": 1, "l": 1, "short": -1, "s": -1}


@dataclass
class OreLeg:
    """A leg as it is read, before it is built.

    - `terms` are a `Leg`'s fields, except for its side, its notional and its principal.
    - `sizes` are its notionals by period, positive if we receive the leg.
    - `exchanges` say whether the initial, the amortising and the final principal are paid, and
      `principal_dates` say when.
    - `is_reversed` says that its coupons are paid against the sign of `sizes`.
    """

    currency: str
    schedule: OreSchedule
    sizes: list[float]
    exchanges: tuple[bool, ...]
    principal_dates: list[datetime.date]
    terms: dict[str, Any]
    fixings: list[Fixing] = field(default_factory=list)
    is_reversed: bool = False

    def stepped(self, node: Node, **tags: str) -> dict[str, Any]:
        """Our fields, from the lists such as <Caps><Cap> that are there."""
        found = {name: node.listed(f"{tag}s", tag) for name, tag in tags.items()}
        return {name: one_or_each(self.schedule.values(x)) for name, x in found.items() if x}

    def scale_by(self, sign: float) -> None:
        self.sizes = [sign * each for each in self.sizes]

    @property
    def principal(self) -> Principal | None:
        """The `principal` of a leg of ours that has these exchanges, or None if none has."""
        initial, between, final = self.exchanges
        amortises = len(set(self.sizes)) > 1
        if not (initial or final or (between and amortises)):
            return "none"
        if self.is_reversed or not final or (amortises and not between):
            return None
        return "exchanged" if initial else "repaid"

    @property
    def has_own_dates(self) -> bool:
        """Whether its principal is paid on other days than a leg of ours would pay it."""
        terms = self.terms
        calendar, lag = terms["payment_calendar"] or terms["calendar"], terms["principal_lag"] or 0
        ours = [
            calendars.paid_on(calendar, x, lag, terms["payment_roll"]) for x in self.schedule.dates
        ]
        return any(
            a != b
            for a, b, due in zip(ours, self.principal_dates, self._repaid, strict=True)
            if due
        )

    @property
    def _repaid(self) -> list[float]:
        """The principal that we receive on each of the schedule's dates."""
        initial, between, final = self.exchanges
        paid = [initial, *[between] * (len(self.sizes) - 1), final]
        return list(map(float, -np.diff(self.sizes, prepend=0.0, append=0.0) * paid))

    def built(self, principal: Principal) -> p.Leg:
        if min(self.sizes) < 0 < max(self.sizes):
            raise InputError("<Notionals> of both signs are not handled")
        return p.Leg(
            side="receiver" if (min(self.sizes) < 0) == self.is_reversed else "payer",
            notional=one_or_each([abs(each) for each in self.sizes]),
            principal=principal,
            **self.terms,
        )

    def payments(self) -> list[p.Payment]:
        """Its principal, as amounts on dates."""
        due = zip(self.principal_dates, self._repaid, strict=True)
        return [p.Payment(date=date, amount=amount) for date, amount in due if amount]


def position(node: Node, name: str = "LongShort", default: str | None = None) -> int:
    return node.choice(name, _POSITIONS, default)


def receiving(node: Node) -> float:
    return -1.0 if node.choice("Payer", FLAGS, node.assumed("Payer", "true")) else 1.0


def read_leg(node: Node, sign: float | None = None) -> OreLeg:
    """A `sign` stands in for the leg's own <Payer>."""
    kind = node.need("LegType").text
    if kind not in _COUPONS:
        raise InputError(f"<LegType> {kind[:40]!r} is not handled")
    schedule, sizes = read_schedule(node.need("ScheduleData")), node.need("Notionals")
    if not (given := sizes.all("Notional")):
        raise InputError("<Notionals> has no <Notional>")
    notionals = schedule.values(given)
    for each in node.listed("Amortizations", "AmortizationData"):
        notionals = amortised(notionals, each, schedule.dates[:-1])
    lag, principal_lag = (node.days(name) or 0 for name in ("PaymentLag", "NotionalPaymentLag"))
    exchanges = _exchanges(sizes)
    terms: dict[str, Any] = schedule.terms | {
        "day_count": _day_count(node, schedule),
        "payment_lag": lag,
        "principal_lag": principal_lag if any(exchanges) and (lag or principal_lag) else None,
        "payment_calendar": ore_names.calendar(node, "PaymentCalendar"),
        "payment_roll": node.choice("PaymentConvention", ore_names.ROLLS, "U"),
    }
    # With no <PaymentCalendar>, ORE pays principal even on a holiday.
    calendar, roll = terms["payment_calendar"] or "none", terms["payment_roll"]
    paid = [calendars.paid_on(calendar, day, principal_lag, roll) for day in schedule.dates]
    leg = OreLeg(node.need("Currency").text.upper(), schedule, notionals, exchanges, paid, terms)
    leg.scale_by(sign or receiving(node))
    if "CMS" in kind and leg.currency == "EUR" and any(map(_ends_february, schedule.dates)):
        node.notes.append("a swap rate from the end of February is on the US form of 30/360")
    leg.terms["coupon"] = _COUPONS[kind](node.need(f"{kind}LegData"), leg)
    return leg


def _exchanges(sizes: Node) -> tuple[bool, ...]:
    if not sizes.has("Exchanges"):
        return False, False, False
    node = sizes.child("Exchanges") or Node(Element("Exchanges"), sizes.notes)
    initial, final = (
        node.choice(name, FLAGS, node.assumed(name, "true"))
        for name in ("NotionalInitialExchange", "NotionalFinalExchange")
    )
    return initial, node.flag("NotionalAmortizingExchange"), final


def _ends_february(day: datetime.date) -> bool:
    return day.month == 2 and calendars.is_month_end("none", day)


def _day_count(node: Node, schedule: OreSchedule) -> LegDayCount:
    day_count = node.choice("DayCounter", ore_names.DAY_COUNTS)
    if node.need("DayCounter").text.upper() == "ACT/365L":
        node.notes.append("ACT/365L is ACT/365F, with no regard to leap years")
    if day_count == "30E/360 ISDA" and _ends_february(schedule.dates[-1]):
        node.notes.append("30E/360 ISDA fills out a last February, which we, like ISDA, do not")
    if day_count == "ACT/ACT ICMA" and "dates" in schedule.terms:
        lengths = {months_in(*each) for each in pairwise(schedule.dates)}
        if len(lengths) > 1 or None in lengths:
            raise InputError(
                "<DayCounter> ACT/ACT ICMA with an odd period needs one set of <Rules>"
            )
        node.notes.append("ACT/ACT ICMA may count the last of <Dates> as an odd period")
    return day_count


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
        is_collar = {"cap", "floor"} <= terms.keys()  # ORE's naked collar is long the floor
        leg.is_reversed = is_collar or is_turned(node, terms.get("gearing", 1.0))
    return terms


def is_turned(node: Node, gearing: ArrayLike) -> bool:
    """Whether a cap or a floor with no coupon under it is paid the other way."""
    if np.min(gearing) >= 0:
        return False
    if np.max(gearing) > 0:
        raise InputError("<Gearings> of both signs under a naked option are not handled")
    node.notes.append("a negative <Gearing> makes a naked cap or floor short, against the guide")
    return True


def _floating(node: Node, leg: OreLeg) -> p.Coupon:
    index = ore_names.in_currency(node.need("Index").text, leg.currency)
    for each in node.listed("HistoricalFixings", "Fixing"):
        leg.fixings.append(Fixing(date=each.date("fixingDate"), rate=each.number(), index=index))
    terms, days = _collared(node, leg), node.days("FixingDays")
    averaged, with_spread = node.flag("IsAveraged"), node.flag("IncludeSpread")
    back, shifts = node.days("Lookback") or 0, node.flag("ObservationShift", True)
    cutoff = node.days("RateCutoff") or 0
    if not ore_names.is_overnight(index):  # ORE ignores the overnight terms here
        if node.flag("HasSubPeriods"):
            return _sub_periods(node, index, averaged, with_spread, terms)
        for name, tag in (("first_stub", "Front"), ("last_stub", "Back")):
            if stub := node.child(f"{tag}StubInterpolation"):
                ends = (stub.need(f"{end}Index").text for end in ("Short", "Long"))
                terms[name] = tuple(
                    dict.fromkeys(ore_names.in_currency(x, leg.currency) for x in ends)
                )
        when: dict[str, Any] = (
            {"fixing": "arrears"} if node.flag("IsInArrears") else {"projection": "period"}
        )
        return p.FloatingCoupon(index=index, fixing_days=days, **when, **terms)
    if (known := KNOWN.get(index_key(index))) and leg.terms["payment_calendar"] is None:
        leg.terms["payment_calendar"] = known.calendar
    in_arrears, dates = node.flag("IsInArrears", True), leg.schedule.dates
    shifts &= in_arrears
    shifted_accrual = bool(back and shifts)
    floors = node.listed("Floors", "Floor")
    notes = {
        "an overnight rate in advance has no convexity for being paid late": not in_arrears,
        "the startDate of an overnight rate's <Floor> is not read": not averaged
        and any(each.attribute("startDate") for each in floors),
        "an average gives no heed to which night takes which fixing": averaged
        and (days or (back and not shifts)),
        "a <Lookback> from a holiday gives some nights to both of its periods": known
        and back
        and any(calendars.roll(known.calendar, day, "following") != day for day in dates),
        "a <Lookback> scales the spread if the leg's day count is not the index's": known
        and shifted_accrual
        and "spread" in terms
        and known.day_count != leg.terms["day_count"],
    }
    node.notes += [note for note, applies in notes.items() if applies]
    return p.FloatingCoupon(
        index=index,
        fixing=None if in_arrears else "advance",
        averaged=averaged,
        lookback=(days or 0) + (0 if shifts else back),
        observation_shift=back if shifts else 0,
        shifted_accrual=shifted_accrual,
        cutoff=cutoff,
        spread_compounds=with_spread and not averaged,
        **terms,
    )


def _sub_periods(
    node: Node, index: str, averaged: bool, with_spread: bool, terms: dict[str, Any]
) -> p.Coupon:
    if node.flag("IsInArrears") or terms.keys() & {"cap", "floor"}:
        raise InputError("<HasSubPeriods> in arrears, or with a cap or a floor, is not handled")
    if averaged:
        node.notes.append("an average over sub-periods has no convexity for being paid late")
    return p.FloatingCoupon(
        index=index,
        sub_period=index.rpartition("-")[2],
        projection="tenor",
        averaged=averaged,
        spread_compounds=with_spread,
        **terms,
    )


def _range_accrual(node: Node, leg: OreLeg) -> p.Coupon:
    inner = node.need("FloatingLegData")
    name = ore_names.in_currency(inner.need("Index").text, leg.currency).replace("-", "_").lower()
    inner.ignore("FixingDays")
    node.notes.append(
        "a range counts business days and lags their fixings, where we count every day"
    )
    terms = leg.stepped(node, rate="Coupon", lower="LowerBound", upper="UpperBound")
    floating = {"gearing": 1.0, "spread": 0.0} | leg.stepped(
        inner, gearing="Gearing", spread="Spread"
    )
    if not np.any(terms.get("rate", 0.0)):
        if any(map(np.ndim, floating.values())):
            raise InputError("<Gearings> or <Spreads> that step inside a range are not handled")
        terms |= {
            "rate": None,
            "pays": f"{floating['gearing']!r} * {name} + {floating['spread']!r}",
        }
    return p.RangeAccrualCoupon(index=name, **terms)


def _fixing(node: Node) -> dict[str, Any]:
    when = "arrears" if node.flag("IsInArrears") else "advance"
    return {"fixing": when, "fixing_days": node.days("FixingDays")}


def _cms(node: Node, leg: OreLeg) -> p.CmsCoupon:
    tenor = ore_names.swap_tenor(node.need("Index").text, leg.currency)
    duration = node.days("Duration") if node.name.startswith("Duration") else None
    terms = _fixing(node) | _collared(node, leg)
    if duration:
        node.notes.append("a <Duration> has only half of its annuity's convexity")
        terms |= {"duration": duration, "spread_in_annuity": "spread" in terms}
    return p.CmsCoupon(tenor=tenor, **terms)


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
        if node.flag(f"Is{side}ATMIncluded"):
            comparison += "="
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

    node.notes.append("a formula's rates have no smile")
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
    "RangeAccrual": _range_accrual,
}
