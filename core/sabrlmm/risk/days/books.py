"""Compares an earlier book with today's: which trades are the same, and what was done to each."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

from sabrlmm.dates.times import Label, Time, parse_time
from sabrlmm.products import as_data
from sabrlmm.products.terms import Terms, Unit, with_times
from sabrlmm.products.trade import NamedTrade, Priceable

_EVENTS = "exercised", "terminated"
# These change no value.
_NOTES = "id", "tags", "quoted_price", "currency"


def matched(earlier: Sequence[Priceable], later: Sequence[Priceable]) -> dict[int, int]:
    """The index in the earlier book of each later trade that was in it.

    Trades are known by their ids; and where those are missing or repeated, by their terms.
    """
    pairs: dict[int, int] = {}

    def pair_by(key: Callable[[Priceable], Hashable], only_alone: bool = False) -> None:
        old, new = defaultdict[Hashable, list[int]](list), defaultdict[Hashable, list[int]](list)
        for index in sorted(set(range(len(earlier))) - set(pairs.values())):
            old[key(earlier[index])].append(index)
        for index in sorted(set(range(len(later))) - pairs.keys()):
            new[key(later[index])].append(index)
        for own in (old.keys() & new.keys()) - {None}:
            if not only_alone or len(old[own]) == len(new[own]) == 1:
                pairs.update(zip(new[own], old[own], strict=False))

    pair_by(_name, only_alone=True)
    pair_by(lambda trade: (_name(trade), _terms(trade)))
    pair_by(_name)
    return pairs


def is_amended(earlier: Priceable, later: Priceable) -> bool:
    """Whether their terms differ, apart from events and from those that change no value."""
    return _terms(earlier) != _terms(later)


def has_other_events(earlier: Priceable, later: Priceable) -> bool:
    return any(
        as_data(getattr(earlier, x, None)) != as_data(getattr(later, x, None)) for x in _EVENTS
    )


def with_events_of(earlier: Priceable, later: Priceable) -> Priceable:
    """The earlier terms, with any exercise or termination of the later ones."""
    if not isinstance(earlier, NamedTrade):
        return earlier
    return replace(earlier, **{name: getattr(later, name, None) for name in _EVENTS})


def counts_from_today(trade: Priceable) -> bool:
    """Whether any of its dates is a label or a number of years, and so moves with the day."""
    found = []

    def note(time: Time, name: str, unit: Unit) -> Time:
        found.append(
            unit == "time" and name != "tenor" and isinstance(parse_time(time), Label | float)
        )
        return time

    if isinstance(trade, Terms):
        with_times(trade, note)
    return any(found)


def _name(trade: Priceable) -> str | None:
    return getattr(trade, "id", None)


def _terms(trade: Priceable) -> Hashable:
    data = as_data(trade) if isinstance(trade, Terms) else {"trade": trade}
    return _frozen({name: each for name, each in data.items() if name not in (*_EVENTS, *_NOTES)})


def _frozen(data: Any) -> Hashable:
    if isinstance(data, dict):
        return frozenset((name, _frozen(each)) for name, each in data.items())
    if isinstance(data, list):
        return tuple(map(_frozen, data))
    return data if data is None or isinstance(data, str | float | int) else id(data)
