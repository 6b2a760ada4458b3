"""The distribution of a swap rate under a payment date's measure, by replication with swaptions.

A payoff f(S) that is paid at T is worth annuity x E[m(S) f(S)] under the annuity measure. The
*annuity mapping* m is the payment's bond over the annuity, given S. So under the payment's measure,

    mean of f(S) = E[m(S) f(S)] / E[m(S)]

The density of S is the second derivative of the swaptions' prices in strike (Breeden and
Litzenberger, 1978). On a grid of strikes, that makes each butterfly a probability mass, and each
mean a sum. A source gives m, from its rule for how the curve moves with S.

The fixing is capped at `tail` above the forward: see `products.CMS_TAIL`. For the method, see
Hagan, "Convexity Conundrums" (2003), and Andersen and Piterbarg, "Interest Rate Modeling", chapter
16.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.options.vanilla import time_value
from sabrlmm.products.piecewise import DIGITAL_WIDTH

# Strikes on each side of the forward: even near it, and geometric far from it.
_STRIKES_A_SIDE = 150
_LOWEST_OFFSET, _HIGHEST_OFFSET = -0.25, 1.0
# One point this far out on each side carries what is left of the tail. Beyond the last strike
# every payoff is linear, so only that tail's option value matters, and the point preserves it.
_REMOTE = 1e4
# Where `expectation` samples a payoff around each mass, in units of the gap between strikes.
_WITHIN_A_GAP = (np.arange(8) - 3.5) / 8
# A formula need not be finite at rates with no more than this chance.
_NO_MASS = 1e-12
# Halvings that find a jump to rounding. After the first few, a mere slope has all but vanished.
_HALVINGS, _FIRST_HALVINGS = 40, 6


class RateSmile(Protocol):
    """A swap rate's smile, under its annuity measure."""

    @property
    def forward(self) -> float: ...

    @property
    def expiry(self) -> float: ...

    @property
    def tenor(self) -> float: ...

    def normal_vols(self, strikes: ArrayLike) -> FloatArray: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class CmsDistribution:
    """A swap rate's distribution, as the annuity measure's `masses` at `rates`.

    `annuity_mapping` is m over its mean, so its product with `masses` is the payment's measure.
    """

    smile: RateSmile
    rates: FloatArray
    masses: FloatArray
    annuity_mapping: FloatArray

    @classmethod
    def of(
        cls, smile: RateSmile, offsets: FloatArray, annuity_mapping: FloatArray, ratio: float = 1.0
    ) -> Self:
        """From a smile, and m at each strike offset. `ratio` scales the convexity that m gives."""
        # a) The swaptions' time values.
        strikes = smile.forward + offsets
        values = time_value(smile.forward, strikes, smile.expiry, smile.normal_vols(strikes))
        # b) Add a remote point on each side. m is flat below the strikes, and linear above them.
        slope = (annuity_mapping[-1] - annuity_mapping[-2]) / (offsets[-1] - offsets[-2])
        annuity_mapping = np.concatenate(
            (
                [annuity_mapping[0]],
                annuity_mapping,
                [annuity_mapping[-1] + slope * (_REMOTE - offsets[-1])],
            )
        )
        offsets = np.concatenate(([-_REMOTE], offsets, [_REMOTE]))
        # c) A mass is the change of slope at its strike. The intrinsic value adds 1 at the forward.
        slopes = np.diff(np.concatenate(([0.0], values, [0.0]))) / np.diff(offsets)
        masses = np.diff(slopes, prepend=0.0, append=0.0) + (offsets == 0)
        # d) Give m a mean of 1, and scale its departure from 1.
        annuity_mapping = 1.0 + (annuity_mapping / (masses @ annuity_mapping) - 1.0) * ratio
        return cls(
            smile=smile,
            rates=smile.forward + offsets,
            masses=masses,
            annuity_mapping=annuity_mapping,
        )

    def mean(self, tail: float) -> float:
        """The CMS rate, with the fixing capped at `tail` above the forward."""
        whole = float((self.masses * self.annuity_mapping) @ self.rates)
        return whole - self._beyond(tail)

    def _beyond(self, tail: float) -> float:
        """What the cap takes off. Every mean and every call needs it."""
        if tail not in self._tail_values:
            self._tail_values[tail] = self._uncapped(self.smile.forward + tail, 1.0)
        return self._tail_values[tail]

    @cached_property
    def _tail_values(self) -> dict[float, float]:
        return {}

    @cached_property
    def atm_deviation(self) -> float:
        return atm_deviation(self.smile)

    def option(self, strike: float, sign: float, tail: float) -> float:
        """The undiscounted call (`sign` 1) or put (-1) on the capped fixing."""
        cap = self.smile.forward + tail
        if strike >= cap:
            return 0.0 if sign > 0 else strike - self.mean(tail)
        return self._uncapped(strike, sign) - (self._beyond(tail) if sign > 0 else 0.0)

    def expectation(self, payoff: Callable[[FloatArray], FloatArray], tail: float) -> float:
        """The mean of any function of the capped fixing."""
        # a) Spread each mass over a few points around its rate, which smooths the payoff's kinks.
        rates = np.clip(self.rates, self.rates[1], self.rates[-2])
        gaps = np.diff(rates, prepend=rates[0], append=rates[-1])
        weights = self.masses * self.annuity_mapping
        used = np.abs(weights) > _NO_MASS
        points = rates[:, None] + np.minimum(gaps[:-1], gaps[1:])[:, None] * _WITHIN_A_GAP
        points = np.minimum(points[used], self.smile.forward + tail).ravel()
        # b) Take out each jump, and value it as a narrow call spread.
        values, digitals = payoff(points), 0.0
        for strike, size in _jumps(payoff, np.unique(points)):
            low, high = (self.option(strike + x * DIGITAL_WIDTH, 1.0, tail) for x in (-0.5, 0.5))
            values, digitals = values - size * (points > strike), digitals + size * (low - high)
        # c) Sum what is left, which is continuous.
        rest = weights[used] @ values.reshape(-1, len(_WITHIN_A_GAP)).mean(axis=1)
        return float(rest + digitals / DIGITAL_WIDTH)

    def _uncapped(self, strike: float, sign: float) -> float:
        """The undiscounted call or put, with no cap on the fixing.

            E[m(S) payoff] = m(K) x the swaption at K + E[(m(S) - m(K)) payoff]

        The swaption carries the payoff's kink exactly, so only a smooth remainder is summed.
        """
        smile = self.smile
        value = time_value(smile.forward, strike, smile.expiry, smile.normal_vols(strike))[0]
        swaption = value + max(sign * (smile.forward - strike), 0.0)
        mapping_at_strike = np.interp(strike, self.rates, self.annuity_mapping)
        payoffs = np.maximum(sign * (self.rates - strike), 0.0)
        return float(
            mapping_at_strike * swaption
            + (self.masses * (self.annuity_mapping - mapping_at_strike)) @ payoffs
        )


def _jumps(
    payoff: Callable[[FloatArray], FloatArray], points: FloatArray
) -> list[tuple[float, float]]:
    """Each rate at which a payoff jumps between the rising `points`, and the size of that jump.

    Each gap is bisected, keeping the half over which the payoff moves more. Across a jump that move
    stays the same, while on a slope it shrinks, and the gap is then dropped.
    """
    values = payoff(points)
    ends = np.array([points[:-1], points[1:], values[:-1], values[1:]])
    for halving in range(_HALVINGS):
        low, high, before, after = ends
        if halving % _FIRST_HALVINGS == 0:
            moves = np.abs(after - before)
        middle = (low + high) / 2.0
        value = payoff(middle)
        is_lower = np.abs(value - before) > np.abs(after - value)
        ends = np.where(is_lower, [low, middle, before, value], [middle, high, value, after])
        if (halving + 1) % _FIRST_HALVINGS == 0:
            ends = ends[:, np.abs(ends[3] - ends[2]) > np.maximum(moves / 4.0, _NO_MASS)]
        if not ends.size:
            break
    return list(zip(ends[0].tolist(), (ends[3] - ends[2]).tolist(), strict=True))


def atm_deviation(smile: RateSmile) -> float:
    """The rate's standard deviation at expiry, at its ATM normal vol."""
    return float(smile.normal_vols(smile.forward)[0]) * math.sqrt(smile.expiry)


def strike_offsets(deviation: float, lowest: float = _LOWEST_OFFSET) -> FloatArray:
    """Where to replicate a rate that has this standard deviation, and cannot fall past `lowest`."""
    deviation, lowest = min(max(deviation, 1e-6), 0.02), max(lowest, _LOWEST_OFFSET)
    steps = np.linspace(0.0, 1.0, _STRIKES_A_SIDE + 1)
    below = np.sinh(steps[:0:-1] * np.arcsinh(lowest / deviation))
    above = np.sinh(steps * np.arcsinh(_HIGHEST_OFFSET / deviation))
    return np.asarray(deviation * np.concatenate((below, above)))


def annuity_map(moved: FloatArray, forward: float, offsets: FloatArray) -> FloatArray:
    """The annuity mapping m, with the swap rate at each offset from its forward.

    `moved` has rows for the floating leg, the annuity and the payment's bond, on curves that move
    the swap rate by about those offsets.
    """
    floating, annuity, bond = moved
    reached, annuity_mapping = np.maximum.accumulate(floating / annuity - forward), bond / annuity
    # The swap rate is not quite linear in the move, so it may stop short of the last offset.
    slope = (annuity_mapping[-1] - annuity_mapping[-2]) / max(reached[-1] - reached[-2], 1e-12)
    beyond = max(slope, 0.0) * np.maximum(offsets - reached[-1], 0.0)
    return np.asarray(np.interp(offsets, reached, annuity_mapping) + beyond)
