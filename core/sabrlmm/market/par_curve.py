"""Curves bootstrapped from par quotes: deposits, FRAs, futures, OIS and swaps.

a) `par_quotes` puts each quote on the calendar, and `_instrument` makes its schedules.
b) `_pillars` gives each quote the date at which it decides the curve. No two may share one.
c) `bootstrap`, which has the formulas, solves for the zero rates at those dates.
d) If that fails, `_first_bad_quote` bisects on the number of quotes, to name the one at fault.

The curve keeps its quotes, so a bump moves a par rate and solves again.
"""

import datetime
from bisect import bisect_left
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.dates import calendars
from sabrlmm.dates.conventions import Conventions
from sabrlmm.dates.schedule import dated_schedule
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import parse_time, years_between
from sabrlmm.errors import InputError, inside
from sabrlmm.market.bootstrap import Bootstrap, ParSwap, Solution
from sabrlmm.market.curve import Curve
from sabrlmm.market.fixings import FixingHistory
from sabrlmm.market.indices import OWN, Indices
from sabrlmm.market.par_quotes import DatedQuote, ParQuote, coupon_period, on_calendar
from sabrlmm.market.quotes import Fixing
from sabrlmm.market.rates import Accrued, ForwardRate, accrued, overnight_rate
from sabrlmm.views.text import brief


@brief
@dataclass(frozen=True, eq=False, init=False)
class ParCurve(Curve):
    """The log-linear curve that reprices `quotes`, with one pillar for each, in order of time.

    A forward curve takes the `discount_curve` that its swaps are discounted on. `fixings` are those
    of the conventions' index: today's sets a swap's first coupon, and a future that has begun
    needs its past ones.
    """

    quotes: tuple[ParQuote, ...]
    as_of: datetime.date
    conventions: Conventions
    fixed_period: float
    discount_curve: Curve | None
    fixings: tuple[Fixing, ...]
    _bootstrap: Bootstrap = field(repr=False)
    _solution: Solution = field(repr=False)

    def __init__(
        self,
        quotes: Sequence[ParQuote],
        *,
        as_of: datetime.date,
        conventions: Conventions,
        fixed_period: float = 1.0,
        discount_curve: Curve | None = None,
        fixings: Sequence[Fixing] = (),
    ) -> None:
        if not quotes:
            raise InputError("a curve needs at least one quote", "quotes")
        with inside("fixed_period"):
            period = coupon_period(fixed_period)
        timeline = Timeline(as_of=as_of, conventions=conventions)
        fixings = tuple(replace(each, index=None) for each in fixings)
        with inside("fixings"):
            history = FixingHistory(fixings, timeline, Indices(conventions, {}))
        dated, instruments = [], []
        for place, quote in enumerate(quotes):
            with inside("quotes", place):
                dated.append(on_calendar(quote, as_of, conventions, period))
                instruments.append(_instrument(dated[-1], history))
        pillars = _pillars(quotes, dated)
        order = sorted(range(len(quotes)), key=pillars.__getitem__)
        for earlier, later in pairwise(order):
            if pillars[earlier] == pillars[later]:
                first, second = quotes[earlier], quotes[later]
                raise InputError(
                    f"the {second.maturity} {second.type} and the {first.maturity} {first.type} "
                    f"both end on {pillars[later]}; keep one",
                    "quotes",
                    later,
                )
        times = np.array([years_between(as_of, pillars[place]) for place in order])
        vars(self).update(
            as_of=as_of,
            conventions=conventions,
            fixed_period=fixed_period,
            fixings=fixings,
            _bootstrap=Bootstrap(
                times,
                [instruments[place] for place in order],
                [_steps(quotes[k], dated[k]) for k in order],
            ),
        )
        try:
            self._fit([quotes[place] for place in order], discount_curve, None)
        except InputError:
            raise _first_bad_quote(self._bootstrap, quotes, order, discount_curve) from None

    def _fit(
        self, quotes: Sequence[ParQuote], discount_curve: Curve | None, near: Solution | None
    ) -> None:
        rates = np.array([each.par_rate for each in quotes])
        with inside("quotes"):
            solution = self._bootstrap.solve(rates, discount_curve, near)
        times, logs = self._bootstrap.points(solution.zero_rates)
        try:
            super().__init__(times, np.exp(logs))
        except InputError as error:
            raise InputError(f"these give a curve where {error.detail}", "quotes") from None
        vars(self).update(quotes=tuple(quotes), discount_curve=discount_curve, _solution=solution)

    @property
    def pillars(self) -> FloatArray:
        """One for each quote. `times` also has the start of each quote that steps the rate."""
        return self._bootstrap.pillars

    def bumped(self, shifts: ArrayLike, discount_curve: Curve | None = None) -> "ParCurve":
        """The curve with `shifts` added to its par rates, on a new discount curve if given."""
        moves = self._by_pillar(shifts)
        if not np.any(moves) and discount_curve in (None, self.discount_curve):
            return self
        quotes = [each.bumped(float(move)) for each, move in zip(self.quotes, moves, strict=True)]
        moved = copy(self)
        moved._fit(quotes, discount_curve or self.discount_curve, self._solution)
        return moved

    def with_fixings(self, fixings: Sequence[Fixing]) -> "ParCurve":
        """Built again on these, unless it has them already."""
        if {replace(each, index=None) for each in fixings} == set(self.fixings):
            return self
        return ParCurve(
            self.quotes,
            as_of=self.as_of,
            conventions=self.conventions,
            fixed_period=self.fixed_period,
            discount_curve=self.discount_curve,
            fixings=fixings,
        )


def _first_bad_quote(
    bootstrap: Bootstrap, quotes: Sequence[ParQuote], order: list[int], discounting: Curve | None
) -> InputError:
    """The error for the first quote with which the curve can no longer be built."""

    def fault(count: int) -> str | None:
        part, rates = bootstrap.first(count), [quotes[place].par_rate for place in order[:count]]
        try:
            zero_rates = part.solve(np.array(rates), discounting, None).zero_rates
        except InputError as error:
            return error.detail
        try:
            Curve(part.pillars, np.exp(-zero_rates * part.pillars))
        except InputError:
            return f"it takes the zero rate to {zero_rates[-1]:.1%}, which is not plausible"
        return None

    def named(k: int) -> str:
        quote = quotes[order[k]]
        return f"the {quote.maturity} {quote.type} at {100 * quote.par_rate:.6g}%"

    k = min(
        bisect_left(range(1, len(order) + 1), True, key=lambda n: bool(fault(n))), len(order) - 1
    )
    cause = "check its units and its maturity"
    if k and (days := round(365 * (bootstrap.pillars[k] - bootstrap.pillars[k - 1]))) < 8:
        cause = f"it ends only {days} days after {named(k - 1)}, so keep one of the two"
    elif k:
        cause = f"it is out of line with {named(k - 1)}, so check the digits and the units of both"
    detail = f"{named(k)} breaks the curve ({fault(k + 1)}); {cause}"
    return InputError(detail, "quotes", order[k])


def _steps(quote: ParQuote, dated: DatedQuote) -> bool:
    """Whether the quote sets the forward rate between its own dates alone; see `Bootstrap`.

    It must start on a given date, and be an OIS of up to about a year, or a deposit or a FRA of
    under 25 days.
    """
    if not (quote.start and isinstance(parse_time(quote.start), datetime.date)):
        return False
    if dated.float_period:
        return not dated.conventions.index_period and (dated.end - dated.start).days < 370
    return quote.type != "future" and (dated.end - dated.start).days < 25


def _pillars(quotes: Sequence[ParQuote], dated: Sequence[DatedQuote]) -> list[datetime.date]:
    """A swap's pillar is its last payment. But an OIS up to a central bank's meeting has its pillar
    on that date, since the forward rate steps there.

    The rate of an OIS with one payment does not depend on that payment's date. So where such swaps
    end within a payment lag of each other, their pillars are their ends too.
    """
    meetings: set[datetime.date] = set()
    for quote, each in zip(quotes, dated, strict=True):
        if _steps(quote, each):
            meetings |= {each.start, each.end}
    ends = [calendars.roll(q.conventions.calendar, q.end, q.conventions.roll) for q in dated]
    pillars = [
        end if each.float_period and each.end in meetings else each.pillar
        for each, end in zip(dated, ends, strict=True)
    ]
    is_short = [(end - each.start).days < 370 for each, end in zip(dated, ends, strict=True)]
    if any(
        short and end <= other < pillar
        for short, end, pillar in zip(is_short, ends, pillars, strict=True)
        for other in pillars
    ):
        return [end if short else x for short, end, x in zip(is_short, ends, pillars, strict=True)]
    return pillars


def _instrument(quote: DatedQuote, history: FixingHistory) -> ParSwap | ForwardRate:
    """The swap or the single rate whose par rate must equal the quote, with any past fixings."""
    rules, today = quote.conventions, history.timeline.date(0.0)
    if quote.is_overnight_future:
        try:
            rate, _ = overnight_rate(
                history, history.indices.own, quote.start, quote.end, averaged=quote.averaged
            )
        except InputError as error:
            detail = f"this future began on {quote.start}, before as_of, and {error.detail}"
            raise InputError(detail, "start") from None
        if not isinstance(rate, ForwardRate):
            raise InputError("all of this future's nights have fixed; leave it out", "maturity")
        return rate
    if quote.float_period is None:
        start, end = years_between(today, quote.start), years_between(today, quote.end)
        if not (accrual := calendars.year_fraction(rules.float_day_count, quote.start, quote.end)):
            raise InputError(f"nothing accrues from {quote.start} to {quote.end}", "maturity")
        return ForwardRate(
            index=OWN, known=start, start=start, end=end, accrual=accrual, compounded=False
        )
    fixed, floating = (
        dated_schedule(today, rules, day_count, quote.start, quote.end, period)
        for day_count, period in (
            (rules.fixed_day_count, quote.fixed_period),
            (rules.float_day_count, quote.float_period),
        )
    )
    past = Accrued(growth=np.ones(len(floating)), resume=floating.start)
    has_fixed = history.on_day(OWN, history.day(float(floating.fixing[0]))) is not None
    if has_fixed and rules.index == history.timeline.rules.index:
        settled = accrued(history, floating, rules.index_period is None)
        # A swap that the fixing settles whole would say nothing of the curve.
        past = settled if settled.resume[-1] < floating.end[-1] else past
    return ParSwap(fixed, floating, past)
