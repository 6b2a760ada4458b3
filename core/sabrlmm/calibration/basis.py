"""The unknowns of a fit: which parameters they move, their bounds, and what counts as rough."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm.calibration.entries import Layout
from sabrlmm.model import Grid
from sabrlmm.model.parameters import live_entries

# Unknowns recovered from entries sit this near the bound that they were on.
TOUCHING = 1e-4
# Knots in years, for time and for time to fixing: as dense as a market's quotes.
_KNOTS = np.array([0, 0.25, 0.5, *range(1, 11), 12, 14, 17, 20, 24, 29, 35, 42, 50, 60, 80, 120])


class Prior(NamedTuple):
    """Bounds, and the cost in units of fit error of each departure from flat at `centre`."""

    low: float
    high: float
    centre: float
    level: float
    slope: float
    bend: float
    name: str
    logarithmic: bool = False
    # A surface's slope from rate to rate costs this many times its slope in time.
    across: float = 1.0
    # The cost of each of a surface's departures from its own mean.
    scatter: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """`entries[rows] = matrix @ unknowns`, at a cost of |roughness @ (unknowns - centre)|^2."""

    rows: IntArray
    matrix: sparse.csr_array
    roughness: sparse.csr_array
    prior: Prior


def surface(grid: Grid, kind: int, prior: Prior) -> Block:
    """Bilinear in time and in time to fixing, so that smooth means nearly time-homogeneous."""
    period, rate = (each.ravel() for each in live_entries(grid.size))
    by_time, times = _hats(grid.times[period], grid)
    by_life, lives = _hats(grid.times[rate] - grid.times[period + 1], grid)
    matrix = sparse.kron(by_time, np.ones((1, len(lives)))).multiply(
        sparse.kron(np.ones((1, len(times))), by_life)
    )
    used = np.asarray(matrix.sum(axis=0)).ravel() > 1e-9
    by_rate = prior._replace(slope=prior.across * prior.slope)
    along = [
        sparse.kron(_roughness(len(times), prior), sparse.eye_array(len(lives))),
        sparse.kron(sparse.eye_array(len(times)), _roughness(len(lives), by_rate)),
    ]
    roughness = sparse.csr_array(sparse.vstack(along))
    roughness = roughness[(abs(roughness) @ ~used == 0.0) & (abs(roughness) @ used > 0.0)]
    late = np.interp(np.repeat(times, len(lives))[used], [0.0, 10.0], [0.0, 1.0])
    scatter = prior.scatter * late[:, None] * (np.eye(len(late)) - late**2 / (late @ late + 1e-12))
    return Block(
        rows=Layout(grid.size).matrix(kind).ravel(),
        matrix=sparse.csr_array(matrix)[:, used],
        roughness=sparse.vstack((roughness[:, used], scatter), "csr"),
        prior=prior,
    )


def by_rate(
    grid: Grid, kind: int, prior: Prior, knots: IntArray, period: int | None = None
) -> Block:
    """Linear between the rates `knots`: the same in every period, or in one period alone."""
    periods, rates = live_entries(grid.size)
    moved = np.ones_like(periods, dtype=bool) if period is None else periods == period
    return Block(
        rows=Layout(grid.size).matrix(kind)[moved],
        matrix=_linear(rates[moved].astype(float), knots.astype(float)),
        roughness=_roughness(len(knots), prior),
        prior=prior,
    )


def decay_by_period(grid: Grid, until: float, prior: Prior) -> Block:
    """Linear in time up to the last period that starts before `until`, and flat after it."""
    last = grid.times[max(int(np.searchsorted(grid.times, until - 0.1)) - 1, 0)]
    matrix, knots = _hats(np.minimum(grid.times[:-1], last), grid)
    rows = Layout(grid.size).decay
    return Block(rows=rows, matrix=matrix, roughness=_roughness(len(knots), prior), prior=prior)


def mean_reversion(grid: Grid, prior: Prior) -> Block:
    rows, matrix = Layout(grid.size).kappa, sparse.csr_array(np.ones((1, 1)))
    return Block(rows=rows, matrix=matrix, roughness=_roughness(1, prior), prior=prior)


@dataclass(frozen=True, kw_only=True, eq=False)
class Basis:
    """Blocks side by side. Where two move the same entries, their effects add."""

    layout: Layout
    blocks: Sequence[Block]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        columns = []
        for block in self.blocks:
            part = block.matrix.tocoo()
            shape = self.layout.size, part.shape[1]
            columns.append(sparse.coo_array((part.data, (block.rows[part.row], part.col)), shape))
        return sparse.csr_array(sparse.hstack(columns))

    @cached_property
    def stiffness(self) -> FloatArray:
        """The penalty is (unknowns - centre) @ stiffness @ (unknowns - centre)."""
        squares = ((block.roughness.T @ block.roughness).toarray() for block in self.blocks)
        return np.asarray(linalg.block_diag(*squares))

    @cached_property
    def limits(self) -> FloatArray:
        """Rows of lower bounds, upper bounds and centres."""
        counts = [block.matrix.shape[1] for block in self.blocks]
        return np.repeat([block.prior[:3] for block in self.blocks], counts, axis=0).T

    def on_bound(self, unknowns: FloatArray) -> BoolArray:
        return np.asarray((np.abs(unknowns - self.limits[:2]) < TOUCHING).any(axis=0))

    def entries(self, unknowns: FloatArray, others: FloatArray) -> FloatArray:
        """Entries that no block moves keep their values in `others`."""
        entries = others.copy()
        for block in self.blocks:
            entries[block.rows] = 0.0
        return np.asarray(entries + self.matrix @ unknowns)

    def unknowns(self, entries: FloatArray) -> FloatArray:
        """The smoothest unknowns within bounds that give `entries`, or come nearest to them."""
        low, high, centre = self.limits
        normal = (self.matrix.T @ self.matrix).toarray() + 1e-10 * self.stiffness
        moves = linalg.cho_solve(
            linalg.cho_factor(normal + 1e-12 * np.eye(len(centre))),
            self.matrix.T @ (entries - self.matrix @ centre),
        )
        return np.asarray(np.clip(centre + moves, low, high))


def _hats(points: FloatArray, grid: Grid) -> tuple[sparse.csr_array, FloatArray]:
    """Linear interpolation from as many of the standard knots as the grid can tell apart."""
    least, top = 0.8 * float(np.median(grid.periods)), float(points.max())
    knots = [0.0]
    for knot in _KNOTS:
        if knots[-1] + least < knot < top - least:
            knots.append(knot)
    knots += [top] if top > 0.0 else []
    return _linear(points, np.array(knots)), np.array(knots)


def _linear(points: FloatArray, knots: FloatArray) -> sparse.csr_array:
    position = np.interp(points, knots, np.arange(len(knots)))
    below = position.astype(int)
    columns = np.append(below, np.minimum(below + 1, len(knots) - 1))
    shares = np.append(1.0 - (position - below), position - below)
    rows = np.tile(np.arange(len(points)), 2)
    return sparse.csr_array((shares, (rows, columns)), shape=(len(points), len(knots)))


def _roughness(knots: int, prior: Prior) -> sparse.csr_array:
    weights = prior.level, prior.slope, prior.bend
    rows = [weight * np.diff(np.eye(knots), order, axis=0) for order, weight in enumerate(weights)]
    return sparse.csr_array(np.vstack(rows))
