"""Greeks of prices that come straight from a market's quotes, by bumping and repricing.

Each ladder is a one-sided difference over a small move of one pillar or one node, scaled to the
Greek's own move. A trade is repriced only for the nodes that its price reads. Gamma is a central
second difference, over a parallel shift of GAMMA_SHIFT.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.quote_moves import SHAPE_OFFSET
from sabrlmm.errors import Notice
from sabrlmm.formulas.cap_quotes import CapNode
from sabrlmm.formulas.market_source import Bump, MarketSource, Node
from sabrlmm.formulas.market_vols import MarketVols
from sabrlmm.formulas.pricing import price_from
from sabrlmm.market import Market
from sabrlmm.market.cube import CubeNode
from sabrlmm.products.contract import Contract
from sabrlmm.risk.pillars import CURVE_STEP, CurveBuckets, shifted
from sabrlmm.risk.results import GreekName
from sabrlmm.risk.rows import BASIS_POINT, CORRELATION_MOVE, GAMMA_SHIFT, BucketRows

# Each quote is moved by this share of its Greek's own move.
_STEP = 0.01
_POWERS: dict[GreekName, int] = {"vega": 0, "skew": 1, "smile": 2}
_NO_SPREAD_QUOTES = Notice(
    code="no_spread_quotes",
    detail="the market has no cms_spread_quotes, so `correlation` has no bucket",
)

_CURVES: WeakKeyDictionary[Market, CurveBuckets] = WeakKeyDictionary()


class MarketRows(BucketRows):
    """The buckets of a market's own quotes, and the Greeks by them."""

    def __init__(self, market: Market, names: Sequence[GreekName]) -> None:
        if market not in _CURVES:
            _CURVES[market] = CurveBuckets(replace(market))  # a copy, or the key would never go
        super().__init__(names, _CURVES[market])
        self._market, self._vols = market, MarketVols.of(market)

    def nodes(self) -> list[CubeNode | CapNode]:
        return [*self._vols.cube.nodes, *self._vols.caps]

    def spreads(self) -> list[tuple[float, ...]]:
        return [(node.expiry, *node.tenors) for node in self._vols.spreads]

    @property
    def warnings(self) -> tuple[Notice, ...]:
        unquoted = "correlation" in self.names and not self._vols.spreads
        grouped = self.curves.warnings if "delta" in self.names else ()
        return (*grouped, _NO_SPREAD_QUOTES) if unquoted else grouped

    def table(self, trades: Sequence[Contract]) -> FloatArray:
        """The Greeks, as `[bucket, trade]`."""
        rows = [np.empty((0, len(trades)))]
        if "delta" in self.names:
            rows.append(curve_deltas(self._market, self.curves.bumped, trades))
        by_quote = np.zeros((len(self._bumps), len(trades)))
        readers, values = defaultdict[Node, list[int]](list), np.zeros(len(trades))
        for column, trade in enumerate(trades if self._bumps else ()):
            source = MarketSource(self._market)
            values[column] = price_from(source, [trade])[0].pv
            for node in source.touched:
                readers[node].append(column)
        for row, bump in enumerate(self._bumps):
            if columns := readers.get(bump.node):
                moved = _values([trades[k] for k in columns], self._market, bump=bump)
                by_quote[row, columns] = moved - values[columns]
        return np.concatenate([*rows, by_quote / _STEP])

    def gammas(self, trades: Sequence[Contract]) -> FloatArray:
        markets = (shifted(self._market, shift) for shift in (GAMMA_SHIFT, -GAMMA_SHIFT))
        up, down = (_values(trades, self._market, market) for market in markets)
        bend = up + down - 2.0 * _values(trades, self._market)
        return np.asarray(bend * (BASIS_POINT / GAMMA_SHIFT) ** 2)

    @cached_property
    def _bumps(self) -> list[Bump]:
        bumps: list[Bump] = []
        for name in self.names:
            nodes: Sequence[Node] = [
                n for n in self.nodes() if name == "vega" or len(n.offsets) > 1
            ]
            if name == "correlation":
                bumps += [Bump(node, _STEP * CORRELATION_MOVE) for node in self._vols.spreads]
            elif name in _POWERS:
                size = _STEP * BASIS_POINT / SHAPE_OFFSET ** _POWERS[name]
                bumps += [Bump(node, size, _POWERS[name]) for node in nodes]
        return bumps


def curve_deltas(market: Market, moved: Sequence[Market], trades: Sequence[Contract]) -> FloatArray:
    """`[move, trade]`, for a basis point. Each of `moved` has its curves up by CURVE_STEP."""
    values = np.array([_values(trades, market, each) for each in moved])
    return (values - _values(trades, market)) * (BASIS_POINT / CURVE_STEP)


def _values(
    trades: Sequence[Contract],
    market: Market,
    curves: Market | None = None,
    bump: Bump | None = None,
) -> FloatArray:
    prices = price_from(MarketSource(curves or market, market, bump), trades)
    return np.array([each.pv for each in prices], dtype=np.float64)
