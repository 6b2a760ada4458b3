"""Finds where a value meets its target: a walk outwards to bracket the root, and then Brent's
method.

Each step of the walk aims a little past the root of the last secant, and is halved if the trade
refuses the number. A value counts as on target within its `slack`, so the search does not chase a
simulation's noise.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError

# A step of the walk is at most this many times the last, and goes this far past a secant's root.
_GROWTH, _OVERSHOOT = 8.0, 1.1
# So many steps of the walk on each side; and so many halvings towards a value that is refused.
_MOST_STEPS, _MOST_HALVINGS = 30, 10


class Miss(NamedTuple):
    """A value less its target. It is as good as zero within `slack`.

    A simulated one has the value by each of its `replicates`.
    """

    size: float
    slack: float
    replicates: FloatArray = np.zeros(0)


class Search:
    """A search between two ends. `miss` raises InputError for a number that the trade cannot have.

    `tried` has the miss at every other number that has been valued.
    """

    def __init__(self, miss: Callable[[float], Miss], lowest: float, highest: float) -> None:
        self._miss, self._ends = miss, (lowest, highest)
        self.tried: dict[float, Miss] = {}

    def at(self, number: float) -> Miss:
        if number not in self.tried:
            self.tried[number] = self._miss(number)
        return self.tried[number]

    def root(self, start: float, step: float, slacks: float = 1.0) -> float | None:
        """A root near `start`, or None if no two numbers that were tried lie either side of one."""
        start = float(np.clip(start, *self._ends))
        self.at(start)
        step = min(step, (self._ends[1] - self._ends[0]) / 4.0)
        # The first step is up, unless that leads away from the target.
        upwards = self._walk(start, step, 1)
        nearer = abs(self.tried[max(self.tried)].size) < abs(self.at(start).size)
        for sign in () if upwards else (1, -1) if nearer else (-1, 1):
            if self._walk(start, sign * step, _MOST_STEPS):
                break
        return self.between(start, step, slacks)

    def between(self, start: float, step: float, slacks: float = 1.0) -> float | None:
        """As `root`, with no walk beyond the numbers that have been tried."""
        if (bracket := self._bracket(start)) is None:
            return None

        def size(number: float) -> float:
            miss = self.at(number)
            return 0.0 if abs(miss.size) <= slacks * miss.slack else miss.size

        return float(brentq(size, *bracket, xtol=1e-12 * step, rtol=1e-14, maxiter=60, disp=False))

    def slope(self, root: float) -> float:
        """The secant from `root` to the nearest tried number whose miss differs by more
        than noise.
        """
        here = self.at(root)
        others = {
            x: miss.size - here.size for x, miss in self.tried.items() if miss.size != here.size
        }
        other = min(others, key=lambda x: (abs(others[x]) < 2.0 * here.slack, abs(x - root)))
        return others[other] / (other - root)

    def _bracket(self, near: float) -> tuple[float, float] | None:
        """The nearest two tried numbers whose misses have opposite signs, each beyond its slack.

        So a value that only tends to the target, as an option's does to 0, is never bracketed.
        """
        numbers = sorted(
            number for number, miss in self.tried.items() if abs(miss.size) > miss.slack
        )
        found = [
            (a, b) for a, b in pairwise(numbers) if self.tried[a].size * self.tried[b].size < 0
        ]
        return min(found, key=lambda pair: abs(sum(pair) / 2 - near), default=None)

    def _walk(self, here: float, step: float, steps: int) -> bool:
        """Go one way, faster as it goes. Returns whether that brackets the target."""
        limit, halvings = self._ends[step > 0], 0
        while steps and here != limit and halvings < _MOST_HALVINGS:
            there = float(np.clip(here + step, *self._ends))
            try:
                before, after = self.at(here).size, self.at(there).size
            except InputError:
                step, halvings = (there - here) / 2.0, halvings + 1
                continue
            if self._bracket(here):
                return True
            # A bracket's end must be clear of the noise, so the walk aims that far past the root.
            aim = after + np.copysign(2.0 * self.at(there).slack, after)
            ahead = aim / (before - after) if abs(after) < abs(before) else np.inf
            growth = 0.5 if halvings else np.clip(_OVERSHOOT * ahead, 0.5, _GROWTH)
            here, step, steps = there, (there - here) * growth, steps - 1
            halvings += bool(halvings)
        return False
