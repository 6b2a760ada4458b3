"""A market's swaption, cap and spread quotes, cleaned once and cached for the market's life.

It also records which swaption nodes had bad quotes, so that a price which rests on one of them can
be warned of, or refused.
"""

import math
import weakref
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import Notice
from sabrlmm.formulas.cap_quotes import build_caps
from sabrlmm.formulas.quoted_cube import QuotedCube
from sabrlmm.market import Market, SwaptionQuote, SwaptionSabr
from sabrlmm.market.cube import build_cube
from sabrlmm.market.cube_node import node_name
from sabrlmm.market.cube_range import CubeRange
from sabrlmm.market.spreads import SpreadNode, build_spreads

# A trade this share of the way from a quote's neighbour to the quote still rests on the neighbour.
_SLACK = 0.1

Span = tuple[float, float]


def span_around(value: float, others: Sequence[float]) -> Span:
    """The open interval of values that rest on a quote at `value`.

    It reaches most of the way to the nearest of `others` on each side, and has no end on a side
    with none.
    """
    below = max((each for each in others if each < value), default=-math.inf)
    above = min((each for each in others if each > value), default=math.inf)
    return value - (1 - _SLACK) * (value - below), value + (1 - _SLACK) * (above - value)


class SuspectNode(NamedTuple):
    """A swaption node with a bad quote, and the expiries and tenors that rest on it.

    Its neighbours stand in for that quote. It `is_lost` if none of its quotes is usable.
    """

    expiries: Span
    tenors: Span
    notice: Notice
    is_lost: bool

    def reaches(self, expiry: float, tenor: float) -> bool:
        return (
            self.expiries[0] < expiry < self.expiries[1] and self.tenors[0] < tenor < self.tenors[1]
        )


class MarketVols:
    """The cleaned quotes of one market. `of` gives the cached one."""

    def __init__(self, market: Market) -> None:
        cube, caps = build_cube(market), build_caps(market)
        self.cube, self.caps, self.range = QuotedCube(cube), caps.nodes, CubeRange.of(market)

        def atm_vol(expiry: float, tenor: float) -> float:
            return sum(x * self.cube.atm_vol(n) for n, x in self.cube.level(expiry, tenor).items())

        self._spreads = build_spreads(market, atm_vol) if self.cube.nodes else []
        self._market = weakref.ref(market)
        quotes: list[SwaptionQuote | SwaptionSabr] = [
            *market.swaption_quotes,
            *market.swaption_sabr,
        ]
        coordinates = {
            node_name(each.expiry, each.tenor): (
                market.time(each.expiry),
                nominal_years(each.tenor),
            )
            for each in quotes
        }
        axes, kept = (
            list(zip(*coordinates.values(), strict=True)),
            {node.name for node in cube.nodes},
        )
        self.suspect_nodes = []
        for notice in cube.warnings:
            # The cube's warnings begin with the name of their node.
            name = notice.detail.partition(":")[0].partition(", at ")[0]
            if notice.code in ("slipped_quote", "wild_node") or name not in kept:
                expiries, tenors = map(span_around, coordinates[name], axes)
                self.suspect_nodes.append(SuspectNode(expiries, tenors, notice, name not in kept))

    @cached_property
    def spreads(self) -> list[SpreadNode]:
        from sabrlmm.formulas.spread_smiles import with_smiles  # which prices on the rest of this

        market = self._market()
        assert market is not None
        return with_smiles(market, self._spreads)

    @staticmethod
    def of(market: Market) -> "MarketVols":
        market = market.quoted_on or market
        if market not in _KEPT:
            _KEPT[market] = MarketVols(market)
        return _KEPT[market]


_KEPT: weakref.WeakKeyDictionary[Market, MarketVols] = weakref.WeakKeyDictionary()
