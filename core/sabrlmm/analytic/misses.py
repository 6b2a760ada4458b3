"""The warning for a price that rests on quotes which its model misses."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sabrlmm._arrays import BoolArray
from sabrlmm.analytic.footprint import CAP, SPREAD, SWAPTION, Need, footprint
from sabrlmm.analytic.settled import Settled
from sabrlmm.errors import Notice
from sabrlmm.model import FitReport, Model
from sabrlmm.model.fit import MISS, fitted_vols

_NAMED, _TRADES_AT_ONCE = 3, 64
# A trade this share of the way from a quote's neighbour to the quote still rests on the neighbour.
_SLACK = 0.1

Span = tuple[float, float]


class _Miss(NamedTuple):
    """A missed quote, and the needs that reach it: those strictly within each of three spans."""

    kind: int
    spans: tuple[Span, Span, Span]
    in_band: bool
    size: float
    text: str


class _Misses:
    def __init__(self, fit: FitReport) -> None:
        self.all = sorted(_find(fit), key=lambda miss: -miss.size)
        self._kinds = np.array([miss.kind for miss in self.all])
        self._in_band = np.array([miss.in_band for miss in self.all])
        self._low, self._high = np.reshape([m.spans for m in self.all], (-1, 3, 2)).transpose(
            2, 0, 1
        )

    def reached_by(self, needs: Sequence[Sequence[Need]]) -> BoolArray:
        """`[trade, miss]`, for all of some trades' needs at once."""
        table = np.reshape([need for own in needs for need in own], (-1, 4, 1))
        inside = table[:, 0] == self._kinds
        for span in range(3):
            places = table[:, 1 + span]
            within = (self._low[:, span] < places) & (places < self._high[:, span])
            inside &= within | (np.isnan(places) & self._in_band)
        reached = np.zeros((len(needs), len(self.all)), dtype=bool)
        rows, misses = np.nonzero(inside)
        reached[np.repeat(np.arange(len(needs)), list(map(len, needs)))[rows], misses] = True
        return reached

    def notice(self, reached: BoolArray) -> Notice:
        places = np.flatnonzero(reached).tolist()
        named = "; ".join(self.all[place].text for place in places[:_NAMED])
        more = f"; and {len(places) - _NAMED} more" if len(places) > _NAMED else ""
        detail = f"this rests on quotes that the model misses by over 2 bp: {named}{more}"
        return Notice(code="quote_missed", detail=detail)


_KEPT: WeakKeyDictionary[Model, _Misses] = WeakKeyDictionary()


def missed_quotes(model: Model, trades: Mapping[int, Settled]) -> dict[int, Notice]:
    """By the trade's place. A trade rests on the nearest quotes on each side of its hedges."""
    if model.fit is None:
        return {}
    if model not in _KEPT:
        _KEPT[model] = _Misses(model.fit)
    misses, has_caps, notices = _KEPT[model], bool(model.fit.caps), dict[int, Notice]()
    places = list(trades) if misses.all else []
    for first in range(0, len(places), _TRADES_AT_ONCE):
        batch = places[first : first + _TRADES_AT_ONCE]
        reached = misses.reached_by(
            [footprint(model.market, trades[k], has_caps=has_caps) for k in batch]
        )
        notices |= {
            batch[k]: misses.notice(reached[k]) for k in np.flatnonzero(reached.any(axis=1))
        }
    return notices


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
        expiries = _span(node.expiry, [each.expiry for each in fit.nodes])
        tenors = _span(node.tenor, [each.tenor for each in fit.nodes])
        for k, offset in enumerate(node.strike_offsets):
            name = f"the swaption {node.expiry:.4g} x {node.tenor:.4g} at {1e4 * offset:+.4g} bp"
            spans = expiries, tenors, _span(offset, node.strike_offsets)
            near = node.scored[k] or offset == 0.0
            yield from miss(SWAPTION, spans, near, name, vols[k], node.market_vols[k])
    for cap in fit.caps:
        maturities = _span(cap.maturity, [c.maturity for c in fit.caps if c.period == cap.period])
        periods = _span(cap.period, [each.period for each in fit.caps])
        for k, (strike, vol) in enumerate(zip(cap.strikes, fitted_vols(cap), strict=True)):
            name = f"the cap to {cap.maturity:.4g} at {strike:.3%}"
            spans = maturities, periods, _span(strike, cap.strikes)
            yield from miss(CAP, spans, cap.scored[k], name, vol, cap.market_vols[k])
    pairs = [sorted((each.long_tenor, each.short_tenor)) for each in fit.spreads]
    for spread, pair in zip(fit.spreads, pairs, strict=True):
        own = [s.expiry for s, other in zip(fit.spreads, pairs, strict=True) if other == pair]
        shorts, longs = zip(*pairs, strict=True)
        spans = _span(spread.expiry, own), _span(pair[1], longs), _span(pair[0], shorts)
        name = f"the {pair[1]:g}-{pair[0]:g} spread at {spread.expiry:.4g}"
        yield from miss(SPREAD, spans, True, name, spread.model_vol, spread.market_vol)


def _span(value: float, others: Sequence[float]) -> Span:
    below = max((each for each in others if each < value), default=-math.inf)
    above = min((each for each in others if each > value), default=math.inf)
    return value - (1 - _SLACK) * (value - below), value + (1 - _SLACK) * (above - value)
