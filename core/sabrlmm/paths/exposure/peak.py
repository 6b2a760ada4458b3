"""A quantile over all the paths, from chunks that each see only some.

Quantiles do not add. But the paths beyond one are few, so each chunk keeps those, and so does the
merge of any two.
"""

import math

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.paths.draws import Single

# A run with more paths than this beyond the quantile takes it from its first ones.
MOST_IN_TAIL = 4096
_NOTHING = np.finfo(np.float32).min


def largest(*tails: Single) -> Single:
    """Of each row, as many values as the first has, in rising order."""
    count = tails[0].shape[1]
    return np.sort(np.partition(np.hstack(tails), -count, axis=1)[:, -count:], axis=1)


class Peak:
    """Finds each date's quantile from its *tail*: the values that lie furthest out on its side."""

    def __init__(self, quantile: float, most_paths: int) -> None:
        self._sign, self._share = (1.0, 1.0 - quantile) if quantile >= 0.5 else (-1.0, quantile)
        self._paths = min(most_paths, int(MOST_IN_TAIL / self._share))

    def no_paths(self, dates: int) -> Single:
        """The tail of no paths, to which chunks are added."""
        return np.full((dates, self._rank(self._paths)), _NOTHING, np.float32)

    def added(self, tail: Single, values: FloatArray, first_path: int) -> Single:
        counted = (self._sign * values[:, : max(self._paths - first_path, 0)]).astype(np.float32)
        return largest(tail, counted) if counted.size else tail

    def of(self, tail: Single, paths: int) -> FloatArray:
        """The quantile on each date, from the tail of so many paths."""
        return self._sign * tail[:, -self._rank(min(paths, self._paths))].astype(np.float64) + 0.0

    def _rank(self, paths: int) -> int:
        return max(math.ceil(self._share * paths - 1e-9), 1)
