"""A market's swaption and cap quotes as targets, each strike with its weight.

A weight multiplies the quote's error in the fit. Inside the *band*, the strikes on which a fit is
scored, it rises from 1 to `_EDGE_WEIGHT` as the fourth power of the strike offset, and a swaption's
ATM quote has more. Outside the band it is small, and from three ATM standard deviations it is 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.calibration.targets import CapTarget, RateTarget
from sabrlmm.formulas.cap_quotes import CapNode, CapSurface
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.market.cube import Cube, CubeNode, in_band
from sabrlmm.market.cube_conversion import ConvertedCube
from sabrlmm.market.cube_holes import Hole, find_holes
from sabrlmm.model import Grid
from sabrlmm.model.bond_portfolios import swap_rate
from sabrlmm.model.dynamics import Knots
from sabrlmm.model.grid import OVERHANG
from sabrlmm.sabr.quotes import NormalQuotes

# Weights multiply errors, so they count squared. A quote in the band has 1.
_ATM_WEIGHT = 1.9
# A node with one quote stands against the dozen strikes of the smiles beside it.
_LONE_WEIGHT = 4.0
# Plain least squares leaves its worst misses at the band's edges, which have no outer neighbour.
_EDGE_WEIGHT = 1.5
# Beyond the band quotes are thin, but they steer the wings that CMS prices depend on.
_WING_WEIGHT = 0.1
_WING_DEVIATIONS = 3.0
# A swap shorter than a period has the vol of that period's rate, whatever its own quote says.
_FINE_TENOR_WEIGHT = 0.15
# A rolled date within this many years of a grid date counts as on it.
_NEAR = 0.06
# Where an interpolated smile is sampled, in ATM standard deviations and no further than 200 bp.
_SAMPLES = np.array([-1.0, -0.5, 0.0, 0.5, 1.0])
_SAMPLED_DEVIATIONS, _SAMPLED_OFFSET = 1.75, 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class Quotes:
    """A market's option quotes as a model's dates see them."""

    market: Market
    knots: Knots
    cube: Cube
    converted: ConvertedCube
    cap_surface: CapSurface

    @property
    def grid(self) -> Grid:
        return self.knots.grid

    @property
    def has_smile(self) -> bool:
        return any(smile is not None for smile in self.converted.smiles)

    def within(self, swap: SwapSchedule) -> bool:
        return bool(swap.fixed.end[-1] <= self.grid.maturity + OVERHANG)

    def on_grid(self, node: CubeNode) -> bool:
        ends = np.array([[node.expiry], [node.swap.fixed.end[-1]]])
        gaps = np.abs(ends - self.grid.times[1:]).min(axis=1)
        return bool((gaps < _NEAR).all()) and node.tenor > _NEAR

    def follows(self, expiry: float) -> bool:
        """Parameters cannot follow an expiry that is well before their first knot."""
        return bool(expiry > 0.78 * self.knots.times[1])

    @cached_property
    def nodes(self) -> list[CubeNode]:
        """The nodes to fit: those that the knots can follow, or all if there are no such."""
        inside = [n for n in self.cube.nodes if not n.wild and self.within(n.swap)]
        return [node for node in inside if self.follows(node.expiry)] or inside

    @cached_property
    def caps(self) -> list[CapNode]:
        reach = self.grid.maturity + OVERHANG
        return [cap for cap in self.cap_surface.nodes if cap.terms.schedule.end[-1] <= reach]

    def quoted(self, node: CubeNode, *, atm_only: bool = False) -> RateTarget:
        return self._smile(node, node.swap, atm_only)

    def holes(self) -> list[RateTarget]:
        """Left free, the parameters that only a missing node sees would serve its neighbours."""
        holes = find_holes(self.cube)
        swaps = (self.market.swap_schedule(each.expiry_label, each.tenor_label) for each in holes)
        return [
            self._smile(hole, swap, atm_only=False)
            for hole, swap in zip(holes, swaps, strict=True)
            if self.within(swap) and self.follows(hole.expiry)
        ]

    def _smile(self, node: CubeNode | Hole, swap: SwapSchedule, atm_only: bool) -> RateTarget:
        rate, atm = swap_rate(self.market, swap), np.abs(node.offsets) == np.abs(node.offsets).min()
        at_the_money = _ATM_WEIGHT if len(atm) > 1 else _LONE_WEIGHT
        weights = _weights(node) * np.where(atm & in_band(node), at_the_money, 1.0)
        period = self.grid.periods[np.searchsorted(self.grid.times[1:-1], node.expiry + _NEAR)]
        weights *= 1.0 if node.tenor > period - _NEAR else _FINE_TENOR_WEIGHT
        used = (
            (weights > 0.0) & self._reachable(rate.forward, node.offsets) & (atm | (not atm_only))
        )
        return RateTarget(
            rates=(rate,),
            tenors=(node.tenor,),
            offsets=node.offsets[used],
            vols=node.normal_vols[used],
            weights=weights[used],
            swaps=(swap,),
            node=node,
        )

    def cap(self, node: CapNode, weight: float) -> CapTarget:
        weights = weight * _weights(node)
        used = (weights > 0.0) & self._reachable(node.forward, node.offsets)
        return CapTarget(
            node=node,
            caplets=node.caplets,
            strikes=node.strikes[used],
            vols=node.normal_vols[used],
            weights=weights[used],
        )

    def between(self, first: int, last: int) -> RateTarget:
        """The smile of the swap between two grid dates: as quoted, or else interpolated."""
        expiry, tenor = self.grid.times[first], self.grid.times[last] - self.grid.times[first]
        for node, smile in zip(self.cube.nodes, self.converted.smiles, strict=True):
            near = max(abs(node.expiry - expiry), abs(node.tenor - tenor)) < _NEAR
            if smile and near and self.within(node.swap):
                target = self.quoted(node)
                if len(target.offsets) >= 3:
                    return target
        swap = self.market.swap_schedule(float(expiry), float(tenor))
        rate = swap_rate(self.market, swap)
        smile = self.converted.smile(expiry, tenor, rate.forward)
        reach = min(_SAMPLED_DEVIATIONS * smile.level * np.sqrt(expiry), _SAMPLED_OFFSET)
        offsets = (reach * _SAMPLES)[self._reachable(rate.forward, reach * _SAMPLES)]
        return RateTarget(
            rates=(rate,),
            tenors=(float(tenor),),
            offsets=offsets,
            vols=smile.normal_vols(rate.forward + offsets),
            weights=np.where(offsets == 0.0, _ATM_WEIGHT, 1.0),
            swaps=(swap,),
        )

    def _reachable(self, forward: float, offsets: FloatArray) -> BoolArray:
        """Strikes clear of the barrier, near which every vol of the model falls to zero."""
        shifted = forward + self.converted.shift
        return (offsets > -0.9 * shifted) | (self.converted.local_vol == "displaced")


def _weights(node: NormalQuotes) -> FloatArray:
    deviation = node.atm_vol * np.sqrt(node.expiry)
    wing = _WING_WEIGHT * (np.abs(node.offsets) < _WING_DEVIATIONS * deviation)
    near = 1.0 + (_EDGE_WEIGHT - 1.0) * (node.offsets / node.band) ** 4
    return np.asarray(node.weights * np.where(in_band(node), near, wing))
