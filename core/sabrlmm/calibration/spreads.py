"""Spread quotes as targets, and the targets that hold their correlation at other expiries."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sabrlmm.calibration.quotes import Quotes
from sabrlmm.calibration.targets import RateTarget
from sabrlmm.errors import Notice
from sabrlmm.formulas.quoted_spreads import correlation_terms, scaled_correlation
from sabrlmm.market import SwapSchedule
from sabrlmm.market.spreads import SpreadNode, build_spreads, spread_vol
from sabrlmm.model.claims import swap_rate

# A spread's one quote stands against the dozen strikes of each of its swaptions.
_QUOTED_WEIGHT, _HELD_WEIGHT, _BEYOND_WEIGHT = 4.0, 5.8, 0.3
# The nearer a correlation is to 1, the more vol a given error in it makes. So a held one that is
# nearer than this has less weight, in proportion, and pairs that conflict share the miss evenly.
_FULL_DISTANCE = 0.3
# Years at which correlation is held, and how near one of them a quote takes its place.
_HELD_EXPIRIES = (0.25, 0.5, *range(1, 21), *range(22, 61, 2))
_NEAR_SHARE, _NEAR_YEARS = 0.3, 0.4
# Correlation is held for this many pairs of tenors, the most quoted first.
_MOST_PAIRS = 8
# Pairs that notes often read. Those with no quote are held to the market's rule for such pairs, at
# fewer expiries and more loosely, since the rule is no quote. A fit that strains for it has noisy
# vegas.
_USUAL_PAIRS = (5.0, 2.0), (10.0, 2.0), (10.0, 5.0), (20.0, 10.0), (30.0, 5.0), (30.0, 10.0)
_RULE_EXPIRIES, _RULE_WEIGHT = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0, 20.0), 0.5


@dataclass(frozen=True, kw_only=True)
class Spreads:
    """`held` has each quoted pair at other expiries, with a correlation that is linear between
    its quotes and flat beyond them. Without those, a fit may meet each quote by a swing that it
    takes back before the next. It also has the usual pairs that have no quote."""

    quoted: list[RateTarget]
    held: list[RateTarget]
    warnings: list[Notice]


def spread_targets(quotes: Quotes) -> Spreads:
    market, quoted, warnings = quotes.market, [], []
    pairs: dict[tuple[float, float], dict[RateTarget, SpreadNode]] = {}
    for node in build_spreads(market, quotes.converted.atm_vol):
        quote = node.quote
        swaps = [
            market.swap_schedule(quote.expiry, t) for t in (quote.long_tenor, quote.short_tenor)
        ]
        if not all(quotes.within(swap) for swap in swaps):
            detail = f"{node.name} ends beyond the grid"
            warnings.append(Notice(code="quote_dropped", detail=detail))
            continue
        quoted.append(
            _target(quotes, swaps, node.tenors, node.vol, quote.correlation, _QUOTED_WEIGHT)
        )
        pairs.setdefault(node.pair, {})[quoted[-1]] = node
    most_quoted = sorted(pairs, key=lambda pair: (-len(pairs[pair]), pair))[:_MOST_PAIRS]
    held = [target for pair in most_quoted for target in _held(quotes, pair, pairs[pair])]
    by_node = {node: target for own in pairs.values() for target, node in own.items()}
    for pair in (each for each in _USUAL_PAIRS if pairs and each not in pairs):
        held += _by_rule(quotes, pair, by_node)
    return Spreads(quoted=quoted, held=held, warnings=warnings)


def _held(
    quotes: Quotes, pair: tuple[float, float], nodes: dict[RateTarget, SpreadNode]
) -> list[RateTarget]:
    sources = sorted(nodes, key=lambda target: target.expiry)
    expiries, targets = np.array([target.expiry for target in sources]), []
    for expiry in map(float, _HELD_EXPIRIES):
        if expiry + pair[0] > quotes.grid.maturity + 1e-6:
            break
        near = np.abs(expiries - expiry).min() < min(_NEAR_SHARE * expiry, _NEAR_YEARS)
        if near or not quotes.follows(expiry):
            continue
        shares = [float(np.interp(expiry, expiries, unit)) for unit in np.eye(len(sources))]
        correlation = float(np.dot(shares, [nodes[each].correlation for each in sources]))
        long, short = (quotes.converted.atm_vol(expiry, tenor) for tenor in pair)
        swaps = [quotes.market.swap_schedule(expiry, tenor) for tenor in pair]
        if vol := spread_vol(long, short, correlation):
            own = {each: share for each, share in zip(sources, shares, strict=True) if share}
            between = _HELD_WEIGHT * min((1.0 - correlation) / _FULL_DISTANCE, 1.0)
            weight = between if expiry < expiries[-1] else _BEYOND_WEIGHT
            targets.append(
                replace(_target(quotes, swaps, pair, vol, correlation, weight), sources=own)
            )
    return targets


def _by_rule(
    quotes: Quotes, pair: tuple[float, float], quoted: dict[SpreadNode, RateTarget]
) -> Iterator[RateTarget]:
    for expiry in _RULE_EXPIRIES:
        if expiry + pair[0] > quotes.grid.maturity + 1e-6 or not quotes.follows(expiry):
            continue
        shares, factor = correlation_terms(list(quoted), expiry, pair)
        correlation = scaled_correlation(sum(n.correlation * x for n, x in shares.items()), factor)
        long, short = (quotes.converted.atm_vol(expiry, tenor) for tenor in pair)
        swaps = [quotes.market.swap_schedule(expiry, tenor) for tenor in pair]
        if vol := spread_vol(long, short, correlation):
            sources = {quoted[node]: factor * share for node, share in shares.items()}
            yield replace(
                _target(quotes, swaps, pair, vol, correlation, _RULE_WEIGHT), sources=sources
            )


def _target(
    quotes: Quotes,
    swaps: Sequence[SwapSchedule],
    tenors: tuple[float, float],
    vol: float,
    correlation: float | None,
    weight: float,
) -> RateTarget:
    return RateTarget(
        rates=tuple(swap_rate(quotes.market, swap) for swap in swaps),
        tenors=tenors,
        offsets=np.zeros(1),
        vols=np.array([vol]),
        weights=np.array([weight]),
        cms=True,
        swaps=tuple(swaps),
        correlation=correlation,
    )
