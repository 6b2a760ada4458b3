"""A table of vols seen as a smooth surface: what its gaps should hold, and which entry is a slip.

Both answers come from one measure of roughness, as in a smoothing spline. With v the table's cells,
and D a stack of weighted divided differences,

    roughness = |D v|^2 = v' K v,        K = D' D, the *stiffness* matrix

D is mostly the change, from one column to the next, in the second difference down a column, and the
same with rows and columns swapped. So a feature that a whole row or column shares, such as a dear
expiry, costs little, and a lone entry that is out of line costs much. For a single smile, D is the
third difference by strike.

- Gaps take the values that minimise roughness: v_gaps = -K[gaps, gaps]^-1 K[gaps, known] v_known.
- Entry i, moved alone, minimises roughness when lowered by its *excess*, (K v)_i / K_ii. It is a
  *slip* if that is at least 4 bp, and its correction leaves the entries around it far smoother.

The weights and thresholds are our own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import Notice

# The order of the differences down a column and along a row, and their weight.
_ROUGHNESS = ((2, 1, 1.0), (1, 2, 1.0), (2, 0, 0.5), (0, 2, 0.05))
# A table must be this full, and have this many entries, to say anything.
_FULL, _FEWEST = 0.5, 12
# A slip is at least this large, in normal vol, and its score is this many times those that remain
# once it is corrected.
_SMALLEST_SLIP, _STANDS_OUT = 4e-4, 4.0
# A smile needs this many strikes to show a slip by itself.
_FEWEST_STRIKES = 7


@dataclass(frozen=True, kw_only=True)
class Slip:
    """Entry `index` is too high by `excess`."""

    index: int
    excess: float

    def notice(self, name: str, vol: float) -> Notice:
        detail = (
            f"{name}: a normal vol of {1e4 * vol:.1f} bp is out of line with its neighbours, which "
            f"imply {1e4 * (vol - self.excess):.1f}, and that stands in for it; check the quote"
        )
        return Notice(code="slipped_quote", detail=detail)


class VolTable:
    """The layout of a table whose entries are at `places`, each a row's and a column's coordinate.

    It holds no vols, so one table serves any values at those places. One that is too small or too
    sparse is not `is_usable`, and has no gaps and no slips.
    """

    def __init__(self, places: ArrayLike) -> None:
        xs, ys = np.reshape(places, (-1, 2)).round(9).T
        (self.rows, i), (self.columns, j) = (np.unique(x, return_inverse=True) for x in (xs, ys))
        self._known = i * len(self.columns) + j
        size = len(self.rows) * len(self.columns)
        self.is_usable = (
            len(set(self._known.tolist())) == len(xs) >= max(_FULL * size, _FEWEST)
            and min(len(self.rows), len(self.columns)) > 2
        )
        self._gaps = np.setdiff1d(np.arange(size if self.is_usable else 0), self._known)

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The row and the column of each cell that has no entry."""
        return [divmod(cell, len(self.columns)) for cell in self._gaps.tolist()]

    @cached_property
    def shares(self) -> FloatArray:
        """`[gap, entry]`: the smoothest values for the gaps are `shares @ entries`."""
        if not len(self._gaps):
            return np.zeros((0, len(self._known)))
        rows = self._stiffness[self._gaps]
        own = rows[:, self._gaps] + 1e-12 * sparse.eye_array(len(self._gaps))
        return np.asarray(-splu(sparse.csc_array(own)).solve(rows[:, self._known].toarray()))

    def slips(self, vols: Sequence[float]) -> list[Slip]:
        return _slips(self._stiffness_of_entries, np.array(vols)) if self.is_usable else []

    @cached_property
    def _stiffness_of_entries(self) -> FloatArray:
        """K for the known entries alone, with the gaps at their smoothest: a Schur complement."""
        rows = self._stiffness[self._known]
        return np.asarray(rows[:, self._known].toarray() + rows[:, self._gaps] @ self.shares)

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        parts = (
            weight * sparse.kron(_differences(self.rows, down), _differences(self.columns, along))
            for down, along, weight in _ROUGHNESS
        )
        roughness = sparse.csr_array(sparse.vstack(list(parts)))
        return sparse.csr_array(roughness.T @ roughness)


def smile_slips(offsets: FloatArray, vols: FloatArray) -> list[Slip]:
    """Slips that a smile shows by itself. Its two ends are not judged."""
    if len(offsets) < _FEWEST_STRIKES:
        return []
    slips = _slips(_smile_stiffness(tuple(offsets)), vols)
    return [slip for slip in slips if 0 < slip.index < len(vols) - 1]


def smile_agrees(offsets: FloatArray, vols: FloatArray, index: int, excess: float) -> bool:
    """Whether a strike stands out from its own smile by about `excess`, if the smile can tell."""
    if len(offsets) < 4:
        return True
    row = _smile_stiffness(tuple(offsets))[index]
    return bool(abs(row @ vols / row[index] - excess) < 0.4 * abs(excess))


@lru_cache(maxsize=64)
def _smile_stiffness(offsets: tuple[float, ...]) -> FloatArray:
    """K for one smile. It is 0 on a parabola, on which any four strikes in a row nearly lie."""
    roughness = _differences(np.array(offsets), 3)
    roughness /= np.linalg.norm(roughness, axis=1, keepdims=True)
    return np.asarray(roughness.T @ roughness)


def _differences(points: FloatArray, order: int) -> FloatArray:
    """Divided differences, weighted so that their squares sum to an integral."""
    matrix, spans = np.eye(len(points)), np.gradient(points)
    for step in range(1, order + 1):
        spans = points[step:] - points[:-step]
        matrix = np.diff(matrix, axis=0) / spans[:, None]
    return np.asarray(matrix * np.sqrt(spans)[:, None])


def _slips(stiffness: FloatArray, vols: FloatArray) -> list[Slip]:
    """Entries that leave their neighbours far smoother when they alone are put right.

    An entry's score is |K v|_i / sqrt(K_ii), the root of the roughness that its correction removes.
    Suspects are tried from the highest score down. One is a slip if its score stands out from those
    left after its correction: from its neighbours' highest, and from the median of all.
    """
    own = np.maximum(stiffness.diagonal(), 1e-12 * stiffness.max())
    gradient, slips, root = stiffness @ vols, [], np.sqrt(own)
    suspects = np.flatnonzero(np.abs(gradient) >= _SMALLEST_SLIP * own)
    for index in suspects[np.argsort(-(np.abs(gradient) / root)[suspects])].tolist():
        excess = gradient[index] / own[index]
        if abs(excess) < _SMALLEST_SLIP:
            continue
        after = gradient - excess * stiffness[index]
        near = np.abs(stiffness[index]) > 0.02 * root[index] * root
        left = np.abs(after) / root
        if abs(excess) * root[index] > _STANDS_OUT * max(left[near].max(), np.median(left)):
            slips.append(Slip(index=index, excess=float(excess)))
            gradient = after
    return slips
