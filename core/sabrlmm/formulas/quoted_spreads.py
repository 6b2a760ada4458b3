"""The correlation of two swap rates, and their spread's smile, from a market's quotes.

A *pair* is the two tenors, the longer first. Correlation is linear in expiry between a pair's
quotes, and flat beyond them. A pair with no quote follows the nearest pair that has some:

    1 - rho = min(f, f^1.4) x (1 - the quoted pair's rho)
    f = log(long / short) / log(quoted long / quoted short)

That rule is an assumption of ours, so a price that uses it gets a warning. `spread_smiles` finds
the smile's ratios, which are interpolated here. See docs/model.md, "Prices from the market".
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from sabrlmm.errors import Notice
from sabrlmm.market.spreads import SpreadNode

Pair = tuple[float, float]

# With no quote, the 10y and 2y rates are this correlated, as in a model with the default decay.
_ASSUMED_PAIR, _ASSUMED_CORRELATION = (10.0, 2.0), 0.9
# Two swaps that nearly overlap share most of their rates, so their 1 - rho falls faster than their
# distance. A model can follow this power for most pairs, and cannot follow a power of 1.
_NARROWING = 1.4


def correlation_terms(
    nodes: Sequence[SpreadNode], expiry: float, pair: Pair
) -> tuple[dict[SpreadNode, float], float]:
    """Each quote's weight at this expiry, and the factor on 1 - rho that gives this pair's."""
    nearest = _nearest(nodes, pair)
    own = sorted((node for node in nodes if node.pair == nearest), key=lambda node: node.expiry)
    expiries = [node.expiry for node in own]
    shares = (float(np.interp(expiry, expiries, unit)) for unit in np.eye(len(own)))
    factor = math.log(pair[0] / pair[1]) / math.log(nearest[0] / nearest[1])
    factor = min(factor, factor**_NARROWING)
    return {node: share for node, share in zip(own, shares, strict=True) if share}, factor


def scaled_correlation(quoted: float | None, factor: float) -> float:
    """The correlation whose 1 - rho is `factor` times the quoted one's, or the assumed one's.

    Scaling never takes it below zero, or below a quoted correlation that is negative.
    """
    correlation = _ASSUMED_CORRELATION if quoted is None else quoted
    return max(1.0 - factor * (1.0 - correlation), min(correlation, 0.0))


def smile_ratio(node: SpreadNode, moneyness: float) -> float:
    """A node's quoted vol over the copula's, at any moneyness.

    The spline is flat at its ends and beyond them, so that densities stay smooth.
    """
    if len(node.ratios) < 2:
        return node.ratios[0] if node.ratios else 1.0
    inside = min(max(moneyness, node.moneyness[0]), node.moneyness[-1])
    return float(_spline(node.moneyness, node.ratios)(inside))


@lru_cache(256)
def _spline(points: tuple[float, ...], values: tuple[float, ...]) -> CubicHermiteSpline:
    """Monotone between its points, so that two strikes close together set off no swing."""
    slopes = PchipInterpolator(points, values)(points, 1)
    return CubicHermiteSpline(points, values, np.concatenate(([0.0], slopes[1:-1], [0.0])))


def correlation_notices(nodes: Sequence[SpreadNode], pairs: Sequence[Pair]) -> list[Notice]:
    """A warning for the first of `pairs` that has no quote, if there is one."""
    for pair in pairs:
        nearest = _nearest(nodes, pair)
        if nodes and np.allclose(nearest, pair):
            continue
        source = "that of" if nodes else f"an assumed {_ASSUMED_CORRELATION:g} for"
        detail = (
            f"no CMS spread quote is on {pair[0]:.3g}-{pair[1]:.3g}, so its correlation is scaled "
            f"from {source} {nearest[0]:g}-{nearest[1]:g}; add the pair to cms_spread_quotes"
        )
        return [Notice(code="default_correlation", detail=detail)]
    return []


def _nearest(nodes: Sequence[SpreadNode], pair: Pair) -> Pair:
    def distance(other: Pair) -> float:
        return float(np.abs(np.log(np.divide(other, pair))).sum())

    return min(sorted({node.pair for node in nodes}), key=distance, default=_ASSUMED_PAIR)
