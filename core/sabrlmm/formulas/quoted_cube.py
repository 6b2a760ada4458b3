"""Swaption vols read straight from a cube's quotes, with no model.

A *node* is one quoted expiry and tenor. At an offset x of the strike from the forward,

    vol(x) = sum of level_n ATM_n + sum of shape_n (vol_n(x) - ATM_n)

The weights `level` and `shape` are bilinear in expiry and tenor, the first over every node and the
second over those with a smile. So each quote comes back exactly, and a node's vega stays on that
node. A node's own smile vol_n is a cubic spline in variance through its quotes.

`MarketSource.cube_vols` takes the sum. See docs/model.md, "Prices from the market".
"""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import ComputationError
from sabrlmm.market.cube import Cube, CubeNode
from sabrlmm.market.cube_conversion import NU_DECAY
from sabrlmm.market.cube_holes import find_holes
from sabrlmm.market.cube_surface import Shares
from sabrlmm.sabr import UncorrelatedSabr
from sabrlmm.sabr.convert import fit_uncorrelated
from sabrlmm.sabr.quotes import NormalQuotes

# A node's SABR fit is shifted to this forward. Any would serve, since a displaced smile's beta
# scales with it.
_SHIFTED_FORWARD = 0.1
# A node's share below this is a date's roll, or rounding.
_LEAST_SHARE = 1e-9
# In strike: the step of a finite difference, and the least width over which a vol levels off.
_STEP, _LEAST_WIDTH = 1e-5, 0.01


def levelling_off(quotes: NormalQuotes, slope: ArrayLike, distance: ArrayLike) -> FloatArray:
    """A factor on the vol, at a `distance` past the last quoted strike.

        exp(slope x width x tanh(distance / width))

    Its logarithm starts with this `slope`, and levels off over a width of two standard deviations.
    A vol that bent sharply there would put a jump in the price of a digital, and a spike in gamma.
    """
    width = max(2.0 * quotes.atm_vol * math.sqrt(quotes.expiry), _LEAST_WIDTH)
    return np.asarray(np.exp(np.multiply(slope, width) * np.tanh(np.divide(distance, width))))


class NodeSmile:
    """A spline through a node's quotes, and beyond them the shape of its fitted SABR smile, which
    takes over with no kink."""

    def __init__(self, node: CubeNode) -> None:
        self._node = node
        self._variance = CubicSpline(node.offsets, (node.normal_vols - node.excess) ** 2)
        self.atm_vol = float(self.normal_vols(np.zeros(1))[0])

    @cached_property
    def sabr(self) -> UncorrelatedSabr | None:
        if (self._node.weights > 0.1).sum() < 3:
            return None
        return fit_uncorrelated(self._node, _SHIFTED_FORWARD - self._node.forward, "displaced")[0]

    def normal_vols(self, offsets: FloatArray) -> FloatArray:
        node = self._node
        inside = np.clip(offsets, node.offsets[0], node.offsets[-1])
        # A spline may swing between wild quotes, but a vol cannot fall to nothing.
        vols = np.sqrt(np.maximum(self._variance(inside), node.normal_vols.min() ** 2 / 4.0))
        beyond = offsets != inside
        if beyond.any():
            vols[beyond] *= self._past_the_quotes(inside[beyond], offsets[beyond], vols[beyond])
        return np.asarray(vols)

    def _past_the_quotes(
        self, edges: FloatArray, offsets: FloatArray, vols: FloatArray
    ) -> FloatArray:
        """The vol at each of `offsets`, over `vols`, which are those at the outermost quotes.

        It is the SABR smile's own ratio, times a factor that makes up the difference between the
        spline's slope and SABR's at those `edges`.
        """
        slopes, shape = self._variance(edges, 1) / (2.0 * vols**2), np.ones(len(edges))
        if self.sabr is not None:
            strikes = self._node.forward + np.array([offsets, edges, edges + _STEP, edges - _STEP])
            far, edge, above, below = self.sabr.normal_vols(strikes)
            np.divide(far, edge, out=shape, where=edge > 0.0)
            slopes -= (above - below) / (2.0 * _STEP * np.where(edge > 0.0, edge, np.inf))
        return shape * levelling_off(self._node, slopes, offsets - edges)


class QuotedCube:
    """A cube's nodes, and the weights that interpolate them.

    Wild nodes are left out. An expiry that a tenor lacks is filled by `market.cube_holes`.
    """

    def __init__(self, cube: Cube) -> None:
        self.nodes = [node for node in cube.nodes if not node.wild]
        self._smiles = {node: NodeSmile(node) for node in self.nodes if len(node.offsets) > 1}
        self._atm_vols = {node: node.atm_vol for node in self.nodes}
        self._atm_vols |= {node: smile.atm_vol for node, smile in self._smiles.items()}
        quoted = {(round(n.expiry, 6), round(n.tenor, 6)) for n in self.nodes}
        self._levels: list[Mapping[CubeNode, float]] = [{node: 1.0} for node in self.nodes]
        holes = [
            h for h in find_holes(cube) if (round(h.expiry, 6), round(h.tenor, 6)) not in quoted
        ]
        self._levels += [hole.level for hole in holes]
        self._by_level = Shares(
            [(n.expiry, n.tenor) for n in self.nodes] + [(h.expiry, h.tenor) for h in holes]
        )
        self._by_shape = Shares([(node.expiry, node.tenor) for node in self._smiles])
        self._with_smile = list(self._smiles)
        self.has_smile = bool(self._smiles)

    def bumped(self, node: CubeNode, moves: FloatArray) -> "QuotedCube":
        """With `moves` added to one node's vols."""
        cube, moved = copy(self), replace(node, normal_vols=node.normal_vols + moves)
        atm_vol = node.atm_vol + float(moves[0])
        if node in self._smiles:
            cube._smiles = self._smiles | {node: NodeSmile(moved)}
            atm_vol = cube._smiles[node].atm_vol
        cube._atm_vols = self._atm_vols | {node: atm_vol}
        return cube

    def level(self, expiry: float, tenor: float) -> dict[CubeNode, float]:
        """Each node's share in the ATM vol."""
        if not self.nodes:
            raise ComputationError("the market has no swaption quote to price this from; add some")
        shares: dict[CubeNode, float] = {}
        for position, weight in self._by_level.at(expiry, tenor).items():
            for node, share in self._levels[position].items():
                shares[node] = shares.get(node, 0.0) + weight * share
        return {node: share for node, share in shares.items() if abs(share) > _LEAST_SHARE}

    def shape(self, expiry: float, tenor: float) -> dict[CubeNode, float]:
        """Each node's share in the smile's excess over the ATM vol."""
        shares = self._by_shape.at(expiry, tenor) if self._smiles else {}
        return {self._with_smile[i]: x for i, x in shares.items() if abs(x) > _LEAST_SHARE}

    def flattening(self, expiry: float) -> float:
        """A factor on strike offsets, which flattens the smile past its last quoted expiry."""
        last = self._last_smile
        return float((last / expiry) ** NU_DECAY) if expiry > last else 1.0

    @cached_property
    def _last_smile(self) -> float:
        return max((node.expiry for node in self._smiles), default=np.inf)

    def atm_vol(self, node: CubeNode) -> float:
        return self._atm_vols[node]

    def over_atm(self, node: CubeNode, offsets: FloatArray) -> FloatArray:
        return self._smiles[node].normal_vols(offsets) - self._smiles[node].atm_vol

    def nu(self, node: CubeNode) -> float:
        sabr = self._smiles[node].sabr
        return 0.0 if sabr is None else sabr.nu
