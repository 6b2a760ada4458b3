"""A market snapshot, and the schedules and forwards that follow from it."""

import datetime
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.conventions import Conventions
from sabrlmm.dates.indices import RateIndex
from sabrlmm.dates.rules import Stub
from sabrlmm.dates.schedule import Schedule, SwapSchedule
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import SAME_TIME, Time, nominal_years
from sabrlmm.errors import InputError, inside
from sabrlmm.market.curve import Curve
from sabrlmm.market.fixings import FixingHistory
from sabrlmm.market.indices import OWN, Indices
from sabrlmm.market.par_curve import ParCurve
from sabrlmm.market.quotes import CapQuote, CmsSpreadQuote, Fixing, SwaptionQuote, SwaptionSabr
from sabrlmm.market.rates import Accrued, accrued
from sabrlmm.views.text import brief

_NODE_LISTS = "swaption_quotes", "swaption_sabr", "cms_spread_quotes"
SHORTER_EURIBOR = "EUR-EURIBOR-3M"


@brief
@dataclass(frozen=True, kw_only=True, eq=False)
class Market:
    """Curves, option quotes and past fixings on one day.

    Without `forward_curve`, rates project on the discount curve. Without `float_period`, a
    floating leg follows the conventions' term index, or else its swap's fixed leg.
    `index_curves` project other indices, by name: well-known ones, or those defined in `indices`.
    With `extrapolate_curves`, a trade may run any way past a curve's end, at its last forward rate.
    """

    discount_curve: Curve
    forward_curve: Curve | None = None
    swaption_quotes: Sequence[SwaptionQuote] = ()
    swaption_sabr: Sequence[SwaptionSabr] = ()
    cms_spread_quotes: Sequence[CmsSpreadQuote] = ()
    cap_quotes: Sequence[CapQuote] = ()
    as_of: datetime.date | None = None
    currency: str | None = None
    description: str | None = None
    fixed_period: float = 1.0
    float_period: float | None = None
    conventions: Conventions | None = None
    fixings: Sequence[Fixing] = ()
    index_curves: Mapping[str, Curve] = field(default_factory=dict)
    indices: Mapping[str, RateIndex] = field(default_factory=dict)
    extrapolate_curves: bool | None = None
    # For the library's own use, and no part of its promises.
    timeline: Timeline = field(init=False, repr=False)
    history: FixingHistory = field(init=False, repr=False)
    # The market whose normal vols it keeps, if its curves have ticked since.
    quoted_on: "Market | None" = field(init=False, repr=False, default=None)

    def __post_init__(self) -> None:
        for name in (*_NODE_LISTS, "cap_quotes", "fixings"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        timeline = Timeline(as_of=self.as_of, conventions=self.conventions)
        object.__setattr__(self, "timeline", timeline)
        timeline.check_period(self.fixed_period, "fixed_period")
        if self.float_period is not None:
            timeline.check_period(self.float_period, "float_period")
        with inside("indices"):
            indices = Indices(self.conventions, self.indices)
        with inside("fixings"):
            object.__setattr__(self, "history", FixingHistory(self.fixings, timeline, indices))
        object.__setattr__(self, "index_curves", self._curves_by_key(indices))
        self._give_fixings_to_the_curve(indices)
        self._check_nodes()
        self._check_caps()

    @property
    def projection_curve(self) -> Curve:
        return self.forward_curve or self.discount_curve

    def index_curve(self, key: str) -> Curve:
        """The curve that projects an index. Term SOFR needs none of its own beside SOFR's, and nor
        does ESTR in a market that discounts on a curve apart from Euribor's."""
        own = self.history.indices.own_name or ""
        if key in self.index_curves:
            return self.index_curves[key]
        if key == OWN or (own == "USD-SOFR" and key.startswith("USD-TERM-SOFR")):
            return self.projection_curve
        if key == "EUR-ESTR" and own.startswith("EUR-EURIBOR") and self.forward_curve:
            return self.discount_curve
        raise InputError(f'the market has no curve for {key}; add "{key}" to its index_curves')

    @property
    def compounded(self) -> bool:
        """Whether the floating index is an overnight rate, compounded in arrears."""
        return self.conventions is not None and self.conventions.index_period is None

    def time(self, time: Time) -> float:
        """Years from today, ACT/365F. Only labels roll, and only under conventions."""
        return self.timeline.time(time)

    def date(self, time: float) -> datetime.date:
        """The day on which a time in years falls."""
        return self.timeline.date(time)

    def fixed_schedule(
        self, start: Time, end: Time, period: Time | None = None, stub: Stub = "short_front"
    ) -> Schedule:
        """Every period, past ones too. Under conventions, labels count from the spot date."""
        period = self.fixed_period if period is None else period
        return self.timeline.leg(start, end, period, stub, floating=False)

    def float_schedule(
        self, start: Time, end: Time, period: Time | None = None, stub: Stub = "short_front"
    ) -> Schedule:
        period = self.floating_period() if period is None else period
        return self.timeline.leg(start, end, period, stub, floating=True)

    def floating_period(self, fixed_period: Time | None = None) -> Time:
        """The floating leg's period in a swap whose fixed leg has `fixed_period`."""
        index_period = self.conventions.index_period if self.conventions else None
        return self.float_period or index_period or fixed_period or self.fixed_period

    def cap_period(self, maturity: float) -> Time:
        """That of the quoted cap that ends nearest. With none, caps on an overnight rate are
        quarterly, as they are dealt, and others follow a swap's floating leg."""
        usual = self.floating_period()
        if not self.cap_quotes:
            return "3M" if self.compounded and self.float_period is None else usual

        def distance(quoted: tuple[float, Time]) -> tuple[float, float]:
            return round(abs(quoted[0] - maturity), 1), abs(
                nominal_years(quoted[1]) - nominal_years(usual)
            )

        return min(self._quoted_caps, key=distance)[1]

    @cached_property
    def _quoted_caps(self) -> list[tuple[float, Time]]:
        usual = self.floating_period()
        quoted = {(self.time(each.maturity), each.period or usual) for each in self.cap_quotes}
        return sorted(quoted, key=lambda each: (each[0], nominal_years(each[1])))

    def swap_schedule(
        self, expiry: Time, tenor: Time, fixed_period: Time | None = None
    ) -> SwapSchedule:
        """The swap that starts at the spot date of `expiry`. A date for `tenor` is its maturity."""
        start, end = self.timeline.swap_span(expiry, tenor)
        return SwapSchedule(
            expiry=self.time(expiry),
            fixed=self.fixed_schedule(start, end, fixed_period),
            floating=self.float_schedule(start, end, self.floating_period(fixed_period)),
        )

    def published_swap(self, expiry: Time, tenor: Time) -> SwapSchedule:
        """The swap whose rate a CMS reads. Euribor's for one year is against three months."""
        swap = self.swap_schedule(expiry, tenor)
        if not (self.is_on_shorter_index(tenor) and SHORTER_EURIBOR in self.index_curves):
            return swap
        floating = self.float_schedule(*self.timeline.swap_span(expiry, tenor), "3M")
        return replace(swap, floating=floating, index=SHORTER_EURIBOR)

    def is_on_shorter_index(self, tenor: Time) -> bool:
        is_euribor = self.history.indices.own_name == "EUR-EURIBOR-6M"
        return is_euribor and not isinstance(tenor, datetime.date) and nominal_years(tenor) == 1.0

    def cap_schedule(self, quote: CapQuote) -> Schedule:
        """The periods of a quoted cap."""
        with inside("maturity"):
            spot = 0.0 if isinstance(quote.maturity, int | float) else "0D"
            schedule = self.float_schedule(spot, quote.maturity, quote.period)
            if self.compounded:
                return schedule
            if len(schedule) < 2:
                raise InputError(
                    "a cap on a term rate leaves out its first period, so this one is empty; "
                    "give a later maturity or a shorter period"
                )
            return schedule[1:]

    def accrued(self, schedule: Schedule, compounded: bool | None = None) -> Accrued:
        """What fixings settle of each period. Pass `schedule.unpaid()` to need no older ones."""
        return accrued(
            self.history, schedule, self.compounded if compounded is None else compounded
        )

    def forward_rates(
        self, schedule: Schedule, compounded: bool | None = None, index: str | None = None
    ) -> FloatArray:
        """Each period's rate: from fixings as far as they go, and from the curve after that."""
        discount = self.index_curve(index or OWN).discount
        if len(schedule) and schedule.fixing[0] <= 0 and index is None:
            past = self.accrued(schedule, compounded)
            grown = past.growth * discount(past.resume)
        else:
            grown = discount(schedule.start)
        return (grown / discount(schedule.end) - 1) / schedule.accrual

    def annuity(self, swap: SwapSchedule) -> float:
        fixed = swap.fixed
        return float(fixed.accrual @ self.discount_curve.discount(fixed.payment))

    def forward(self, swap: SwapSchedule) -> float:
        floating = swap.floating
        coupons = floating.accrual * self.forward_rates(floating, index=swap.index) * swap.notionals
        return float(coupons @ self.discount_curve.discount(floating.payment)) / self.annuity(swap)

    def bumped(
        self,
        discount: ArrayLike = 0.0,
        forward: ArrayLike = 0.0,
        indices: Mapping[str, ArrayLike] | None = None,
    ) -> "Market":
        """The market with shifts (one, or one a pillar) added to its curves' inputs.

        A curve built from par quotes is built again on the new discount curve, so that it still
        reprices them.
        """
        discounting = self.discount_curve
        if np.any(discount):
            discounting = discounting.bumped(discount)

        def moved(curve: Curve, shifts: ArrayLike) -> Curve:
            if isinstance(curve, ParCurve):
                return curve.bumped(shifts, discounting)
            return curve.bumped(shifts) if np.any(shifts) else curve

        by_key = {self.history.indices.named(name).key: x for name, x in (indices or {}).items()}
        if unknown := by_key.keys() - self.index_curves.keys():
            raise InputError(f"{min(unknown) or 'its own index'} is not in index_curves", "indices")
        return self.on_curves(
            discounting,
            self.forward_curve and moved(self.forward_curve, forward),
            {key: moved(curve, by_key.get(key, 0.0)) for key, curve in self.index_curves.items()},
        )

    # The rest is for the library's own use. Each copies a market that is checked already.

    def on_curves(
        self, discount: Curve, forward: Curve | None, indices: Mapping[str, Curve]
    ) -> "Market":
        return self._with(discount_curve=discount, forward_curve=forward, index_curves=indices)

    def ticked(
        self, discount: Curve | None, forward: Curve | None, indices: Mapping[str, Curve]
    ) -> "Market":
        """With those curves in place of its own. Its other par curves are built on them again."""
        market = self._with(index_curves=indices)
        by_key = market._curves_by_key(self.history.indices)
        market = self._with(discount_curve=discount or self.discount_curve).bumped()
        return market._with(
            forward_curve=forward or market.forward_curve,
            index_curves={**market.index_curves, **by_key},
            quoted_on=self.quoted_on or self,
        )

    def moved_on(
        self,
        days: int,
        *,
        labels_from: datetime.date | None = None,
        fixings_of: "Market | None" = None,
    ) -> "Market":
        """For resolving trades so many days later, with the fixings that a later market has."""
        as_of = self.as_of and self.as_of + datetime.timedelta(days)
        labels_from = labels_from or self.timeline.labels_from
        timeline = replace(self.timeline, as_of=as_of, labels_from=labels_from)
        history = self.history.moved_on(timeline, fixings_of.history if fixings_of else None)
        return self._with(as_of=as_of, timeline=timeline, history=history)

    def _with(self, **changes: object) -> "Market":
        market = copy(self)
        vars(market).update(changes)
        return market

    def _curves_by_key(self, indices: Indices) -> dict[str, Curve]:
        curves: dict[str, Curve] = {}
        for name, curve in self.index_curves.items():
            with inside("index_curves", name):
                key = indices.named(name).key
                if key == OWN:
                    raise InputError("this is the market's own index; give it as forward_curve")
                if curves.setdefault(key, curve) is not curve:
                    raise InputError(f"{key} has two curves; keep one")
        return dict(sorted(curves.items()))

    def _give_fixings_to_the_curve(self, indices: Indices) -> None:
        """Its quoted swaps must read today's fixing as trades do."""
        name, curve = (
            "forward_curve" if self.forward_curve else "discount_curve",
            self.projection_curve,
        )
        own = [f for f in self.fixings if f.tenor is None and indices.named(f.index).key == OWN]
        if own and isinstance(curve, ParCurve) and curve.conventions.index == indices.own.terms:
            with inside(name):
                object.__setattr__(self, name, curve.with_fixings(own))

    def _check_nodes(self) -> None:
        seen: dict[tuple[float, ...], str] = {}
        for name in _NODE_LISTS:
            for index, quote in enumerate(getattr(self, name)):
                with inside(name, index, "expiry"):
                    expiry = self.time(quote.expiry)
                    if expiry < SAME_TIME:
                        raise InputError(
                            f"an expiry must be after as_of, and {quote.expiry} is not"
                        )
                spread = isinstance(quote, CmsSpreadQuote)
                tenors = (quote.long_tenor, quote.short_tenor) if spread else (quote.tenor,)
                key = tuple(round(years, 6) for years in (expiry, *map(nominal_years, tenors)))
                if isinstance(quote, CmsSpreadQuote) and not quote.is_atm:
                    key += quote.strike is None, quote.strike or quote.strike_offset or 0.0
                if key in seen:
                    node = " x ".join(map(str, (quote.expiry, *tenors)))
                    detail = f"the node {node} is also at {seen[key]}; give each node once"
                    raise InputError(detail, name, index)
                seen[key] = f"{name}/{index}"

    def _check_caps(self) -> None:
        seen: dict[tuple[float | None, ...], int] = {}
        for index, quote in enumerate(self.cap_quotes):
            with inside("cap_quotes", index):
                if quote.period is not None:
                    self.timeline.check_period(nominal_years(quote.period), "period")
                schedule = self.cap_schedule(quote)
                key = round(float(schedule.end[-1]), 6), len(schedule), quote.strike
                if seen.setdefault(key, index) != index:
                    detail = f"this cap is also at cap_quotes/{seen[key]}; give each one once"
                    raise InputError(detail)
