"""Looks up past fixings, by index or swap tenor and by day.

A rate that fixed before today must have a fixing, or the look-up fails with an error that says what
to add. Today's is used if it is given, and is otherwise left to the curve.
"""

import datetime
from collections import ChainMap
from collections.abc import Mapping, Sequence
from copy import copy

from sabrlmm.dates import calendars
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import DAYS_A_YEAR, Label, Time, When, nominal_years, parse_time
from sabrlmm.errors import InputError, inside
from sabrlmm.market.indices import OWN, Indices, NamedIndex
from sabrlmm.market.quotes import Fixing

# Whose fixings: an index's key, or a swap rate's tenor in years.
Series = str | float
# Since ESTR began, EONIA has been defined as that rate plus this.
_EONIA_OVER_ESTR = 0.00085


def swap_series(tenor: Time) -> Series:
    """The key of a swap rate's fixings: its tenor in years, rounded to whole days."""
    return round(DAYS_A_YEAR * nominal_years(tenor)) / DAYS_A_YEAR


class FixingHistory:
    """Days are counted from as_of, so that a market with no dates can have fixings too."""

    def __init__(self, fixings: Sequence[Fixing], timeline: Timeline, indices: Indices) -> None:
        self.timeline, self.indices = timeline, indices
        self._rates: Mapping[tuple[Series, int], float] = self._read(fixings)

    def overlaid(self, fixings: Sequence[Fixing]) -> "FixingHistory":
        """A copy with a trade's own fixings too, which take precedence over the market's."""
        history = copy(self)
        history._rates = (
            ChainMap(self._read(fixings), dict(self._rates)) if fixings else self._rates
        )
        return history

    def moved_on(self, timeline: Timeline, later: "FixingHistory | None") -> "FixingHistory":
        """A copy as of the day of `timeline`, with a `later` history's fixings up to that day."""
        history, rates = copy(self), dict[tuple[Series, int], float]()
        for source in filter(None, (self, later)):
            since = source.day(timeline.as_of) if timeline.as_of else 0
            known = ((key, rate) for key, rate in source._rates.items() if key[1] <= since)
            rates |= {(series, day - since): rate for (series, day), rate in known}
        history.timeline, history._rates = timeline, rates
        return history

    def _read(self, fixings: Sequence[Fixing]) -> dict[tuple[Series, int], float]:
        rates: dict[tuple[Series, int], float] = {}
        for place, fixing in enumerate(fixings):
            with inside(place, "index"):
                index = self.indices.named(fixing.index).key
            with inside(place, "date"):
                when = parse_time(fixing.date)
                if isinstance(when, Label):
                    raise InputError("give a fixing's ISO date, or a negative number of years")
                key = index if fixing.tenor is None else swap_series(fixing.tenor), self.day(when)
                if key[1] > 0:
                    raise InputError(f"{fixing.date} is after as_of, so it cannot have fixed")
                if rates.setdefault(key, fixing.rate) != fixing.rate:
                    both = f"{rates[key]:g} and {fixing.rate:g}"
                    raise InputError(f"{fixing.date} has two fixings, {both}; keep one")
        return rates

    def day(self, when: When) -> int:
        return round(self.timeline.years(when) * DAYS_A_YEAR)

    def on_day(self, series: Series, day: int) -> float | None:
        rate = self._rates.get((series, day))
        if rate is None and series == "EUR-EONIA":
            estr = self._rates.get((self.indices.named("EUR-ESTR").key, day))
            return None if estr is None else estr + _EONIA_OVER_ESTR
        return rate

    def settled(self, series: Series, when: When) -> float | None:
        """The fixing, or None for a rate yet to fix. Today's is forecast until it is published."""
        time = self.timeline.years(when)
        rate = self.on_day(series, self.day(when)) if time <= 0 else None
        if rate is None and time < 0:
            raise self.missing(series, [when])
        return rate

    def term_fixing(self, index: NamedIndex, when: When) -> float | None:
        """As `settled`. On a holiday, a spot swap reads the last business day's fixing, which then
        counts as today's."""
        day, as_of = self.day(when), self.timeline.as_of
        if as_of and day < 0 and self.on_day(index.key, day) is None:
            latest = calendars.roll(index.terms.calendar, as_of, "preceding")
            if index.terms.fixing_lag and day == self.day(latest):
                return None
        return self.settled(index.key, when)

    def missing(self, series: Series, whens: Sequence[When]) -> InputError:
        first, last = map(self._spelled, (whens[0], whens[-1]))
        name, which = "floating rate", ""
        if isinstance(series, float):
            tenor = round(12 * series) / 12 if series > 0.07 else series
            name, which = f"{tenor:g}-year swap rate", f', "tenor": {tenor:g}'
        elif series != OWN:
            name, which = series, f', "index": "{series}"'
        more = f" (and {len(whens) - 1} more, up to {last})" if len(whens) > 1 else ""
        return InputError(
            f"the {name} fixing of {first} is missing{more}; "
            f'add {{"date": {first}, "rate": ...{which}}} to the market\'s fixings'
        )

    def _spelled(self, when: When) -> str:
        if isinstance(when, datetime.date):
            return f'"{when}"'
        return f"{when:.6g}" if self.timeline.as_of is None else f'"{self.timeline.date(when)}"'
