"""What a calibration aims at: smiles of swap rates and ATM vols of spreads, with their weights."""

from dataclasses import dataclass, replace

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.errors import InputError, Notice
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.market.cube import Cube, CubeNode, in_band
from sabrlmm.market.cube_conversion import ConvertedCube
from sabrlmm.model import Grid
from sabrlmm.model.claims import SwapRate, swap_rate
from sabrlmm.model.grid import OVERHANG
from sabrlmm.sabr.quotes import band_width

# Weights multiply errors, so they count squared. A quote in the band has 1.
_ATM_WEIGHT = 1.5
# Plain least squares leaves its worst misses at the band's edges, which have no outer neighbour.
_EDGE_WEIGHT = 1.3
# Beyond the band quotes are thin, but they steer the wings that CMS prices depend on.
_WING_WEIGHT = 0.1
_WING_DEVIATIONS = 3.0
# Parameters are constant within a period, and cannot follow a quote that ends inside one.
_OFF_GRID_WEIGHT = 0.15
# Smiles of under a year are far steeper than a diffusion fitted to later ones can make them.
_SHORT_WEIGHT = 0.15
# A spread's one quote stands against the dozen strikes of each of its swaptions.
_SPREAD_WEIGHT = 3.0
# A rolled date within this many years of a grid date counts as on it, for weights and scoring.
_NEAR = 0.06
# Where an interpolated smile is sampled, in ATM standard deviations and no further than 200 bp.
_SAMPLES = np.array([-1.0, -0.5, 0.0, 0.5, 1.0])
_SAMPLED_DEVIATIONS, _SAMPLED_OFFSET = 1.75, 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    """Normal vols at strike offsets, for one swap rate or for the first of two less the second.

    Options on a `cms` target pay at expiry, and their offsets are from its mean, with convexity.
    """

    rates: tuple[SwapRate, ...]
    tenors: tuple[float, ...]
    offsets: FloatArray
    vols: FloatArray
    weights: FloatArray
    cms: bool = False
    # Where a fitted target came from: its swaps, and its node or its quoted correlation if any.
    swaps: tuple[SwapSchedule, ...] = ()
    node: CubeNode | None = None
    correlation: float | None = None

    @classmethod
    def unquoted(
        cls,
        rates: tuple[SwapRate, ...],
        tenors: tuple[float, ...],
        offsets: FloatArray,
        cms: bool = False,
    ) -> "Target":
        """One to measure, and not to fit."""
        none = np.zeros_like(offsets)
        return cls(rates=rates, tenors=tenors, offsets=offsets, vols=none, weights=none, cms=cms)

    def on(self, market: Market) -> "Target":
        """The same offsets and vols, from the forwards of other curves."""
        return replace(self, rates=tuple(swap_rate(market, swap) for swap in self.swaps))

    @property
    def expiry(self) -> float:
        return self.rates[0].expiry

    @property
    def is_spread(self) -> bool:
        return len(self.rates) == 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Quotes:
    """A market's option quotes as a grid sees them."""

    market: Market
    grid: Grid
    cube: Cube
    converted: ConvertedCube

    @property
    def has_smile(self) -> bool:
        return any(smile is not None for smile in self.converted.smiles)

    def within(self, swap: SwapSchedule) -> bool:
        return bool(swap.fixed.end[-1] <= self.grid.maturity + OVERHANG)

    def on_grid(self, node: CubeNode) -> bool:
        ends = np.array([[node.expiry], [node.swap.fixed.end[-1]]])
        gaps = np.abs(ends - self.grid.times[1:]).min(axis=1)
        return bool((gaps < _NEAR).all()) and node.tenor > _NEAR

    def nodes(self) -> list[CubeNode]:
        """The nodes to fit. Those finer than the grid are used only if there are no others."""
        inside = [n for n in self.cube.nodes if not n.wild and self.within(n.swap)]
        first = self.grid.times[1] - _NEAR
        shortest = self.grid.periods.min() - _NEAR
        return [n for n in inside if n.expiry > first and n.tenor > shortest] or inside

    def quoted(self, node: CubeNode, *, atm_only: bool = False) -> Target:
        deviation = node.atm_vol * np.sqrt(node.expiry)
        wing = _WING_WEIGHT * (np.abs(node.offsets) < _WING_DEVIATIONS * deviation)
        atm = np.abs(node.offsets) == np.abs(node.offsets).min()
        edge = (node.offsets / band_width(node.atm_vol, node.expiry)) ** 4
        near = np.where(atm, _ATM_WEIGHT, 1.0 + (_EDGE_WEIGHT - 1.0) * edge)
        weights = node.weights * np.where(in_band(node), near, wing)
        weights *= 1.0 if self.on_grid(node) else _OFF_GRID_WEIGHT
        weights *= 1.0 if node.expiry > 1.0 - _NEAR else _SHORT_WEIGHT
        used = (
            (weights > 0.0) & self._reachable(node.forward, node.offsets) & (atm | (not atm_only))
        )
        return Target(
            rates=(swap_rate(self.market, node.swap),),
            tenors=(node.tenor,),
            offsets=node.offsets[used],
            vols=node.normal_vols[used],
            weights=weights[used],
            swaps=(node.swap,),
            node=node,
        )

    def between(self, first: int, last: int) -> Target:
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
        weights = np.where(offsets == 0.0, _ATM_WEIGHT, 1.0)
        return Target(
            rates=(rate,),
            tenors=(float(tenor),),
            offsets=offsets,
            vols=smile.normal_vols(rate.forward + offsets),
            weights=weights * (1.0 if expiry > 1.0 - _NEAR else _SHORT_WEIGHT),
            swaps=(swap,),
        )

    def spreads(self) -> tuple[list[Target], list[Notice]]:
        targets, notices = [], []
        for index, quote in enumerate(self.market.cms_spread_quotes):
            tenors = quote.long_tenor, quote.short_tenor
            swaps = [self.market.swap_schedule(quote.expiry, tenor) for tenor in tenors]
            if not all(self.within(swap) for swap in swaps):
                detail = (
                    f"the {tenors[0]}-{tenors[1]} spread at {quote.expiry} ends beyond the grid"
                )
                notices.append(Notice(code="quote_dropped", detail=detail))
                continue
            years = tuple(self.market.years(tenor) for tenor in tenors)
            long, short = (self.converted.atm_vol(swaps[0].expiry, tenor) for tenor in years)
            vol = quote.normal_vol
            if vol is None:
                assert quote.correlation is not None
                vol = float(
                    np.sqrt((long - short) ** 2 + 2 * (1 - quote.correlation) * long * short)
                )
            elif vol > 2.0 * (long + short):
                detail = (
                    f"{vol:g} is far above the {long + short:.4g} that its two swaptions allow: "
                    "give a decimal, such as 0.004 for 40 bp"
                )
                raise InputError(detail, "cms_spread_quotes", index, "normal_vol")
            targets.append(
                Target(
                    rates=tuple(swap_rate(self.market, swap) for swap in swaps),
                    tenors=years,
                    offsets=np.zeros(1),
                    vols=np.array([vol]),
                    weights=np.array([_SPREAD_WEIGHT]),
                    cms=True,
                    swaps=tuple(swaps),
                    correlation=quote.correlation,
                )
            )
        return targets, notices

    def _reachable(self, forward: float, offsets: FloatArray) -> BoolArray:
        """Strikes clear of the barrier, near which every vol of the model falls to zero."""
        shifted = forward + self.converted.shift
        return (offsets > -0.9 * shifted) | (self.converted.local_vol == "displaced")
