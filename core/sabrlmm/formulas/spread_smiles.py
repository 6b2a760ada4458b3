"""Spread quotes away from the money, as corrections to the copula's smile.

The copula gives a spread's smile from its two rates' own. Where strikes are quoted, its vol is
multiplied by a ratio that returns each quote. That ratio is a function of moneyness,

    (strike - mean) / (ATM vol x sqrt(expiry)),

so that other expiries and other pairs can borrow it. With no quote at the money, the ATM vol is the
one at which that ratio is 1 there.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sabrlmm.errors import InputError
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.market_source import MarketSource
from sabrlmm.formulas.quoted_spreads import smile_ratio
from sabrlmm.market import Market
from sabrlmm.market.spreads import SpreadNode, implied_correlation

# The first passes find the ATM vols that are not quoted.
_PASSES = 3
_SAME_STRIKE = 1e-7


def with_smiles(market: Market, nodes: Sequence[SpreadNode]) -> list[SpreadNode]:
    """The nodes, with the ratios of each that is quoted away from the money."""
    nodes = list(nodes)
    # Each pass measures the ratios on the ATM vols so far. All but the last then move any ATM vol
    # that is not quoted.
    for left in range(1 if all(node.quote.is_atm for node in nodes) else _PASSES, 0, -1):
        pricer = CmsPricer(MarketSource(market, spreads=nodes))
        nodes = [_with_ratios(node, pricer) if node.has_smile else node for node in nodes]
        nodes = [
            _with_implied_atm_vol(node) if left > 1 and not node.quote.is_atm else node
            for node in nodes
        ]
    return nodes


def _with_ratios(node: SpreadNode, pricer: CmsPricer) -> SpreadNode:
    """The node, with each quote's moneyness, and its vol over the copula's."""
    first = node.quote
    swaps = tuple(
        pricer.market.swap_schedule(first.expiry, x) for x in (first.long_tenor, first.short_tenor)
    )
    mean = pricer.mean(swaps, node.expiry)
    offsets = np.array(
        [x.strike_offset or 0.0 if x.strike is None else x.strike - mean for x in node.quotes]
    )
    order = np.argsort(offsets)
    vols = np.array([each.normal_vol or node.vol for each in node.quotes])
    ratios = vols / pricer.copula_vols(swaps, node.expiry, offsets)
    if (np.diff(offsets[order]) < _SAME_STRIKE).any() or not np.isfinite(ratios).all():
        detail = f"{node.name} has one strike twice, or one that is too far out to have a price"
        raise InputError(f"{detail}; remove that quote", "cms_spread_quotes")
    return replace(
        node,
        offsets=tuple(offsets.tolist()),
        moneyness=tuple((offsets[order] / (node.vol * np.sqrt(node.expiry))).tolist()),
        ratios=tuple(ratios[order].tolist()),
    )


def _with_implied_atm_vol(node: SpreadNode) -> SpreadNode:
    """The node, with the ATM vol that its smile implies, and the correlation for that vol."""
    vol = node.vol * smile_ratio(node, 0.0)
    return replace(node, vol=vol, correlation=implied_correlation(*node.legs, vol))
