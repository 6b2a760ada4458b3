"""Takes back a refit that the simulation shows to have done harm.

A refit holds the ratios of simulated to mapped vol fixed. Where they move quickly with the
parameters, the next pilot shows a higher cost than before the refit. That pass is then undone, and
later ones pay a *proximal* penalty, weight x |move|^2, which keeps their steps short.
"""

import numpy as np

from sabrlmm._arrays import FloatArray

# A pass has done harm if its cost is over this many times the last accepted one.
_WORSE = 1.1
# The weight after the first such pass. Each further one multiplies it by ten.
_FIRST_WEIGHT = 1000.0


class Safeguard:
    def __init__(self) -> None:
        self.proximal_weight, self._limit = 0.0, np.inf

    def accept_next(self) -> None:
        """For a cost that does not compare with the earlier ones."""
        self._limit = np.inf

    def checked(
        self, cost: float, vector: FloatArray, ratios: FloatArray, margin: float = 0.0
    ) -> tuple[FloatArray, FloatArray]:
        """Called before each refit, with the last refit's `vector`, the `ratios` that a pilot has
        just found for it, and the `cost` with those. Returns the pair to refit from: this one, or
        else that of the last call that was accepted.

        `margin` is what noise may add to the next call's cost.
        """
        if cost < self._limit or np.isinf(self._limit):
            self._limit, self._accepted = _WORSE * cost + margin, (vector, ratios)
        else:
            self.proximal_weight = max(10.0 * self.proximal_weight, _FIRST_WEIGHT)
        return self._accepted
