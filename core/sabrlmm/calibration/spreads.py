"""Spread quotes as targets; and interpolated ones, called *held*, wherever there is no quote.

A few quotes leave most of the correlation surface free, and a callable steepener depends on all of
it. Left so, its price would follow whatever the smoothness penalties make of the grid's length. So
the fit is also held to the ATM vols that `MarketSource` gives other expiries and pairs, which is
called the market's *rule*. Those follow from all the market's quotes, even ones past the grid's
end, and so are the same on any grid. An unquoted smile needs no such target, as it follows from
those of the two swap rates.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.quotes import Quotes
from sabrlmm.calibration.targets import RateTarget
from sabrlmm.errors import ComputationError, Notice
from sabrlmm.formulas.market_source import MarketSource
from sabrlmm.formulas.market_vols import MarketVols
from sabrlmm.formulas.quoted_spreads import Pair, correlation_terms
from sabrlmm.market import SwapSchedule
from sabrlmm.market.spreads import SpreadNode, implied_correlation
from sabrlmm.model.bond_portfolios import swap_rate

# A spread's ATM quote stands against the dozen strikes of each of its swaptions.
_QUOTED_WEIGHT, _QUOTED_WING_WEIGHT = 4.0, 2.0
# For a quoted pair before its last quote, for one after it, and for a pair with no quote.
# The rule for an unquoted pair is only a guess. With more weight, it bends the fit to real quotes.
_HELD_WEIGHT, _BEYOND_WEIGHT, _RULE_WEIGHT = 5.8, 0.3, 1.2
# The nearer a correlation is to 1, the more vol a given error in it makes. So a held one that is
# nearer than this has less weight, in proportion, and pairs that conflict share the miss evenly.
_FULL_DISTANCE = 0.3
# Years at which a quoted pair is held, and how near one of them a quote takes its place.
_HELD_EXPIRIES = (0.25, 0.5, *range(1, 21), *range(22, 61, 2))
_NEAR_SHARE, _NEAR_YEARS = 0.3, 0.4
# So many quoted pairs are held, the most quoted first.
_MOST_PAIRS = 8
# Other pairs are held at fewer expiries. These span the curve, so that the rest follow.
_USUAL_PAIRS = (
    (3.0, 1.0), (5.0, 2.0), (7.0, 3.0), (10.0, 2.0), (10.0, 5.0), (15.0, 5.0), (15.0, 10.0),
    (20.0, 2.0), (20.0, 10.0), (30.0, 5.0), (30.0, 10.0),
)  # fmt: skip
_RULE_EXPIRIES = (0.25, 0.5, *range(1, 9), 10, 12, 15, 20)


@dataclass(frozen=True, kw_only=True)
class Spreads:
    """`nodes` has a target for each of the market's nodes, and `quoted` those that the grid
    holds."""

    nodes: list[RateTarget]
    quoted: list[RateTarget]
    held: list[RateTarget]
    warnings: list[Notice]

    @property
    def beyond_quotes(self) -> list[RateTarget]:
        """The held ones that lie between no two quotes of their own pair."""

        def is_between(held: RateTarget) -> bool:
            own = [x.expiry for x in self.nodes if sorted(x.tenors) == sorted(held.tenors)]
            return bool(own) and min(own) <= held.expiry <= max(own)

        return [each for each in self.held if not is_between(each)]


def spread_targets(quotes: Quotes) -> Spreads:
    market = quotes.market
    nodes = MarketVols.of(market).spreads if market.cms_spread_quotes else []
    targets = {node: _quoted(quotes, node) for node in nodes}
    inside = {node: x for node, x in targets.items() if all(map(quotes.within, x.swaps))}
    warnings = [
        Notice(code="quote_dropped", detail=f"{node.name} ends beyond the grid")
        for node in nodes
        if node not in inside
    ]
    held = list(_Rule(quotes, targets).targets()) if nodes else []
    return Spreads(
        nodes=list(targets.values()), quoted=list(inside.values()), held=held, warnings=warnings
    )


def _quoted(quotes: Quotes, node: SpreadNode) -> RateTarget:
    first, offsets = node.quote, np.array(node.offsets)
    swaps = [
        quotes.market.swap_schedule(first.expiry, x) for x in (first.long_tenor, first.short_tenor)
    ]
    vols = np.array([each.normal_vol or node.vol for each in node.quotes])
    weights = np.where(
        np.abs(offsets) == np.abs(offsets).min(), _QUOTED_WEIGHT, _QUOTED_WING_WEIGHT
    )
    target = _target(quotes, swaps, node.tenors, offsets, vols, weights)
    return replace(target, atm_vol=node.vol, correlation=first.correlation)


class _Rule:
    def __init__(self, quotes: Quotes, quoted: dict[SpreadNode, RateTarget]) -> None:
        self._quotes, self._quoted, self._source = quotes, quoted, MarketSource(quotes.market)

    def targets(self) -> Iterator[RateTarget]:
        counts = Counter(node.pair for node in self._quoted)
        most_quoted = sorted(counts, key=lambda pair: (-counts[pair], pair))[:_MOST_PAIRS]
        coordinates = [(pair, expiry) for pair in most_quoted for expiry in _HELD_EXPIRIES]
        coordinates += [
            (x, expiry) for x in _USUAL_PAIRS if x not in counts for expiry in _RULE_EXPIRIES
        ]
        for pair, expiry in coordinates:
            if expiry + pair[0] < self._quotes.grid.maturity + 1e-6 and self._quotes.follows(
                expiry
            ):
                with suppress(ComputationError):  # where the cube has lost a node
                    yield from self._held(pair, float(expiry))

    def _held(self, pair: Pair, expiry: float) -> Iterator[RateTarget]:
        """The target for this pair and expiry; or none, if it has no vol or a quote is near."""
        swaps = tuple(self._quotes.market.swap_schedule(expiry, tenor) for tenor in pair)
        if not (vol := self._source.spread_atm_vol(swaps)):
            return
        own = [node for node in self._quoted if node.pair == pair]
        if any(abs(x.expiry - expiry) < min(_NEAR_SHARE * expiry, _NEAR_YEARS) for x in own):
            return
        long, short = (self._quotes.converted.atm_vol(expiry, tenor) for tenor in pair)
        correlation = implied_correlation(long, short, vol)
        weight = _BEYOND_WEIGHT if own else _RULE_WEIGHT
        if own and expiry < max(node.expiry for node in own):
            weight = _HELD_WEIGHT * min(abs(1.0 - correlation) / _FULL_DISTANCE, 1.0)
        shares, factor = correlation_terms(list(self._quoted), expiry, pair)
        target = _target(self._quotes, swaps, pair, *np.array([[0.0], [vol], [weight]]))
        sources = {self._quoted[node]: factor * share for node, share in shares.items()}
        yield replace(target, atm_vol=vol, correlation=correlation, sources=sources)


def _target(
    quotes: Quotes,
    swaps: Sequence[SwapSchedule],
    tenors: Pair,
    offsets: FloatArray,
    vols: FloatArray,
    weights: FloatArray,
) -> RateTarget:
    return RateTarget(
        rates=tuple(swap_rate(quotes.market, swap) for swap in swaps),
        tenors=tenors,
        offsets=offsets,
        vols=vols,
        weights=weights,
        cms=True,
        swaps=tuple(swaps),
    )
