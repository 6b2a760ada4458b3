"""Interpolates one quantity over expiry and tenor, from nodes that need not fill a rectangle.

The nodes' distinct expiries and tenors make a grid, which is read bilinearly and is flat beyond its
edges. An empty cell is first filled by linear interpolation along its row, and along its column.
The two are averaged with weights

    1 / (cells to the node before * cells to the node after)^2

since the error of linear interpolation grows as that product. Every step is linear in the nodes'
values, so any value read is a weighted sum of them. `Surface.weights` and `Shares` give those
weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Surface:
    """Bilinear between nodes, and flat beyond them."""

    rows: FloatArray
    columns: FloatArray
    values: FloatArray

    @classmethod
    def through(cls, points: ArrayLike) -> Self:
        """From (row, column, value). A hole is filled along its row and its column."""
        xs, ys, known = np.array(points).T
        rows, i = np.unique(xs.round(6), return_inverse=True)
        columns, j = np.unique(ys.round(6), return_inverse=True)
        values = np.full((len(rows), len(columns)), np.nan)
        values[i, j] = known
        by_row, row_weight = _along(values, columns)
        by_column, column_weight = (each.T for each in _along(values.T, rows))
        filled = (by_row * row_weight + by_column * column_weight) / (row_weight + column_weight)
        return cls(rows=rows, columns=columns, values=np.where(np.isnan(values), filled, values))

    @classmethod
    def weights(cls, points: ArrayLike, queries: ArrayLike) -> FloatArray:
        """`[query, point]`: each point's share in each query's value. Both are (row, column)."""
        places, wanted = np.asarray(points), np.asarray(queries)
        units = [cls.through(np.column_stack((places, unit))) for unit in np.eye(len(places))]
        by_row, by_column = (
            np.array([np.interp(wanted[:, axis], knots, unit) for unit in np.eye(len(knots))])
            for axis, knots in enumerate((units[0].rows, units[0].columns))
        )
        cells = (by_row[:, None] * by_column).reshape(-1, len(wanted))
        return np.asarray(cells.T @ np.array([each.values.ravel() for each in units]).T)

    def at(self, row: float, column: float) -> float:
        position = float(np.interp(row, self.rows, np.arange(len(self.rows))))
        before = int(position)
        low, high = self.values[before], self.values[min(before + 1, len(self.rows) - 1)]
        return float(np.interp(column, self.columns, low + (position - before) * (high - low)))


class Shares:
    """`Surface.weights` for one query at a time, with the work on the points done once."""

    def __init__(self, points: Sequence[tuple[float, float]]) -> None:
        self._points = np.reshape(points, (-1, 2)).round(6)
        self._axes = [np.unique(each) for each in self._points.T]
        self._known = {tuple(point): index for index, point in enumerate(self._points.tolist())}

    @lru_cache(1024)  # noqa: B019 (each bump of a curve or a vol asks for the same points again)
    def at(self, row: float, column: float) -> dict[int, float]:
        """The share of each point that has one, by its index."""
        shares: dict[int, float] = {}
        brackets = (_bracket(*pair) for pair in zip(self._axes, (row, column), strict=True))
        for (x, by_row), (y, by_column) in product(*brackets):
            cell = {self._known[x, y]: 1.0} if (x, y) in self._known else self._holes[x, y]
            for index, share in cell.items():
                shares[index] = shares.get(index, 0.0) + by_row * by_column * share
        return shares

    @cached_property
    def _holes(self) -> dict[tuple[float, ...], dict[int, float]]:
        cells = [
            c for c in product(*(axis.tolist() for axis in self._axes)) if c not in self._known
        ]
        return {
            cell: {index: float(row[index]) for index in np.flatnonzero(row).tolist()}
            for cell, row in zip(cells, Surface.weights(self._points, cells), strict=True)
        }


def _bracket(knots: FloatArray, point: float) -> list[tuple[float, float]]:
    """The knots on either side of a point, each with its share."""
    position = float(np.interp(round(point, 6), knots, np.arange(len(knots))))
    shares = {int(position): 1.0 - position % 1.0, int(position) + 1: position % 1.0}
    return [(float(knots[place]), share) for place, share in shares.items() if share]


def _along(values: FloatArray, axis: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each row of `values` filled by linear interpolation, and each entry's weight in the average.

    An extrapolated entry has a tiny weight, so it counts only where the other direction
    extrapolates too.
    """
    filled, weight = np.empty_like(values), np.empty_like(values)
    places = np.arange(len(axis))
    for line, known in enumerate(values):
        have = np.flatnonzero(~np.isnan(known))
        filled[line] = np.interp(axis, axis[have], known[have])
        after = np.searchsorted(have, places)
        left, right = have[np.maximum(after - 1, 0)], have[np.minimum(after, len(have) - 1)]
        outside = (places < have[0]) | (places > have[-1])
        spread = np.maximum(np.abs((places - left) * (right - places)), 1)
        weight[line] = np.where(outside, 1e-9, 1.0) / spread**2
    return filled, weight
