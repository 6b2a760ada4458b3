"""ORE's names for calendars, day counts, rolls and indices, as ours. Keys are in lower case."""

import re
from typing import TypeVar

from sabrlmm.dates.calendars import LegDayCount, Roll
from sabrlmm.errors import InputError
from sabrlmm.files.trades.ore_xml import Node

T = TypeVar("T")


def _by_spelling(spellings: dict[T, str]) -> dict[str, T]:
    return {each.lower(): ours for ours, text in spellings.items() for each in text.split("|")}


_CALENDARS = _by_spelling(
    {
        "TARGET": "TARGET|TGT|EUR|EUTA",
        "US-Settlement": "US|USD|USA|US-SET|NYB|USNY|US settlement",
        "US-GovernmentBond": "US-GOV",
        "US-NYSE": "US-NYSE|XNYS|New York stock exchange",
        "US-FederalReserve": "US-FED",
        "US-SOFR": "US-SOFR|SOFR fixing calendar",
        "UK": "UK|GBP|GB|GBR|LNB|GBLO|UK settlement|XLON|London stock exchange",
        "Japan": "Japan|JP|JPY|JPN|JPTO|TKB",
        "Switzerland": "Switzerland|CH|CHF|CHE|ZUB|CHZU",
        "Canada": "Canada|CA|CAD|CAN|TRB|CATO",
        "Australia": "Australia|AU|AUD|AUS|SYB|AUSY",
        "NewZealand": "NZ|NZD|NZL",
        "Sweden": "Sweden|SE|SEK|SWE|SEST|SS",
        "Norway": "Norway|NO|NOK|NOR",
        "Denmark": "Denmark|DK|DKK|DNK|DEN",
        "Germany": "DE|DEU",
        "weekends": "WeekendsOnly|weekends only",
        "none": "NullCalendar|Null",
    }
)
DAY_COUNTS: dict[str, LegDayCount] = _by_spelling(
    {
        "ACT/360": "A360|Actual/360|ACT/360",
        "ACT/365F": "A365|A365F|Actual/365 (Fixed)|Actual/365 (fixed)|ACT/365.FIXED|ACT/365|"
        "ACT/365L",
        "30U/360": "T360|30/360|30/360 US|30/360 (US)|30U/360|30US/360|ACT/nACT",
        "30/360": "30/360 (Bond Basis)",
        "30E/360": "30E/360|30E/360 (Eurobond Basis)|30E/360.ICMA|30E/360 ICMA|30/360 AIBD (Euro)",
        "30E/360 ISDA": "30E/360E|30E/360.ISDA|30E/360 ISDA|30/360 German|30/360 (German)",
        "ACT/ACT": "ACT/ACT|ACT|ActActISDA|ACT/ACT.ISDA|Actual/Actual (ISDA)|ActualActual (ISDA)",
        "ACT/ACT ICMA": "ActActISMA|ActActICMA|ACT/ACT.ISMA|ACT/ACT.ICMA|Actual/Actual (ISMA)|"
        "Actual/Actual (ICMA)|ActualActual (ISMA)|ActualActual (ICMA)",
        "ACT/364": "A364|Actual/364|ACT/364",
        "NL/365": "NL/365|Actual/365 (No Leap)|Act/365 (NL)|Actual/365 (JGB)",
        "1/1": "1/1",
        "simple": "Simple",
    }
)
ROLLS: dict[str, Roll] = _by_spelling(
    {
        "following": "F|Following",
        "modified_following": "MF|ModifiedFollowing|Modified Following|MODIFIEDF|MODFOLLOWING",
        "preceding": "P|Preceding",
        "modified_preceding": "MP|ModifiedPreceding|Modified Preceding|MODIFIEDP",
        "unadjusted": "U|Unadjusted|INDIFF|NONE|NotApplicable",
    }
)


def calendar(node: Node, name: str) -> str | None:
    if (text := node.text_of(name)) is None:
        return None
    listed = re.sub(r"^JoinHolidays\((.*)\)$", r"\1", text)
    parts = [part.strip().lower() for part in listed.split(",")]
    if any(part not in _CALENDARS for part in parts):
        raise InputError(f"<{name}> {text[:40]!r} is not handled")
    return "+".join(dict.fromkeys(_CALENDARS[part] for part in parts))


def in_currency(index: str, currency: str) -> str:
    """The index's name, which must be of the leg's own currency."""
    if not index.upper().startswith(f"{currency}-"):
        raise InputError(f"the index {index[:40]!r} is not in {currency}; quantos are not handled")
    return re.sub(r"-(1D|ON)$", "", index)


def is_overnight(index: str) -> bool:
    return not re.search(r"-[0-9]+[DWMY]$", index.upper())


def swap_tenor(index: str, currency: str) -> str:
    match = re.fullmatch(
        r"[A-Z]{3}-CMS-(?:SOFR-)?([0-9]{1,3}[MY])", in_currency(index, currency).upper()
    )
    if match is None:
        raise InputError(f"the swap index {index[:40]!r} is not handled")
    return match[1]
