"""A market's floating indices by name: its own, the well-known ones, and the caller's."""

from collections.abc import Mapping
from typing import NamedTuple

from sabrlmm.dates.conventions import PLAIN, Conventions
from sabrlmm.dates.indices import KNOWN, RateIndex, index_key, known_as
from sabrlmm.errors import InputError, inside

# The key of the index that the market's own swaps and caps pay.
OWN = ""


class NamedIndex(NamedTuple):
    key: str
    terms: RateIndex


class Indices:
    def __init__(self, conventions: Conventions | None, defined: Mapping[str, RateIndex]) -> None:
        self.own = NamedIndex(OWN, (conventions or PLAIN).index)
        self.own_name = known_as(self.own.terms)
        self._terms = dict(KNOWN)
        for name, terms in defined.items():
            with inside(name):
                if (key := index_key(name)) in self._terms:
                    raise InputError(f"{key} is defined already; give yours another name")
            self._terms[key] = terms

    def named(self, name: str | None) -> NamedIndex:
        """None is the market's own."""
        if name is None or (key := index_key(name)) == self.own_name:
            return self.own
        if key not in self._terms:
            raise InputError(
                f"no index is called {name!r}; use one of {', '.join(self._terms)}, or define it "
                "in the market's `indices`"
            )
        return NamedIndex(key, self._terms[key])

    def term_on_own(self, months: int) -> NamedIndex | None:
        """The known term rate of this tenor in the family of the market's own index, if any."""
        key = known_as(RateIndex(calendar=self.own.terms.calendar, tenor=f"{months}M"))
        return self.named(key) if key and self.own_name else None
