"""What a calibration aims at: normal vols at some strikes, each with its weight in the fit.

A `RateTarget` is the smile of one swap rate, or of a spread between two. A `CapTarget` is the flat
vols of one cap.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.formulas.cap_quotes import CapNode
from sabrlmm.formulas.caplets import Caplets
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.market.cube import CubeNode
from sabrlmm.market.cube_holes import Hole
from sabrlmm.model.bond_portfolios import SwapRate, swap_rate


@dataclass(frozen=True, kw_only=True, eq=False)
class RateTarget:
    """Normal vols at strike offsets, for one swap rate or for the first of two less the second.

    Options on a `cms` target pay at expiry, and their offsets are from its mean, with convexity.
    """

    rates: tuple[SwapRate, ...]
    tenors: tuple[float, ...]
    offsets: FloatArray
    vols: FloatArray
    weights: FloatArray
    cms: bool = False
    # Where a fitted target came from: its swaps, and its node or its correlation if any.
    swaps: tuple[SwapSchedule, ...] = ()
    node: CubeNode | Hole | None = None
    correlation: float | None = None
    # Of a spread, whose strikes need not include that one.
    atm_vol: float = 0.0
    # For a spread that is not quoted: each quoted one's share in its correlation.
    sources: dict["RateTarget", float] = field(default_factory=dict)

    @classmethod
    def unquoted(
        cls,
        rates: tuple[SwapRate, ...],
        tenors: tuple[float, ...],
        offsets: FloatArray,
        cms: bool = False,
    ) -> "RateTarget":
        """A target with no vols and no weights, which is to be measured and not fitted."""
        none = np.zeros_like(offsets)
        return cls(rates=rates, tenors=tenors, offsets=offsets, vols=none, weights=none, cms=cms)

    def on(self, market: Market) -> "RateTarget":
        """The same offsets and vols, from the forwards of other curves."""
        return replace(self, rates=tuple(swap_rate(market, swap) for swap in self.swaps))

    @property
    def expiry(self) -> float:
        return self.rates[0].expiry

    @property
    def level(self) -> float:
        """The mean of its rates' forwards."""
        return sum(rate.forward for rate in self.rates) / len(self.rates)

    @property
    def is_spread(self) -> bool:
        return len(self.rates) == 2


@dataclass(frozen=True, kw_only=True, eq=False)
class CapTarget:
    """Flat normal vols of one cap at several strikes."""

    node: CapNode
    caplets: Caplets
    strikes: FloatArray
    vols: FloatArray
    weights: FloatArray

    @property
    def offsets(self) -> FloatArray:
        return self.strikes - self.node.forward

    @property
    def level(self) -> float:
        return float(self.caplets.forwards.mean())

    def on(self, market: Market) -> "CapTarget":
        """The same strikes and vols, on other curves."""
        return replace(self, caplets=Caplets.of(market, self.node.terms))


Target = RateTarget | CapTarget
