"""An element of ORE's XML that remembers what has been read of it.

Whatever is left unread at the end may change the trade's value, so the trade is skipped by that
tag's name. A new tag in a later version of ORE is thus refused, and never ignored.
"""

import datetime
import math
import re
from collections.abc import Iterator, Mapping
from typing import TypeVar
from xml.etree.ElementTree import Element

from sabrlmm.dates.times import checked_date
from sabrlmm.errors import InputError
from sabrlmm.files.sheets.cells import FLAGS

T = TypeVar("T")

# Tags that we do not handle, but that change nothing at these values.
_HARMLESS = dict.fromkeys(
    (
        "HasSubPeriods", "LocalCapFloor", "StrictNotionalDates", "StubUseOriginalCurve",
        "AdjustEndDateToPreviousMonthEnd", "IncludeDuplicateDates",
    ),
    False,
) | {"SubtractNotional": True}  # fmt: skip
_DATES = (
    re.compile(r"(?P<y>\d{4})[-/.]?(?P<m>\d\d)[-/.]?(?P<d>\d\d)"),
    re.compile(r"(?P<d>\d\d)[-/.](?P<m>\d\d)[-/.](?P<y>\d{4})"),
)


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _is_empty(element: Element) -> bool:
    return not any((each.text or "").strip() for each in element.iter())


class Node:
    """An empty tag counts as left out, as it does in ORE.

    `notes` say where ORE reads a trade in a way that its author may not expect. An element shares
    them with its children.
    """

    def __init__(self, element: Element, notes: list[str] | None = None) -> None:
        self._element, self.name = element, _name(element)
        self.notes = [] if notes is None else notes
        self._children: dict[Element, Node] = {}
        self._attributes: set[str] = set()

    def all(self, *names: str) -> list["Node"]:
        found = (each for each in self._element if _name(each) in names and not _is_empty(each))
        return [self._children.setdefault(each, Node(each, self.notes)) for each in found]

    def has(self, name: str) -> bool:
        """Even if it is empty."""
        return any(_name(each) == name for each in self._element)

    def child(self, name: str) -> "Node | None":
        if len(found := self.all(name)) > 1:
            raise InputError(f"<{self.name}> has <{name}> twice")
        return found[0] if found else None

    def need(self, name: str) -> "Node":
        if (found := self.child(name)) is None:
            raise InputError(f"<{self.name}> has no <{name}>")
        return found

    def listed(self, name: str, item: str) -> list["Node"]:
        found = self.child(name)
        return found.all(item) if found else []

    def ignore(self, *names: str) -> None:
        """For tags that have no bearing on the value."""
        for node in self.all(*names):
            node._element = Element(node.name)

    def attribute(self, name: str) -> str:
        self._attributes.add(name)
        return self._element.get(name, "").strip()

    @property
    def text(self) -> str:
        return (self._element.text or "").strip()

    def text_of(self, name: str) -> str | None:
        found = self.child(name)
        return found.text if found else None

    def assumed(self, name: str, default: str) -> str:
        """The default for a tag that ORE's schema needs, or that its guide gives another."""
        if self.child(name) is None:
            self.notes.append(f"<{self.name}> has no <{name}>, so it is {default}")
        return default

    def choice(self, name: str, choices: Mapping[str, T], default: str | None = None) -> T:
        """`choices` has lower-case keys."""
        text = self.need(name).text if default is None else self.text_of(name) or default
        if text.lower() not in choices:
            raise InputError(f"<{name}> {text[:40]!r} is not handled")
        return choices[text.lower()]

    def flag(self, name: str, default: bool = False) -> bool:
        return self.choice(name, FLAGS, str(default))

    def number(self) -> float:
        try:
            number = float(self.text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"<{self.name}> {self.text[:40]!r} is not a number")
        return number

    def days(self, name: str) -> int | None:
        """A count of business days, such as 2 or 2D."""
        if (text := self.text_of(name)) is None:
            return None
        if not re.fullmatch(r"[0-9]{1,3}[dD]?", text):
            raise InputError(f"<{name}> {text[:40]!r} is not handled; only a number of days is")
        return int(text.rstrip("dD"))

    def date(self, attribute: str | None = None) -> datetime.date:
        text = self.text if attribute is None else self.attribute(attribute)
        if match := _DATES[0].fullmatch(text) or _DATES[1].fullmatch(text):
            try:
                return checked_date(datetime.date(*(int(match[part]) for part in "ymd")))
            except ValueError:
                pass
        raise InputError(f"<{self.name}> {text[:40]!r} is not a date from 1950 to 2198")

    def date_of(self, name: str) -> datetime.date | None:
        found = self.child(name)
        return found.date() if found else None

    def unread(self) -> Iterator[str]:
        for name, value in self._element.attrib.items():
            if name not in self._attributes and value.strip() and "}" not in name:
                yield f"the attribute {name[:40]} of <{self.name}>"
        for element in self._element:
            name, flag = _name(element), FLAGS.get((element.text or "").strip().lower())
            if element in self._children:
                yield from self._children[element].unread()
            elif not _is_empty(element) and not (name in _HARMLESS and flag is _HARMLESS[name]):
                yield f"<{name[:60]}>"
