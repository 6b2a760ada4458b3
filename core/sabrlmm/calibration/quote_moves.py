"""How a fit's targets move when the market's quotes do: the last link in the chain rule for vega.

Not every target is a quote. Some are interpolated from the cube, and a spread that is given by a
correlation rho moves with the ATM vols a and b of its two rates, through

    spread vol^2 = a^2 + b^2 - 2 rho a b
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.quotes import Quotes
from sabrlmm.calibration.targets import RateTarget, Target
from sabrlmm.formulas.cap_quotes import CapNode
from sabrlmm.market.cube import CubeNode
from sabrlmm.market.cube_holes import Hole
from sabrlmm.market.cube_surface import Surface
from sabrlmm.market.spreads import implied_correlation

# Skew and smile moves are their full size at this strike offset.
SHAPE_OFFSET = 0.01

Node = CubeNode | CapNode


def cube_coordinates(node: Node) -> tuple[float, float]:
    """An expiry and a tenor. A cap's vol moves as that of its middle caplet does."""
    return (
        (node.expiry / 2, node.period) if isinstance(node, CapNode) else (node.expiry, node.tenor)
    )


class QuoteMoves:
    """Each matrix is `[target's strike, bucket]`, for a move of 1 in the bucket.

    A quoted target follows its own node. An interpolated one follows its neighbours, with the
    weights of the cube's interpolation. Caps' nodes come after the swaptions'.
    """

    def __init__(
        self, quotes: Quotes, targets: Sequence[Target], spreads: Sequence[RateTarget]
    ) -> None:
        self._quotes, self._targets = quotes, targets
        self._swaptions = [node for node in quotes.cube.nodes if not node.wild]
        self.nodes: list[Node] = [*self._swaptions, *quotes.cap_surface.nodes]
        self.smiles = [node for node in self.nodes if len(node.offsets) > 1]
        self._spread_rows = {
            target: row
            for row, target in enumerate(targets)
            if isinstance(target, RateTarget) and target.is_spread
        }
        # Even one that ends past the grid bears on the targets that are held to the market's rule.
        used = {each for target in self._spread_rows for each in target.sources or [target]}
        self.spreads = [each for each in spreads if each in used]
        self._owners = np.repeat(np.arange(len(targets)), [len(t.offsets) for t in targets])
        self._offsets = np.concatenate([target.offsets for target in targets])

    @cached_property
    def level(self) -> FloatArray:
        """All of a node's normal vols. A spread keeps whichever is quoted: vol or correlation."""
        shares = self._shares(self.nodes, of_shape=False)
        moves = self._at_fixed_correlation
        for target, row in self._spread_rows.items():
            move = moves[target] * (target.correlation is not None)
            for source, share in target.sources.items():
                if source.correlation is None:  # its vol stays, so its correlation moves
                    ratio = self._by_correlation(target) / self._by_correlation(source)
                    move -= share * ratio * moves[source]
            shares[row, : len(move)] = move
        return np.asarray(shares[self._owners])

    @cached_property
    def _at_fixed_correlation(self) -> dict[RateTarget, FloatArray]:
        """How each spread's vol would move with each swaption node's."""
        if not (spreads := list(dict.fromkeys([*self._spread_rows, *self.spreads]))):
            return {}
        points = [(node.expiry, node.tenor) for node in self._swaptions]
        queries = [(each.expiry, tenor) for each in spreads for tenor in each.tenors]
        legs, moves = Surface.weights(points, queries).reshape(len(spreads), 2, -1), {}
        for target, own in zip(spreads, legs, strict=True):
            long, short = self._leg_vols(target)
            correlation = implied_correlation(long, short, target.atm_vol)
            slopes = np.array([long - correlation * short, short - correlation * long])
            moves[target] = slopes @ own / max(target.atm_vol, 1e-12)
        return moves

    def shape(self, power: int) -> FloatArray:
        """A smile's vols, in proportion to this power of the strike offset."""
        shares = self._shares(self.smiles, of_shape=True)[self._owners]
        return np.asarray(shares * ((self._offsets / SHAPE_OFFSET) ** power)[:, None])

    def own(
        self, by_node: Mapping[Node, FloatArray], by_spread: Mapping[Any, FloatArray]
    ) -> FloatArray:
        """By target's strike: moves that are given at each node's own offsets, or each spread's."""
        return np.concatenate(
            [
                np.interp(each.offsets, each.node.offsets, by_node[each.node])
                if isinstance(each.node, Node) and each.node in by_node
                else by_spread.get(each, np.zeros(len(each.offsets)))
                for each in self._targets
            ]
        )

    @cached_property
    def correlation(self) -> FloatArray:
        """The correlation of a spread quote's two rates, with their own vols held."""
        moves = np.zeros((len(self._targets), len(self.spreads)))
        for target, row in self._spread_rows.items():
            for source, share in (target.sources or {target: 1.0}).items():
                moves[row, self.spreads.index(source)] = share * self._by_correlation(target)
        return moves[self._owners]

    def correlations_for(self, vols: FloatArray, levels: FloatArray) -> FloatArray:
        """The moves in correlation that move each spread quote's ATM vol by `vols` in all, once the
        nodes' `levels` have moved."""
        own, swaptions = self._at_fixed_correlation, levels[: len(self._swaptions)]
        made = [own[each] @ swaptions * (each.correlation is not None) for each in self.spreads]
        return np.asarray((vols - made) / list(map(self._by_correlation, self.spreads)))

    def _by_correlation(self, target: RateTarget) -> float:
        """The derivative of a spread's ATM vol by its correlation."""
        long, short = self._leg_vols(target)
        return float(-long * short / max(target.atm_vol, 1e-12))

    def _leg_vols(self, target: RateTarget) -> list[float]:
        return [self._quotes.converted.atm_vol(target.expiry, tenor) for tenor in target.tenors]

    def _shares(self, nodes: Sequence[Node], *, of_shape: bool) -> FloatArray:
        """`[target, node]`: each node's weight in a target's level, or in its smile's shape."""
        shares = np.zeros((len(self._targets), len(nodes)))
        columns, between = {node: index for index, node in enumerate(nodes)}, {}
        for row, target in enumerate(self._targets):
            if target.node in columns:
                shares[row, columns[target.node]] = 1.0
            elif isinstance(target.node, Hole):
                sources = target.node.shape if of_shape else target.node.level
                for node in sources.keys() & columns.keys():
                    shares[row, columns[node]] = sources[node]
            elif isinstance(target, RateTarget) and target.node is None and not target.is_spread:
                between[row] = target.expiry, target.tenors[0]
        points = [(node.expiry, node.tenor) for node in nodes if isinstance(node, CubeNode)]
        if between and points:
            scale = np.log if of_shape else np.asarray
            weights = Surface.weights(scale(points), scale(list(between.values())))
            shares[list(between), : len(points)] = weights
        return shares
