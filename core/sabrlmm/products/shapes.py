"""Contracts of a standard shape: a bond, a swap, a swaption, a cap, or one option on swap rates.

Books hold these by the thousand. Each is a few arrays, with a formula and a payoff of its own that
are quick in bulk, so its flows are made only if something reads them. A pricer chooses by the
shape, and never by the term sheet that gave it.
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
    """`sheet` is a term sheet that can `resolve` on any move of `market`."""

    def __init__(self, sheet: Any, market: Market) -> None:
        self.sheet, self._market, self.notional = sheet, market, float(sheet.notional)

    def on(self, market: Market) -> T:
        """Its arrays, with the forward of that market's curves."""
        terms: T = self.sheet.resolve(market)
        return terms

    def reach(self, market: Market) -> Spans:
        """As `spans`, with no need of the flows."""
        return [(market.time(self.sheet.maturity), ("maturity",))]

    @property
    def is_struck(self) -> bool:
        """False if its strike is an offset, and so moves with the curves."""
        return getattr(self.sheet, "strike_offset", None) is None

    def changed(self, **terms: object) -> Self:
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


for _name in (each.name for each in fields(Contract)):
    _source = "sheet" if _name == "id" else "in_full"
    setattr(Shape, _name, property(attrgetter(f"{_source}.{_name}")))


class BondShape(Shape[float]):
    """On a market, it is the time of its payment."""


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
        """Whether its formula is the paper's, which has no smile."""
        return getattr(self.sheet, "formula", None) == "paper"
