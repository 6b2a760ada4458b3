"""The pillars of a market's curves, ways to shift them, and the buckets that deltas are reported
in.

A pillar is one input of a curve: a zero rate, or a par quote. Each is a bucket of its own, unless
there are so many that they are grouped around key tenors.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm.dates.times import SAME_TIME
from sabrlmm.errors import Notice
from sabrlmm.market import Curve, Market
from sabrlmm.risk.results import CurveName

# Curves are differenced over this: far above a bootstrap's rounding, and with no gamma to speak of.
CURVE_STEP = 1e-6
# Each bucket costs a pass over the cube. Curves with more pillars than this, as daily ones have,
# are bucketed on the key tenors.
_MOST_PILLARS = 400
_KEY_TENORS = np.array([1 / 12, 0.25, 0.5, 0.75, 1, 1.5, *range(2, 11), 12, *range(15, 61, 5)])
_GROUPED = Notice(
    code="deltas_grouped",
    detail=f"the curves have over {_MOST_PILLARS} pillars, so each delta moves the pillars around "
    "a key tenor, by an amount that falls to nothing at the key tenors on either side",
)


def curves_of(market: Market) -> dict[CurveName, Curve]:
    forward = {"forward": market.forward_curve} if market.forward_curve else {}
    return {"discount": market.discount_curve, **forward, **market.index_curves}


def pillars(market: Market) -> list[tuple[CurveName, float]]:
    return [(name, t) for name, curve in curves_of(market).items() for t in curve.pillars.tolist()]


def bucket_count(market: Market) -> int:
    """The most buckets that this market can have, found without making them."""
    counts = [len(curve.pillars) for curve in curves_of(market).values()]
    return sum(counts) if sum(counts) <= _MOST_PILLARS else len(counts) * len(_KEY_TENORS)


def shifted(market: Market, shifts: ArrayLike) -> Market:
    """The market with a shift for each of its `pillars`, or one for them all."""
    curves = curves_of(market)
    ends = np.cumsum([len(curve.pillars) for curve in curves.values()])
    parts = dict(zip(curves, np.split(np.broadcast_to(shifts, ends[-1]), ends[:-1]), strict=True))
    return market.bumped(parts.pop("discount"), parts.pop("forward", 0.0), parts)


def with_zero_shifts(market: Market, tenors: ArrayLike, shifts: ArrayLike) -> Market:
    """The market with every curve's continuous zero rates moved: linearly between `tenors`, and
    flat beyond.
    """

    def curve(own: Curve) -> Curve:
        apart = np.abs(np.subtract.outer(tenors, own.times)).min(axis=1) > SAME_TIME
        added = np.asarray(tenors)[apart & np.less(tenors, own.times[-1])]
        times = np.union1d(own.times, added)
        return Curve(times, own.discount(times) * np.exp(-np.interp(times, tenors, shifts) * times))  # type: ignore[arg-type]

    return market.on_curves(
        curve(market.discount_curve),
        market.forward_curve and curve(market.forward_curve),
        {key: curve(each) for key, each in market.index_curves.items()},
    )


def in_parallel(market: Market, shift: float) -> Market:
    return with_zero_shifts(market, [0.0], [shift])


class CurveBuckets:
    """`labels` name each bucket's curve and time. `moves[bucket]` has its move of each pillar,
    and together they move every pillar alike."""

    def __init__(self, market: Market) -> None:
        self._market, self.labels = market, pillars(market)
        self.warnings = (_GROUPED,) if len(self.labels) > _MOST_PILLARS else ()
        if not self.warnings:
            self.moves = np.eye(len(self.labels))
            return
        curves, times = map(np.array, zip(*self.labels, strict=True))
        moves = {
            (curve, key): np.interp(times, _KEY_TENORS, unit) * (curves == curve)
            for curve in dict.fromkeys(name for name, _ in self.labels)
            for key, unit in zip(_KEY_TENORS.tolist(), np.eye(len(_KEY_TENORS)), strict=True)
        }
        self.labels = [label for label, move in moves.items() if move.any()]
        self.moves = np.array([moves[label] for label in self.labels])

    @cached_property
    def bumped(self) -> list[Market]:
        """For each bucket, the market with that one up by CURVE_STEP."""
        return [shifted(self._market, CURVE_STEP * move) for move in self.moves]
