"""What a structured leg is likely to pay from a regression date on: the features that its rule
needs most.

A geared spread is a small difference of large rates, and a cap, a floor or a range bends it. A
regression on the curve's buckets finds none of that. So the leg's remaining life is cut into a few
spans, and its coupon is worked out on each span's forward rates, read off the path's own curve:

    carry of a span = annuity x coupon(forward rates) - floating leg

Each kink and jump of the coupon is smoothed by the deviation that its rates have by then, so the
carry includes its options' time value. It need not be exact, as it is only a regressor.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import vectorised
from sabrlmm.dates.schedule import SwapSchedule
from sabrlmm.dates.times import DAYS_A_YEAR
from sabrlmm.formulas.covariance import covariance
from sabrlmm.market.rates import ForwardRate
from sabrlmm.model import Model
from sabrlmm.paths._fastmath import f32, greater, lesser
from sabrlmm.paths.draws import Single
from sabrlmm.products.contract import Flow, Rate
from sabrlmm.products.coupons.base import Index, IndexFixing, SwapIndex
from sabrlmm.products.coupons.floating import Blend
from sabrlmm.products.formula import Values

# Years from the regression date to the end of each span but the last.
_SPAN_ENDS = np.array([0.5, 1.5, 3.5, 7.5, 15.0])
# In standard deviations. Widths of 0.8 and 1.25 would fit a normal rate at the money, but the
# smoothing functions have fatter tails than a normal.
_KINK_WIDTH, _JUMP_WIDTH = 0.55, 0.85
_SHORTEST_RATE = 0.25
_TINY = 1e-12


class _Blurred(NDArrayOperatorsMixin):
    """An uncertain value that a coupon's formula can use as an array: its mean m, and its
    `loadings` on independent shocks, each of that `variance`.

    With s its standard deviation, |x| becomes sqrt(m^2 + (width s)^2), from which a maximum and a
    minimum follow, and a step becomes (1 + m / sqrt(m^2 + (width s)^2)) / 2. Sums and fixed
    multiples keep their loadings. Any other function sees only the mean.
    """

    def __init__(self, mean: Values, loadings: Values, variance: Values) -> None:
        self.mean, self.loadings, self.variance = mean, loadings, variance

    def _root(self, width: float) -> Values:
        size = width**2 * float(np.dot(self.loadings, self.loadings))
        return np.sqrt(self.mean * self.mean + size * self.variance + _TINY)

    def step(self, width: float) -> Values:
        return 0.5 + 0.5 * self.mean / self._root(_JUMP_WIDTH)

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if function in (np.maximum, np.minimum):
            spread = np.absolute(arguments[0] - arguments[1]).mean
            total = arguments[0] + arguments[1]
            mean = total.mean + spread if function is np.maximum else total.mean - spread
            return _Blurred(0.5 * mean, total.loadings, self.variance)
        if function is np.absolute:
            return _Blurred(self._root(_KINK_WIDTH), self.loadings, self.variance)
        # A plain float keeps arrays in single precision.
        means = [x.mean if isinstance(x, _Blurred) else x for x in arguments]
        means = [x if getattr(x, "ndim", 0) else float(x) for x in means]
        loadings = [x.loadings if isinstance(x, _Blurred) else 0.0 for x in arguments]
        if function in (np.add, np.subtract, np.negative):
            return _Blurred(function(*means), function(*loadings), self.variance)
        if function in (np.multiply, np.divide) and isinstance(means[1], float):
            return _Blurred(function(*means), function(loadings[0], means[1]), self.variance)
        if function is np.multiply and isinstance(means[0], float):
            return _Blurred(means[0] * means[1], means[0] * loadings[1], self.variance)
        return function(*means)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function not in (np.where, np.clip):
            return NotImplemented
        return function(*(x.mean if isinstance(x, _Blurred) else x for x in arguments), **options)


def _kind(asked: Index) -> Hashable:
    """Equal for the same rate on any day."""
    return replace(asked, time=0.0) if isinstance(asked, SwapIndex | IndexFixing) else asked


def _length(rate: Rate) -> float | None:
    """The rate's tenor, to the nearest quarter of a year, or None if it has none."""
    if isinstance(rate, SwapSchedule):
        return round(4 * float(rate.fixed.end[-1] - rate.fixed.start[0])) / 4 or _SHORTEST_RATE
    if isinstance(rate, ForwardRate):
        return max(round(4 * (rate.end - rate.start)) / 4, _SHORTEST_RATE)
    return None


def outlook_of(
    model: Model, coupons: Sequence[Flow], time: float, edges: Sequence[float]
) -> "Outlook | None":
    """The outlook at `time` of a leg's non-linear `coupons`, from the bonds that mature at `edges`.

    None today, if no coupon is left, or for a user's own coupon that works only on plain arrays.
    """
    if time <= 0 or not (coupons := [flow for flow in coupons if flow.end > time + 0.1]):
        return None
    outlook = Outlook(model, coupons, time, edges)
    try:
        outlook.features(np.ones((1 + len(edges), 2), np.float32), np.ones(2, np.float32), 0.0, 0.0)
    except (TypeError, ValueError, AttributeError, LookupError):
        return None
    return outlook


class Outlook:
    def __init__(
        self, model: Model, coupons: Sequence[Flow], time: float, edges: Sequence[float]
    ) -> None:
        # One period's terms stand for all. A day of it reads each rate once.
        flow = coupons[min(len(coupons) // 4, 8)]
        assert flow.coupon is not None
        assert flow.period is not None
        self._coupon = flow.coupon.coupon if isinstance(flow.coupon, Blend) else flow.coupon
        self._period = replace(flow.period, end=flow.period.start + 1 / DAYS_A_YEAR, days=None)
        asked = self._coupon.indices(flow.period)
        rates = dict(zip(map(_kind, asked), flow.rates, strict=False))
        read = [rates.get(_kind(x), 0.0) for x in self._coupon.indices(self._period)]
        self._rates = [(rate, _length(rate)) for rate in read]
        self._lengths = sorted({length for _, length in self._rates if length})

        first, last = max(coupons[0].start, time), coupons[-1].end
        ends = [first, *(x for x in first + _SPAN_ENDS if x < last - 0.5), last]
        starts, stops = np.array(ends[:-1]), np.array(ends[1:])
        fixings = np.maximum((starts + stops - (flow.end - flow.start)) / 2, starts)
        spans = [(starts, stops), *((fixings, fixings + length) for length in self._lengths)]
        self._weights = _legs(model, np.array([time, *edges]), *np.transpose(spans, (1, 0, 2)))
        self._years = (fixings - time + 0.1).astype(np.float32)[:, None]
        self._loadings = _loadings(model, max(time, 1.0), self._lengths)

    def features(
        self, bonds: Single, vol: Single, previous: Values, so_far: Values
    ) -> list[Single]:
        """In order: the carry summed over the first span, over half of them and over all; the
        highest and the lowest of its running sum; the sum of its absolute values, and the absolute
        value of its sum; and, if the coupon reads several tenors, the longest rate less the
        shortest in the first span.

        `bonds` are in that day's money, and `vol` is 1 at its usual level.
        """
        floating, annuities = (self._weights.reshape(-1, len(bonds)) @ bonds).reshape(
            *self._weights.shape[:-1], -1
        )
        forwards = floating[1:] / np.maximum(annuities[1:], np.float32(_TINY))
        variance = self._years * (vol * vol)
        blurred = {
            length: _Blurred(forward, loadings, variance)
            for length, forward, loadings in zip(
                self._lengths, forwards, self._loadings, strict=True
            )
        }
        fixings = [
            rate if isinstance(rate, float) else blurred.get(length or 0.0, so_far)
            for rate, length in self._rates
        ]
        with np.errstate(all="ignore"):  # a formula may have no value at a forward rate
            rate = self._coupon.rate_paid(self._period, fixings, previous)
        rate = rate.mean if isinstance(rate, _Blurred) else rate
        carry = annuities[0] * np.asarray(rate, np.float32) - floating[0]
        spread = [forwards[-1, 0] - forwards[0, 0]] if len(forwards) > 1 else []
        return [*_summaries(carry), *spread]


@vectorised
def _summaries(carry: Single) -> Single:
    """The first seven of `Outlook.features`. A span whose carry is not finite counts as 0."""
    rows = np.zeros((7, carry.shape[1]), np.float32)
    first, half, total, highest, lowest, gross, net = rows
    highest[:], lowest[:] = -np.inf, np.inf
    for span in range(len(carry)):
        for path in range(len(total)):
            own = carry[span, path] if abs(carry[span, path]) < np.inf else f32(0.0)
            total[path] += own
            gross[path] += abs(own)
        for path in range(len(total)):
            highest[path] = greater(highest[path], total[path])
            lowest[path] = lesser(lowest[path], total[path])
        for path in range(len(total) if span == 0 else 0):
            first[path] = total[path]
        for path in range(len(total) if span == len(carry) // 2 else 0):
            half[path] = total[path]
    for path in range(len(total)):
        net[path] = abs(total[path])
    return rows


def _legs(model: Model, edges: FloatArray, starts: FloatArray, ends: FloatArray) -> Single:
    """`[floating leg or annuity, *starts.shape, edge]`: swaps as portfolios of those bonds."""
    discount = model.market.discount_curve.discount
    times = starts[..., None] + (ends - starts)[..., None] * np.linspace(0.0, 1.0, 17)
    shares = np.stack([np.interp(times, edges, row) for row in np.eye(len(edges))], axis=-1)
    bonds = shares * discount(times.ravel()).reshape(*times.shape, 1) / discount(edges)
    annuities = np.trapezoid(bonds, times[..., None], axis=-2)
    return np.array([bonds[..., 0, :] - bonds[..., -1, :], annuities], np.float32)


def _loadings(model: Model, time: float, lengths: Sequence[float]) -> FloatArray:
    """`[rate, shock]`: a square root of the yearly covariance of rates of those tenors that start
    at `time`.
    """
    times = model.grid.times
    weights = np.array([np.diff(np.clip(times, time, time + x)) / x for x in lengths]).reshape(
        -1, len(times) - 1
    )
    moves = weights @ covariance(model, time, slice(None), stochastic_vol=False) @ weights.T / time
    values, vectors = np.linalg.eigh(moves)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))
