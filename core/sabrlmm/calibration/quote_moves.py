"""How a fit's targets move when the market's quotes do."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.targets import Quotes, Target
from sabrlmm.market.cube import CubeNode
from sabrlmm.market.cube_surface import Surface

# Skew and smile moves are their full size at this strike offset.
SHAPE_OFFSET = 0.01


class QuoteMoves:
    """Each matrix is `[target's strike, bucket]`, for a move of 1 in the bucket.

    A quoted target follows its own node. An interpolated one follows its neighbours, with the
    weights of the cube's interpolation.
    """

    def __init__(self, quotes: Quotes, targets: Sequence[Target]) -> None:
        self._quotes, self._targets = quotes, targets
        self.nodes = [node for node in quotes.cube.nodes if not node.wild]
        self.smiles = [node for node in self.nodes if len(node.offsets) > 1]
        self.spreads = [target for target in targets if target.is_spread]
        self._owners = np.repeat(np.arange(len(targets)), [len(t.offsets) for t in targets])
        self._offsets = np.concatenate([target.offsets for target in targets])

    @cached_property
    def level(self) -> FloatArray:
        """All of a node's normal vols. A spread quoted by its correlation keeps that."""
        shares = self._shares(self.nodes, logarithmic=False)
        for row, target in enumerate(self._targets):
            if target.is_spread and target.correlation is not None:
                long, short = self._leg_vols(target)
                slopes = long - target.correlation * short, short - target.correlation * long
                queries = [(target.expiry, tenor) for tenor in target.tenors]
                legs = Surface.weights([(n.expiry, n.tenor) for n in self.nodes], queries)
                shares[row] = np.array(slopes) @ legs / max(target.vols[0], 1e-12)
        return np.asarray(shares[self._owners])

    def shape(self, power: int) -> FloatArray:
        """A smile's vols, in proportion to this power of the strike offset."""
        shares = self._shares(self.smiles, logarithmic=True)[self._owners]
        return np.asarray(shares * ((self._offsets / SHAPE_OFFSET) ** power)[:, None])

    @cached_property
    def correlation(self) -> FloatArray:
        """The correlation of a spread quote's two rates, with their own vols held."""
        moves = np.zeros((len(self._targets), len(self.spreads)))
        for column, target in enumerate(self.spreads):
            long, short = self._leg_vols(target)
            moves[self._targets.index(target), column] = -long * short / max(target.vols[0], 1e-12)
        return moves[self._owners]

    def _leg_vols(self, target: Target) -> list[float]:
        return [self._quotes.converted.atm_vol(target.expiry, tenor) for tenor in target.tenors]

    def _shares(self, nodes: Sequence[CubeNode], *, logarithmic: bool) -> FloatArray:
        shares = np.zeros((len(self._targets), len(nodes)))
        columns, between = {node: place for place, node in enumerate(nodes)}, []
        for row, target in enumerate(self._targets):
            if target.node in columns:
                shares[row, columns[target.node]] = 1.0
            elif target.node is None and not target.is_spread:
                between.append(row)
        if between and nodes:
            points = np.array([(node.expiry, node.tenor) for node in nodes])
            queries = np.array([(t.expiry, t.tenors[0]) for t in self._targets])[between]
            scale = np.log if logarithmic else np.asarray
            shares[between] = Surface.weights(scale(points), scale(queries))
        return shares
