"""The trades that offset a delta and a vega ladder: options at the money, and then par swaps.

    option's notional = -(vega on its node) / its own vega
    swaps' notionals  = -pinv(swaps' deltas) (deltas + options' deltas)

The deltas are by key rate. Hedges are dealt in the market, so their own Greeks come from its quotes
and not from a model. Where only a few options are wanted, `few_options` chooses them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple, cast

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError
from sabrlmm.formulas.cap_quotes import CapNode
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.pricing import source_of
from sabrlmm.formulas.strikes import with_strike
from sabrlmm.market import Market
from sabrlmm.market.cube import CubeNode
from sabrlmm.products import CapFloor, Swap, Swaption
from sabrlmm.products.shapes import Shape
from sabrlmm.products.terms import Term, Terms
from sabrlmm.products.trade import contracts_of
from sabrlmm.risk.few_options import FewOptions
from sabrlmm.risk.from_market import MarketRows, curve_deltas
from sabrlmm.risk.pillars import CURVE_STEP, shifted
from sabrlmm.risk.results import HedgeTrade
from sabrlmm.risk.rows import BASIS_POINT, BucketRows, estimates
from sabrlmm.views import tables

# The swaps that may be dealt, by their months. Each bucket of the curve takes the nearest.
_SWAP_MONTHS = np.array([1, 2, 3, 6, 9, 12, 18, *range(24, 721, 12)])
# A short swap whose only rate has fixed hedges nothing. It has less than this share of the delta
# that its maturity suggests.
_LEAST_DURATION = 0.1
# A trade whose own Greek is under this share of the largest of its kind is left out.
_NEGLIGIBLE = 1e-4
_MOST_OPTIONS = 50

Option = Swaption | CapFloor


@dataclass(frozen=True, kw_only=True)
class Hedging(Terms):
    options: Annotated[int, Term("The most options to deal: the liquid ones that leave least P&L.")]

    def __post_init__(self) -> None:
        if not isinstance(self.options, int) or not 0 <= self.options <= _MOST_OPTIONS:
            raise InputError(f"give a whole number from 0 to {_MOST_OPTIONS}", "options")


class _Instruments(NamedTuple):
    """For a notional of 1: `deltas[key rate, trade]`, and each one's own Greek."""

    trades: Sequence[Shape[Any]]
    deltas: FloatArray
    sizes: FloatArray


class Hedger:
    """Finds hedges for ladders with the buckets of `rows`, which begin with delta and then vega.

    Each swap has a *key rate*: a move of all the curves that is whole at its maturity, and nothing
    at its neighbours'. Together they make a parallel move, so total delta is offset too.
    """

    def __init__(self, market: Market, rows: BucketRows) -> None:
        self._market, self._nodes, self._curves = market, rows.nodes(), rows.curves

    def fields(self, samples: FloatArray, most_options: int | None) -> dict[str, Any]:
        """`samples[bucket]` are as `BucketRows.report` takes them. Hedges are linear in the
        ladders, so they have standard errors in the same way.
        """
        options, swaps = self._options, self._swaps
        ends = np.cumsum([len(self._curves.labels), len(self._nodes)])
        deltas, vegas = np.split(samples, ends)[:2]
        left = None
        if most_options is not None:
            matrix, left = self._few.matrix(vegas.mean(axis=(1, 2)), most_options)
            vegas = np.tensordot(matrix, vegas, 1)
        option_sizes = -vegas / options.sizes[:, None, None]
        deltas = np.tensordot(self._key_rates, deltas, 1)
        deltas += np.tensordot(options.deltas, option_sizes, 1)
        swap_sizes = -np.tensordot(np.linalg.pinv(swaps.deltas, rcond=1e-9), deltas, 1)
        hedges = tables.Rows((*_listed(options, option_sizes), *_listed(swaps, swap_sizes)))
        return {"hedges": hedges, "unhedged_share": left}

    @cached_property
    def _few(self) -> FewOptions:
        return FewOptions(self._nodes)

    @cached_property
    def _options(self) -> _Instruments:
        trades = self._struck([self._at_the_money(node) for node in self._nodes])
        # Each has all of its vega on its own node.
        vegas = MarketRows(self._market, ["vega"]).table(trades).sum(axis=0)
        return _Instruments(trades, curve_deltas(self._market, self._moved, trades), vegas)

    def _struck(self, trades: Sequence[Option | Swap]) -> list[Shape[Any]]:
        cms, contracts = CmsPricer(source_of(self._market)), contracts_of(trades, self._market)
        return [cast(Shape[Any], with_strike(each, cms)) for each in contracts]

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
    def _dealt(self) -> dict[float, Shape[Any]]:
        """By maturity: the swap nearest to each bucket of the market's own index."""
        market, labels = self._market, self._curves.labels
        own = "forward" if market.forward_curve else "discount"
        times = np.array([time for curve, time in labels if curve == own])
        nearest = np.abs(times[:, None] - _SWAP_MONTHS / 12).argmin(axis=1)
        # A curve of a few months still needs one swap with a rate that is yet to fix.
        chosen = np.union1d(_SWAP_MONTHS[nearest], [24] if times.max() < 2.0 else [])
        swaps = self._struck([_par_swap(int(months)) for months in chosen])
        deltas = curve_deltas(market, [shifted(market, CURVE_STEP)], swaps)[0]
        return {
            years: swap
            for years, swap, delta in zip(chosen / 12, swaps, deltas, strict=True)
            if delta > _LEAST_DURATION * BASIS_POINT * min(years, 1.0)
        }

    @cached_property
    def _key_rates(self) -> FloatArray:
        """`[swap, bucket]`. Swaps on one index cannot hedge a basis, so every curve counts."""
        times, maturities = [time for _, time in self._curves.labels], list(self._dealt)
        return np.array([np.interp(times, maturities, unit) for unit in np.eye(len(maturities))])

    @cached_property
    def _moved(self) -> list[Market]:
        moves = CURVE_STEP * self._key_rates @ self._curves.moves
        return [shifted(self._market, move) for move in moves]

    @cached_property
    def _swaps(self) -> _Instruments:
        trades = list(self._dealt.values())
        deltas = curve_deltas(self._market, self._moved, trades)
        return _Instruments(trades, deltas, deltas.sum(axis=0))


def _par_swap(months: int) -> Swap:
    maturity = f"{months}M" if months % 12 else f"{months // 12}Y"
    return Swap(start="0D", maturity=maturity, side="payer", strike_offset=0.0)


def _listed(instruments: _Instruments, notionals: FloatArray) -> list[HedgeTrade]:
    found = estimates(notionals)
    greeks = np.abs([each.value for each in found] * instruments.sizes)
    return [
        HedgeTrade(
            trade=replace(trade.sheet, notional=each.value),
            std_error=each.std_error,
            in_noise=each.in_noise,
        )
        for trade, each, greek in zip(instruments.trades, found, greeks, strict=True)
        if greek > _NEGLIGIBLE * greeks.max(initial=0.0)
    ]
