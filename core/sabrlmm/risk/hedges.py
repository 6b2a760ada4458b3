"""The trades that offset a delta and a vega ladder: options at the money, and then par swaps.

They are dealt in the market, so their own Greeks come from its quotes and not from a model.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.cap_quotes import CapNode
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.pricing import source_of
from sabrlmm.analytic.settled import with_strike
from sabrlmm.market import Market
from sabrlmm.market.cube import CubeNode
from sabrlmm.products import CapFloor, Swap, Swaption
from sabrlmm.risk.from_market import MarketRows
from sabrlmm.risk.results import GreekName, HedgeTrade
from sabrlmm.risk.rows import Rows, estimates

# The swaps that may be dealt, by their months. Each pillar of the curve takes the nearest.
_SWAP_MONTHS = np.array([1, 2, 3, 6, 9, 12, 18, *range(24, 721, 12)])
# A trade whose own Greek is under this share of the largest of its kind is left out.
_NEGLIGIBLE = 1e-4

Option = Swaption | CapFloor


def hedged_greeks(greeks: Sequence[GreekName], hedges: bool) -> Sequence[GreekName]:
    """The Greeks to work out. Hedges need delta and vega, whether or not those were named."""
    return [*greeks, *(name for name in ("delta", "vega") if hedges and name not in greeks)]


class _Instruments(NamedTuple):
    """For a notional of 1: `deltas[pillar, trade]`, and each one's own Greek."""

    trades: list[Option] | list[Swap]
    deltas: FloatArray
    sizes: FloatArray


class Hedger:
    """For ladders with the buckets of `rows`, which begin with delta and then vega."""

    def __init__(self, market: Market, rows: Rows) -> None:
        self._market, self._nodes, self._labels = market, rows.nodes(), rows.curves.labels
        self._priced = MarketRows(market, ["delta"])

    def hedges(self, samples: FloatArray) -> tuple[HedgeTrade, ...]:
        """`samples[bucket]` are as `Rows.report` takes them. Hedges are linear in the ladders, so
        they have standard errors in the same way."""
        options, swaps = self._options, self._swaps
        deltas, vegas = np.split(samples, np.cumsum([len(self._labels), len(self._nodes)]))[:2]
        option_sizes = -vegas / options.sizes[:, None, None]
        deltas = deltas + np.tensordot(options.deltas, option_sizes, 1)
        # Swaps on one index cannot hedge a basis, so every curve's buckets count towards theirs.
        solve = np.linalg.pinv(self._key_rates @ swaps.deltas, rcond=1e-9) @ self._key_rates
        swap_sizes = -np.tensordot(solve, deltas, 1)
        return (*_listed(options, option_sizes), *_listed(swaps, swap_sizes))

    @cached_property
    def _options(self) -> _Instruments:
        cms = CmsPricer(source_of(self._market))
        trades = [with_strike(self._at_the_money(node), cms) for node in self._nodes]
        # Each has all of its vega on its own node.
        vegas = MarketRows(self._market, ["vega"]).table(trades).sum(axis=0)
        return _Instruments(trades, self._priced.table(trades), vegas)  # type: ignore[arg-type]

    def _at_the_money(self, node: CubeNode | CapNode) -> Option:
        if isinstance(node, CubeNode):
            return Swaption(
                expiry=node.expiry_label, tenor=node.tenor_label, side="payer", strike_offset=0.0
            )
        compounded, months = self._market.compounded, round(12 * node.period)
        labelled = isinstance(node.maturity_label, str)
        period = f"{months}M" if labelled and months else node.period
        return CapFloor(
            start=("0D" if labelled else 0.0) if compounded else period,
            maturity=node.maturity_label,
            period=period,
            rate="compounded" if compounded else "term",
            side="cap",
            strike_offset=0.0,
        )

    @cached_property
    def _months(self) -> list[int]:
        pillars = self._market.projection_curve.pillars
        nearest = np.abs(pillars[:, None] - _SWAP_MONTHS / 12).argmin(axis=1)
        return _SWAP_MONTHS[np.unique(nearest)].tolist()  # type: ignore[no-any-return]

    @cached_property
    def _key_rates(self) -> FloatArray:
        """`[swap, pillar]`: each pillar is shared between the swaps on either side of it."""
        times, maturities = [time for _, time in self._labels], np.divide(self._months, 12)
        return np.array([np.interp(times, maturities, unit) for unit in np.eye(len(maturities))])

    @cached_property
    def _swaps(self) -> _Instruments:
        cms = CmsPricer(source_of(self._market))
        labels = (f"{months}M" if months % 12 else f"{months // 12}Y" for months in self._months)
        trades = [
            with_strike(Swap(start="0D", maturity=label, side="payer", strike_offset=0.0), cms)
            for label in labels
        ]
        deltas = self._priced.table(trades)
        return _Instruments(trades, deltas, deltas.sum(axis=0))  # type: ignore[arg-type]


def _listed(instruments: _Instruments, notionals: FloatArray) -> list[HedgeTrade]:
    found = estimates(notionals)
    greeks = np.abs([each.value for each in found] * instruments.sizes)
    return [
        HedgeTrade(
            trade=replace(trade, notional=each.value),
            std_error=each.std_error,
            in_noise=each.in_noise,
        )
        for trade, each, greek in zip(instruments.trades, found, greeks, strict=True)
        if greek > _NEGLIGIBLE * greeks.max(initial=0.0)
    ]
