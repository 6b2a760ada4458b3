"""A market's quotes as the source of a formula's vols, with no model between."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.cap_quotes import CapNode, build_caps
from sabrlmm.analytic.caplets import Caplets
from sabrlmm.analytic.copula import SpreadLaw, join, log_vol_spread, stretched_to
from sabrlmm.analytic.quoted_caps import caplet_vols
from sabrlmm.analytic.quoted_cube import QuotedCube
from sabrlmm.analytic.quoted_spreads import (
    Pair,
    correlation_notices,
    correlation_terms,
    scaled_correlation,
)
from sabrlmm.analytic.replication import CmsLaw, annuity_map, strike_offsets
from sabrlmm.analytic.source import Source, Swaps
from sabrlmm.errors import Notice
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.market.cube import CubeNode, build_cube
from sabrlmm.market.cube_range import CubeRange
from sabrlmm.market.spreads import SpreadNode, build_spreads, implied_correlation, spread_vol
from sabrlmm.model.claims import bond_claim, swap_rate
from sabrlmm.model.model import curve_notices
from sabrlmm.options.vanilla import time_value
from sabrlmm.products.standard_swap import Entered
from sabrlmm.products.vanilla import ResolvedCap

Node = CubeNode | CapNode | SpreadNode

# Where a smile falls steeply from a node with a higher ATM vol, it stops at this share of its own.
_LEAST_SHARE_OF_ATM = 0.05
# A swap is not a quoted one if it starts this many years after its expiry, or if its notional
# changes by this share.
_MID_CURVE, _AMORTISING = 0.1, 0.02


class Bump(NamedTuple):
    """Adds `size * offset ** power` to a node's vols, or `size` to a spread's correlation."""

    node: Node
    size: float
    power: int = 0


class MarketVols:
    """A market's option quotes, cleaned once and kept for as long as the market is."""

    def __init__(self, market: Market) -> None:
        cube, caps = build_cube(market), build_caps(market)
        self.cube, self.caps, self.range = QuotedCube(cube), caps.nodes, CubeRange.of(market)
        self.wild = [node for node in cube.nodes if node.wild]

        def atm_vol(expiry: float, tenor: float) -> float:
            return sum(x * self.cube.atm_vol(n) for n, x in self.cube.level(expiry, tenor).items())

        self.spreads = build_spreads(market, atm_vol) if self.cube.nodes else []
        self.warnings = cube.warnings + caps.warnings

    @staticmethod
    def of(market: Market) -> "MarketVols":
        if market not in _KEPT:
            _KEPT[market] = MarketVols(market)
        return _KEPT[market]


_KEPT: WeakKeyDictionary[Market, MarketVols] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True, eq=False)
class QuotedSmile:
    """`scale` turns the vol of the quoted kind of rate into that of one which compounds less or
    more often, or on another day count."""

    source: "MarketSource"
    forward: float
    expiry: float
    tenor: float
    scale: float

    def normal_vols(self, strikes: ArrayLike) -> FloatArray:
        offsets = np.atleast_1d(np.asarray(strikes, dtype=np.float64)) - self.forward
        return self.scale * self.source.cube_vols(self.expiry, self.tenor, offsets / self.scale)


class MarketSource(Source[QuotedSmile]):
    """`market` gives the curves, and `quotes_of` the vols: for a delta, only the first is moved.

    `touched` gathers the nodes that prices have read, which are those with any vega.
    """

    def __init__(
        self, market: Market, quotes_of: Market | None = None, bump: Bump | None = None
    ) -> None:
        self.market, self._quotes_of, self._bump = market, quotes_of or market, bump
        self.touched: set[Node] = set()

    @cached_property
    def _vols(self) -> MarketVols:
        return MarketVols.of(self._quotes_of)

    def _bumped(self, node: Node, offsets: FloatArray) -> FloatArray:
        self.touched.add(node)
        if self._bump is None or self._bump.node is not node:
            return np.zeros(len(offsets))
        return self._bump.size * offsets**self._bump.power

    @cached_property
    def _cube(self) -> QuotedCube:
        node = self._bump and self._bump.node
        if isinstance(node, CubeNode):
            return self._vols.cube.bumped(node, self._bumped(node, node.offsets))
        return self._vols.cube

    def cube_vols(self, expiry: float, tenor: float, offsets: FloatArray) -> FloatArray:
        cube = self._cube
        level, shape = cube.level(expiry, tenor), cube.shape(expiry, tenor) if offsets.any() else {}
        self.touched.update(level, shape)
        atm_vol = sum(share * cube.atm_vol(node) for node, share in level.items())
        vols, offsets = np.full(len(offsets), atm_vol), offsets * cube.flattening(expiry)
        for node, share in shape.items():
            vols += share * cube.over_atm(node, offsets)
        return np.asarray(np.maximum(vols, _LEAST_SHARE_OF_ATM * atm_vol))

    def _atm_vol(self, expiry: float, tenor: float) -> float:
        return float(self.cube_vols(expiry, tenor, np.zeros(1))[0])

    def reach(self, time: float, *field: str | int) -> list[Notice]:
        return list(curve_notices(self.market, time))

    def smile(self, swap: SwapSchedule) -> QuotedSmile:
        tenor, forward = _tenor(swap), self.market.forward(swap)
        shares = self._vols.cube.level(swap.expiry, tenor)
        quoted = max(shares, key=lambda node: shares[node]).swap
        alike = abs(_period(swap) / _period(quoted) - 1.0) < 0.25
        scale = 1.0 if alike else _by_zero_rate(swap, forward) / _by_zero_rate(quoted, forward)
        return QuotedSmile(
            source=self, forward=forward, expiry=swap.expiry, tenor=tenor, scale=scale
        )

    def normal_vols(self, smiles: Sequence[QuotedSmile], offsets: FloatArray) -> FloatArray:
        pairs = zip(smiles, offsets.tolist(), strict=True)
        return np.concatenate([smile.normal_vols(smile.forward + x) for smile, x in pairs])

    def option_notices(self, swap: SwapSchedule, forward: float, strike: float) -> list[Notice]:
        vols, expiry, tenor, notices = self._vols, swap.expiry, _tenor(swap), []
        if vols.range and (phrases := vols.range.beyond(expiry, tenor, strike - forward)):
            detail = f"the swaption cube is extrapolated to {' and '.join(phrases)}"
            notices.append(Notice(code="cube_extrapolated", detail=detail))
        if swap.fixed.start[0] > expiry + _MID_CURVE or np.ptp(swap.notionals) > _AMORTISING:
            notices.append(_NOT_QUOTED)
        shape = vols.cube.shape(expiry, tenor)
        if not shape and strike != forward:
            notices.append(_FLAT_SMILE)
        doubtful = [n for n in vols.cube.level(expiry, tenor) | shape if not n.weights.all()]
        doubtful += [n for n in vols.wild if abs(n.expiry - expiry) + abs(n.tenor - tenor) < 0.03]
        names = tuple(f"{node.name}{mark}" for node in doubtful for mark in ":,")
        for notice in vols.warnings:
            if notice.code in ("slipped_quote", "wild_node") and notice.detail.startswith(names):
                notices.append(notice)
        return notices

    def caplet_values(
        self, caplets: Caplets, terms: ResolvedCap
    ) -> tuple[FloatArray, list[Notice]]:
        if not len(caplets.weights):
            return np.zeros(0), []
        if self._vols.caps:
            vols, notices = caplet_vols(
                self.market,
                self._vols.caps,
                caplets.periods,
                terms.strike,
                self._cap_vols,
            )
        else:
            swaps = [caplets.swap(*each) for each in enumerate(caplets.expiries.tolist())]
            offsets = caplets.strikes - caplets.forwards
            vols = self.normal_vols([self.smile(swap) for swap in swaps], offsets)
            notices = [_NO_CAPS, *self.option_notices(swaps[-1], terms.forward, terms.strike)]
        return time_value(caplets.forwards, caplets.strikes, caplets.expiries, vols), notices

    def cms_law(self, swap: SwapSchedule, payment: float) -> CmsLaw:
        """Its annuity map moves the whole curve in parallel."""
        smile, rate = self.smile(swap), swap_rate(self.market, swap)
        offsets = strike_offsets(self._atm_vol(swap.expiry, smile.tenor) * math.sqrt(swap.expiry))
        claims = rate.floating, rate.annuity, bond_claim(self.market, payment)
        moved = [np.exp(np.outer(offsets, swap.expiry - c.times)) @ c.values for c in claims]
        return CmsLaw.of(smile, offsets, annuity_map(np.array(moved), rate.forward, offsets))

    def timing(self, period: SwapSchedule, payment: float) -> float:
        """The market's own formula, at the caplet's ATM vol. It is for a rate paid early, as in
        arrears; one that is paid late is left at its forward."""
        dates, forward = period.fixed, self.market.forward(period)
        early = float((dates.end[0] - payment) / (dates.end[0] - dates.start[0]))
        if early <= 0:
            return 0.0
        if self._vols.caps:
            vol = caplet_vols(self.market, self._vols.caps, dates, forward, self._cap_vols)[0][0]
        else:
            vol = self.smile(period).normal_vols(forward)[0]
        accrual = float(dates.accrual[0])
        return float(early * vol**2 * period.expiry * accrual / (1.0 + accrual * forward))

    def par_yield_annuity(self, terms: Entered, side: float) -> float:
        """The market's own formula: that annuity at today's forward."""
        discount = self.market.discount_curve.discount(terms.settlement)
        return float(discount * terms.cash_annuity(terms.forward))

    def _cap_vols(self, node: CapNode) -> FloatArray:
        return node.normal_vols + self._bumped(node, node.offsets)

    def spread_laws(
        self, swaps: Swaps, laws: Sequence[CmsLaw], tails: Sequence[float]
    ) -> list[SpreadLaw]:
        cube, expiry, pair = self._cube, swaps[0].expiry, _pair(swaps)
        nu = sum(share * cube.nu(node) for node, share in cube.shape(expiry, pair[0]).items())
        spreads = join(
            laws[0],
            laws[1],
            correlation=self._correlation(expiry, pair),
            log_vol_spread=log_vol_spread(nu * cube.flattening(expiry), expiry),
            tails=tails,
        )
        return stretched_to(spreads, float(time_value(0, 0, expiry, self.spread_atm_vol(swaps))))

    def spread_atm_vol(self, swaps: Swaps) -> float:
        long, short = (float(s.normal_vols(s.forward)[0]) for s in map(self.smile, swaps))
        return spread_vol(long, short, self._correlation(swaps[0].expiry, _pair(swaps)))

    def spread_notices(self, swaps: Swaps) -> list[Notice]:
        pair, correlation = _pair(swaps), self._correlation(swaps[0].expiry, _pair(swaps))
        of_legs = [each for swap in swaps for each in self.option_notices(swap, 0.0, 0.0)]
        return of_legs + correlation_notices(self._vols.spreads, pair, correlation)

    def _correlation(self, expiry: float, pair: Pair) -> float:
        shares, factor = correlation_terms(self._vols.spreads, expiry, pair)
        return scaled_correlation(self._mixed(shares) if shares else None, factor)

    def _mixed(self, shares: Mapping[SpreadNode, float]) -> float:
        total = 0.0
        for node, share in shares.items():
            correlation = node.quote.correlation
            if correlation is None:  # its vol is what stays when a swaption's is bumped
                long, short = (self._atm_vol(node.expiry, tenor) for tenor in node.tenors)
                correlation = implied_correlation(long, short, node.vol)
            total += share * (correlation + float(self._bumped(node, np.zeros(1))[0]))
        return total


_FLAT_SMILE = Notice(
    code="default_smile",
    detail="the market quotes no smile, so this strike is priced at the ATM normal vol",
)
_NOT_QUOTED = Notice(
    code="approximate_vol",
    detail="no quote is on a swap that amortises or starts later than spot, so this takes the vol "
    "of a plain one of the same mean life; a model prices the difference",
)
_NO_CAPS = Notice(
    code="no_cap_quotes",
    detail="the market has no cap_quotes, so each caplet takes the vol of the shortest swaption",
)


def _tenor(swap: SwapSchedule) -> float:
    """In whole months, as it is quoted: rolls and leap days make it a few days longer."""
    years = float(swap.fixed.end[-1] - swap.fixed.start[0]) * _mean_notional(swap)
    return round(12.0 * years) / 12.0 or years


def _mean_notional(swap: SwapSchedule) -> float:
    if isinstance(swap.notionals, float):
        return 1.0
    return float(np.average(swap.notionals, weights=swap.floating.accrual))


def _pair(swaps: Swaps) -> Pair:
    return max(map(_tenor, swaps)), min(map(_tenor, swaps))


def _period(swap: SwapSchedule) -> float:
    return float((swap.fixed.end - swap.fixed.start).max())


def _by_zero_rate(swap: SwapSchedule, forward: float) -> float:
    """How far a par rate moves with the continuous rate over one of its periods."""
    accrual_a_year = float(swap.fixed.accrual.sum() / (swap.fixed.end[-1] - swap.fixed.start[0]))
    return _mean_notional(swap) / accrual_a_year + _period(swap) * forward
