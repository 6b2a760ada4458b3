"""Solves for the curve on which a set of instruments are at par.

The unknowns are the zero rates z_k at the pillars t_k, one for each instrument. The curve is P(t_k)
= exp(-z_k t_k), with log P linear between pillars, so forward rates are piecewise constant. With D
the discount curve, which is P itself unless another is given, par rates are

    deposit, FRA, future    (P(start) / P(end) - 1) / accrual
    swap                    sum (P(start) / P(end) - 1) D(payment) / sum accrual D(payment)

where the first sum runs over the floating periods and the second over the fixed. Newton's method
solves for all the pillars at once, with a Jacobian by finite differences.

The instruments are the schedules and rates that trades themselves are valued with, past fixings and
averaging included (see `rates`). So a quoted swap, priced as a trade, is worth exactly nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.schedule import Schedule
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.errors import InputError
from sabrlmm.market.curve import Curve, LogLinear
from sabrlmm.market.rates import Accrued, ForwardRate

_MOST_STEPS = 60
# In zero rates: the step of a finite difference, and the longest that Newton's method may take.
_DIFFERENCE, _LONGEST_STEP = 1e-7, 0.05
# In par rates. Below the first, the fit is good enough; it goes on until only rounding is left.
_CLOSE, _ROUNDING = 1e-11, 2e-16


class ParSwap(NamedTuple):
    fixed: Schedule
    floating: Schedule
    accrued: Accrued


class Solution(NamedTuple):
    """A zero rate for each pillar, and the par rates' derivatives by them."""

    zero_rates: FloatArray
    jacobian: FloatArray | None = None


class Bootstrap:
    """Instrument k decides the curve at `pillars[k]`, and the pillars increase.

    An instrument with `steps` true sets the forward rate between its own two dates alone, as over a
    turn of the year or between central bank meetings. If it starts after the pillar before it, the
    curve gets an extra point at that start. Up to there, the forward rate is borrowed from an
    instrument that has no such point: the next, if that starts earlier, and otherwise the previous.
    """

    def __init__(
        self,
        pillars: FloatArray,
        instruments: Sequence[ParSwap | ForwardRate],
        steps: Sequence[bool],
    ) -> None:
        self.pillars, self._instruments, self._steps = pillars, instruments, steps
        starts = [x.floating.start[0] if isinstance(x, ParSwap) else x.start for x in instruments]
        gaps = np.array(steps) & (starts > np.append(0.0, pillars[:-1]) + SAME_TIME)
        plain = np.flatnonzero(~gaps)
        # For each extra point: its instrument, its time, and the instrument whose forward rate
        # leads up to it.
        self._starts = []
        for k in np.flatnonzero(gaps).tolist():
            through = [j for j in plain[plain > k][:1] if starts[j] < starts[k]]
            self._starts += [(k, starts[k], j) for j in through or plain[plain < k][-1:]]
        self._single = {
            k: each for k, each in enumerate(instruments) if not isinstance(each, ParSwap)
        }
        # All the swaps' periods are stacked, a column each with its swap's index first, so that one
        # look-up of the curve serves them all.
        swaps = {k: each for k, each in enumerate(instruments) if isinstance(each, ParSwap)}
        fixed, floating = [np.empty((3, 0))], [np.empty((5, 0))]
        for k, (leg, other, past) in swaps.items():
            fixed.append(np.array(np.broadcast_arrays(k, leg.payment, leg.accrual)))
            columns = k, other.payment, past.resume, other.end, past.growth
            floating.append(np.array(np.broadcast_arrays(*columns)))
        self._fixed, self._floating = np.hstack(fixed), np.hstack(floating)

    def first(self, count: int) -> "Bootstrap":
        """The same problem for the first `count` instruments, to find which one breaks a curve."""
        return Bootstrap(self.pillars[:count], self._instruments[:count], self._steps[:count])

    def points(self, zero_rates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The curve's times from today on, and the logarithms of its discount factors."""
        times, logs = np.append(0.0, self.pillars), np.append(0.0, -zero_rates * self.pillars)
        if not self._starts:
            return times, logs
        indices, starts, donors = map(np.array, zip(*self._starts, strict=True))
        inner = logs[indices] + (np.diff(logs) / np.diff(times))[donors] * (starts - times[indices])
        return np.insert(times, indices + 1, starts), np.insert(logs, indices + 1, inner)

    def solve(
        self, quoted: FloatArray, discounting: Curve | None, near: Solution | None
    ) -> Solution:
        """The zero rates that give the `quoted` par rates.

        `near` is the solution for quotes close to these. Starting from it, and from its Jacobian,
        saves most of the work.
        """

        def misses(zero_rates: FloatArray) -> FloatArray:
            return self._par_rates(zero_rates, discounting) - quoted

        zero_rates, jacobian = near or Solution(np.log1p(np.maximum(quoted, -0.5)))
        worst = np.inf
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                # a) Stop once only rounding is left.
                missed = misses(zero_rates)
                before, worst = worst, float(np.abs(missed).max())
                slow = not worst < 0.1 * before
                if worst < _ROUNDING or (worst < _CLOSE and slow):
                    return Solution(zero_rates, jacobian)
                # b) The Jacobian is kept for as long as each step cuts the worst miss tenfold.
                if jacobian is None or slow:
                    moved = zero_rates + _DIFFERENCE * np.eye(len(quoted))
                    jacobian = np.array([misses(each) - missed for each in moved]).T / _DIFFERENCE
                # c) A Newton step, of limited length.
                try:
                    step = np.linalg.solve(jacobian, missed)
                except np.linalg.LinAlgError:
                    break
                zero_rates = zero_rates - np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        raise InputError("no curve reprices it")

    def _par_rates(self, zero_rates: FloatArray, discounting: Curve | None) -> FloatArray:
        curve = LogLinear(*self.points(zero_rates))
        discount, count = (discounting or curve).discount, len(self.pillars)
        owners, payments, accruals = self._fixed
        annuities = np.bincount(owners.astype(int), accruals * discount(payments), count)
        owners, payments, resumes, ends, growths = self._floating
        coupons = growths * curve.discount(resumes) / curve.discount(ends) - 1.0
        rates = np.bincount(owners.astype(int), coupons * discount(payments), count) / annuities
        for k, rate in self._single.items():
            rates[k] = rate.project(curve)[0]
        return np.asarray(rates)
