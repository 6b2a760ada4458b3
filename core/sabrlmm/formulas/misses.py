"""The warning for a price that rests on quotes which its model misses.

A quote is missed if the fit's report has the model's normal vol more than `MISS` from the market's.
Quotes and a trade's hedges are both points in three coordinates. A hedge rests on a quote of its
own kind if, in each coordinate, it lies in the `span_around` that quote. A hedge at any strike
rests on each quote in the band of strikes that the fit is scored on.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sabrlmm._arrays import BoolArray
from sabrlmm.errors import Notice
from sabrlmm.formulas.footprint import ANY_STRIKE, CAPLET, SPREAD, SWAPTION, Hedge
from sabrlmm.formulas.market_vols import Span, span_around
from sabrlmm.model import FitReport, Model
from sabrlmm.model.fit import MISS, fitted_vols

# The warning names this many of the largest misses.
_NAMED = 3

# A kind of quote, and then a swaption's expiry, tenor and strike offset; a cap's maturity, period
# and strike; or a spread's expiry and its longer and shorter tenor.
Point = tuple[int, float, float, float]


class _Miss(NamedTuple):
    """A missed quote, with the span in each coordinate within which a hedge rests on it.

    It is `in_band` if its strike is one on which the fit is scored.
    """

    kind: int
    spans: tuple[Span, Span, Span]
    in_band: bool
    size: float
    text: str


class _Misses:
    """All of a fit's missed quotes, largest first."""

    def __init__(self, fit: FitReport) -> None:
        self.all = sorted(_find(fit), key=lambda miss: -miss.size)
        self._kinds = np.array([miss.kind for miss in self.all])
        self._in_band = np.array([miss.in_band for miss in self.all])
        self._low, self._high = np.reshape([m.spans for m in self.all], (-1, 3, 2)).transpose(
            2, 0, 1
        )

    def reached_by(self, hedges: Sequence[Sequence[Point]]) -> BoolArray:
        """`[trade, miss]`: whether any of that trade's hedges rests on that quote."""
        table = np.reshape([hedge for own in hedges for hedge in own], (-1, 4, 1))
        inside = table[:, 0] == self._kinds
        for span in range(3):
            coordinates = table[:, 1 + span]
            within = (self._low[:, span] < coordinates) & (coordinates < self._high[:, span])
            inside &= within | (np.isnan(coordinates) & self._in_band)
        reached = np.zeros((len(hedges), len(self.all)), dtype=bool)
        rows, misses = np.nonzero(inside)
        reached[np.repeat(np.arange(len(hedges)), list(map(len, hedges)))[rows], misses] = True
        return reached

    def notice(self, reached: BoolArray) -> Notice:
        positions = np.flatnonzero(reached).tolist()
        named = "; ".join(self.all[position].text for position in positions[:_NAMED])
        more = f"; and {len(positions) - _NAMED} more" if len(positions) > _NAMED else ""
        detail = f"this rests on quotes that the model misses by over 2 bp: {named}{more}"
        return Notice(code="quote_missed", detail=detail)


_KEPT: WeakKeyDictionary[Model, _Misses] = WeakKeyDictionary()


def missed_quotes(model: Model, hedges: Mapping[int, Sequence[Hedge]]) -> dict[int, list[Notice]]:
    """The warning for each trade that has one. Both mappings are keyed by the trade's position."""
    if model.fit is None:
        return {}
    if model not in _KEPT:
        _KEPT[model] = _Misses(model.fit)
    if not (misses := _KEPT[model]).all:
        return {}
    reached = misses.reached_by(
        [list(_points(own, bool(model.fit.caps))) for own in hedges.values()]
    )
    trades = list(hedges)
    return {trades[k]: [misses.notice(reached[k])] for k in np.flatnonzero(reached.any(axis=1))}


def _points(hedges: Sequence[Hedge], has_caps: bool) -> Iterator[Point]:
    """Each hedge's coordinates among the quotes.

    Caplets rest on cap quotes if there are any, and otherwise on the shortest swaptions.
    """
    strips: dict[float, list[Hedge]] = defaultdict(list)
    for hedge in hedges:
        if hedge.kind == CAPLET and has_caps:
            strips[round(hedge.strike, 4) if math.isfinite(hedge.strike) else ANY_STRIKE].append(
                hedge
            )
        elif hedge.kind == SPREAD:
            yield SPREAD, hedge.time, hedge.length, hedge.shorter
        else:
            yield SWAPTION, hedge.time, hedge.length, hedge.offset
    # A strip of caplets is the cap to its end, less the cap to its start if it starts later.
    for strike, strip in strips.items():
        period, start = fmean(each.length for each in strip), min(each.time for each in strip)
        yield CAPLET, max(each.time + each.length for each in strip), period, strike
        if start > 1.5 * period:
            yield CAPLET, start, period, strike


def _find(fit: FitReport) -> Iterator[_Miss]:
    def miss(
        kind: int,
        spans: tuple[Span, Span, Span],
        in_band: bool,
        name: str,
        ours: float,
        quoted: float,
    ) -> list[_Miss]:
        text = f"{name} is {1e4 * ours:.1f} bp in the model and {1e4 * quoted:.1f} in the market"
        size = abs(ours - quoted)
        return [_Miss(kind, spans, in_band, size, text)] if size > MISS else []

    for node in fit.nodes:
        if np.abs((vols := fitted_vols(node)) - node.market_vols).max() <= MISS:
            continue
        expiries = span_around(node.expiry, [each.expiry for each in fit.nodes])
        tenors = span_around(node.tenor, [each.tenor for each in fit.nodes])
        for k, offset in enumerate(node.strike_offsets):
            name = f"the swaption {node.expiry:.4g} x {node.tenor:.4g} at {1e4 * offset:+.4g} bp"
            spans = expiries, tenors, span_around(offset, node.strike_offsets)
            near = node.scored[k] or offset == 0.0
            yield from miss(SWAPTION, spans, near, name, vols[k], node.market_vols[k])
    for cap in fit.caps:
        maturities = span_around(
            cap.maturity, [c.maturity for c in fit.caps if c.period == cap.period]
        )
        periods = span_around(cap.period, [each.period for each in fit.caps])
        for k, (strike, vol) in enumerate(zip(cap.strikes, fitted_vols(cap), strict=True)):
            name = f"the cap to {cap.maturity:.4g} at {strike:.3%}"
            spans = maturities, periods, span_around(strike, cap.strikes)
            yield from miss(CAPLET, spans, cap.scored[k], name, vol, cap.market_vols[k])
    pairs = [sorted((each.long_tenor, each.short_tenor)) for each in fit.spreads]
    for spread, pair in zip(fit.spreads, pairs, strict=True):
        own = [s.expiry for s, other in zip(fit.spreads, pairs, strict=True) if other == pair]
        shorts, longs = zip(*pairs, strict=True)
        spans = (
            span_around(spread.expiry, own),
            span_around(pair[1], longs),
            span_around(pair[0], shorts),
        )
        name = f"the {pair[1]:g}-{pair[0]:g} spread at {spread.expiry:.4g}"
        yield from miss(SPREAD, spans, True, name, spread.model_vol, spread.market_vol)
