"""The functions of a snapshot on which values and hedge ratios are regressed.

Polynomials follow the few wild paths that stochastic vol makes. So the features are standardised
and compressed, and the curvature comes from ramps along an index: the one mix of the features that
best explains the value.
"""

from dataclasses import dataclass

import numpy as np

from sabrlmm.simulation.draws import Single
from sabrlmm.simulation.exercise.reviews import BUCKETS, GAMMA, VOL

# Past this many deviations a score grows as a square root. A clip would hide how wild a path is.
_KNEE = 3.6
KNOT_QUANTILES = (0.003, 0.03, 0.12, 0.28, 0.5, 0.72, 0.88, 0.97, 0.997)
_RAMPS = len(KNOT_QUANTILES) - 1


def standardised(features: Single, centre: Single, scale: Single) -> Single:
    scores = features - centre[:, None]
    scores /= scale[:, None]
    scores /= np.sqrt(np.sqrt(1.0 + (scores / _KNEE) ** 2))
    return scores


@dataclass(frozen=True, kw_only=True, eq=False)
class Basis:
    """`index` weighs the standardised features, and `hedge` the buckets' gains into a main one."""

    centre: Single
    scale: Single
    index: Single
    knots: Single
    hedge: Single

    def values(self, features: Single) -> Single:
        """Rows: 1, the index squashed, the ramps, the vol, the other features, and products."""
        scores = standardised(features, self.centre, self.scale)
        size, count = scores.shape
        rows = np.empty((2 + 2 * _RAMPS + 4 * size, count), dtype=np.float32)
        ramps, linear, vol_ramps, by_index, by_vol, bends = np.split(
            rows[2:], np.cumsum([_RAMPS, size, _RAMPS, size, size])
        )
        index = self.index @ scores
        rows[0] = 1.0
        np.tanh(index * np.float32(0.7), out=rows[1])
        np.subtract(index, self.knots[:-1, None], out=ramps)
        ramps /= np.diff(self.knots)[:, None]
        np.clip(ramps, 0.0, 1.0, out=ramps)
        linear[:] = scores
        np.multiply(ramps, scores[0], out=vol_ramps)
        np.multiply(scores, rows[1], out=by_index)
        softened = np.tanh(scores * np.float32(0.4))
        np.multiply(scores, softened[0], out=by_vol)
        np.multiply(scores, softened, out=bends)
        return rows

    def hedges(self, values: Single, gains: Single) -> list[tuple[Single, Single]]:
        """Pairs of gains, and of functions of today in which their hedge ratios are linear."""
        vol = 2 + _RAMPS
        main = np.stack((self.hedge @ gains[BUCKETS:], gains[VOL], gains[GAMMA]))
        return [(gains, values[[0, 1, vol]]), (main, values[2:vol])]
