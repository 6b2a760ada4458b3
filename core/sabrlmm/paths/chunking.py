"""How a run's paths are split up, and roughly how long a path takes.

A *chunk* is the paths of one task. A *batch* is the part of a chunk that is in memory at once. Both
sizes follow from the request, never from a clock, so every worker splits a run alike.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass

from sabrlmm.paths.draws import LANES

# Rough costs on one core. They size chunks and estimate work, and never change a path.
_SECONDS_A_RATE_STEP = 2.5e-9
_SECONDS_AN_OBSERVATION = 1.5e-9
_SECONDS_AN_OPERATION = 0.5e-9
_SECONDS_A_CALL = 1e-6
_SECONDS_TO_BUILD_AN_OPERATION = 4e-6
CHUNK_SECONDS = 0.5

# Enough paths to hide the cost of calling numpy, and few enough for the second cache.
_BATCH = 2048
_BATCH_VALUES = 2**24  # 128 MB
_LARGEST_CHUNK = 2**20
# Fewer paths would leave too few in each replicate for their error to be trusted.
_SMALLEST_FIRST_CHUNK = 4096


def power_of_two(limit: float, least: int, most: int) -> int:
    """The largest power of two up to `limit`. Sobol points are evenest in such numbers."""
    return int(min(max(2 ** math.floor(math.log2(max(limit, 1.0))), least), most))


def batch_paths(observations: int) -> int:
    """The paths of a batch that holds so many arrays over paths."""
    return power_of_two(_BATCH_VALUES / max(observations, 1), LANES, _BATCH)


def batch_bytes(arrays: float) -> float:
    """The most memory that a batch of so many arrays takes, with a margin for temporaries."""
    return 10 * min(_BATCH * arrays, _BATCH_VALUES)


def seconds_a_path(rate_steps: int, observations: int, operations: int) -> float:
    """The estimated time of one path, for the kernel and the payoffs together."""
    operation = _SECONDS_AN_OPERATION + _SECONDS_A_CALL / batch_paths(observations)
    kernel = rate_steps * _SECONDS_A_RATE_STEP + observations * _SECONDS_AN_OBSERVATION
    return kernel + operations * operation


@dataclass(frozen=True, kw_only=True)
class Chunks:
    """`paths` in chunks of `size`, after smaller ones that begin at each of `early`."""

    paths: int
    size: int
    early: tuple[int, ...]

    @classmethod
    def cut(cls, paths: int, seconds: float, doublings: int = 0, operations: int = 0) -> "Chunks":
        """Split paths that take so many `seconds` each into chunks.

        The first chunk is small enough to double up to `doublings` times before full size. A worker
        that takes turns at large books may have to build one again for each chunk, so a chunk lasts
        at least about as long as building its book's `operations` does.
        """
        length = max(CHUNK_SECONDS, operations * _SECONDS_TO_BUILD_AN_OPERATION)
        size = power_of_two(length / max(seconds, 1e-9), LANES, _LARGEST_CHUNK)
        firsts = (size >> k for k in range(doublings, 0, -1))
        early = (0, *(first for first in firsts if first >= _SMALLEST_FIRST_CHUNK))
        return cls(paths=paths, size=size, early=early)

    def __len__(self) -> int:
        return bisect_right(self.early, self.paths - 1) + (self.paths - 1) // self.size

    def __getitem__(self, index: int) -> range:
        return range(self._start(index), min(self._start(index + 1), self.paths))

    def _start(self, index: int) -> int:
        late = index - len(self.early) + 1
        return self.early[index] if late <= 0 else late * self.size
