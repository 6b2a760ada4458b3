"""Contracts of a standard *shape*: a bond, a swap, a swaption, a cap, or one option on swap rates.

Books hold these by the thousand, and an object for each of their flows would be slow. So a `Shape`
keeps its term sheet, and `on(market)` gives just the few arrays that its formula or its payoff
needs: a `ResolvedSwap`, a `ResolvedCap` or a `ResolvedCms`. It is still a `Contract`, whose flows
are made the first time that something reads them.

A pricer chooses its method by the shape, and never by the type of the term sheet.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, Generic, Self, TypeVar

from sabrlmm.dates.times import nominal_years
from sabrlmm.market import Market, Schedule, SwapSchedule
from sabrlmm.products.contract import Contract, Field

T = TypeVar("T")
Spans = Sequence[tuple[float, Field]]


@dataclass(frozen=True, kw_only=True, eq=False)
class ResolvedSwap:
    """A swap's unpaid periods, par rate and annuity, for a notional of 1.

    `sign` is +1 for a payer of the fixed rate and -1 for a receiver.
    """

    swap: SwapSchedule
    forward: float
    annuity: float
    strike: float
    sign: float


@dataclass(frozen=True, kw_only=True, eq=False)
class ResolvedCap:
    """A cap's unpaid periods, with the par rate and annuity of the swap on the same dates.

    `sign` is +1 for a cap and -1 for a floor.
    """

    schedule: Schedule
    compounded: bool
    forward: float
    annuity: float
    strike: float
    sign: float


@dataclass(frozen=True, kw_only=True, eq=False)
class ResolvedCms:
    """An option on `swaps[0]`, less `swaps[1]` for a spread. `sign` is +1 for a call.

    `forwards` are the swaps' par rates, and `forward` the underlying's, all with no convexity.
    Once the rates have fixed, `swaps` is empty and `forwards` holds the fixings.
    """

    expiry: float
    payment: float
    swaps: tuple[SwapSchedule, ...]
    forwards: tuple[float, ...]
    forward: float
    strike: float
    sign: float
    spans: tuple[tuple[float, Field], ...]


class Shape(Contract, Generic[T]):
    """A contract that makes its flows only on demand.

    `sheet` is its term sheet, whose `resolve` gives a T on `market` or on any move of it.
    """

    def __init__(self, sheet: Any, market: Market) -> None:
        self.sheet, self._market, self.notional = sheet, market, float(sheet.notional)

    def on(self, market: Market) -> T:
        """Its resolved terms, with forwards and annuities from that market's curves."""
        terms: T = self.sheet.resolve(market)
        return terms

    def reach(self, market: Market) -> Spans:
        """How far it reaches, like `spans`, but without making the flows."""
        return [(market.time(self.sheet.maturity), ("maturity",))]

    @property
    def is_struck(self) -> bool:
        """False if its strike is an offset, and so moves with the curves."""
        return getattr(self.sheet, "strike_offset", None) is None

    def changed(self, **terms: object) -> Self:
        """The same shape, with these terms of its term sheet replaced."""
        return type(self)(replace(self.sheet, **terms), self._market)

    @cached_property
    def in_full(self) -> Contract:
        contract: Contract = self.sheet.spelled(self._market)
        return contract

    @cached_property
    def size(self) -> float:
        return abs(self.notional) or 1.0

    @property
    def is_linear(self) -> bool:
        return isinstance(self, BondShape | SwapShape)


# Each of a contract's fields is a property here. All but `id` make the full contract, and read it.
for _name in (each.name for each in fields(Contract)):
    _source = "sheet" if _name == "id" else "in_full"
    setattr(Shape, _name, property(attrgetter(f"{_source}.{_name}")))


class BondShape(Shape[float]):
    """A zero bond. Its resolved terms are just the time of its payment."""


class SwapShape(Shape[ResolvedSwap]):
    pass


class CapShape(Shape[ResolvedCap]):
    pass


class SwaptionShape(Shape[ResolvedSwap]):
    def reach(self, market: Market) -> Spans:
        return [(float(self.on(market).swap.fixed.end[-1]), ("tenor",))]


class CmsShape(Shape[ResolvedCms]):
    """An option on a swap rate, or on the spread of two."""

    def reach(self, market: Market) -> Spans:
        return self.on(market).spans

    @property
    def tenors(self) -> list[float]:
        return [nominal_years(each) for each in self.sheet.tenors.values()]

    @property
    def by_paper(self) -> bool:
        """Whether it asks for the paper's ATM formula for a spread, which has no smile."""
        return getattr(self.sheet, "formula", None) == "paper"
