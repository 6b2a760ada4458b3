"""The unknowns of a fit: which parameters they move, their bounds, and their smoothness penalty.

The model has a value of log g, beta, nu and log decay for each interval and rate: far more than the
quotes can decide. So a fit's unknowns x are values at a few knots, with linear interpolation
between them, and they pay a quadratic penalty (Tikhonov regularisation):

    parameters = matrix @ x          penalty = |roughness @ (x - centre)|^2

Each row of `roughness` is a weight from a `Prior`, times a value or a difference of neighbouring
values. Differences are from knot to knot, and are not divided by the knots' spacing. A
`ParameterBlock` has the unknowns of one kind of parameter, and a `ParameterBasis` all those of one
fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm.calibration.parameter_vector import Layout
from sabrlmm.model import Grid
from sabrlmm.model.dynamics import Knots

# An unknown this near a bound counts as on it: one recovered from the parameters is not exact.
TOUCHING = 1e-4
# Knots in years, for time and for time to fixing: as dense as a market's quotes.
_KNOTS = (0, 0.25, 0.5, *range(1, 11), 12, 14, 17, 20, 24, 29, 35, 42, 50, 60, 80, 120)
# Before this many years, each interval's start is a knot too, if it is this many times the last.
_EARLY, _EARLY_RATIO = 2.9, 1.22
# The times over which a prior's `cross_rate_factor` comes in, and the times to fixing over which
# its `far_cross_rate_factor` does.
_CROSS_RATE_TIMES, _CROSS_RATE_TO_FIXING = (0.5, 1.0), (2.0, 5.0)


class Prior(NamedTuple):
    """One kind of parameter's bounds, and the weights of its penalties.

    A weight turns what it measures into units of fit error, and so counts squared in the cost.
    `level` weighs the distance from `centre`, `slope` first differences, and `bend` second
    differences. The fields after `logarithmic` act on a `surface` alone.
    """

    low: float
    high: float
    centre: float
    level: float
    slope: float
    bend: float
    name: str
    logarithmic: bool = False
    # Multiplies `slope` from rate to rate, as against in time.
    cross_rate_slope_factor: float = 1.0
    # These multiply all the weights from rate to rate: the first after a year, and the second among
    # rates that are years from fixing. The larger of the two applies.
    cross_rate_factor: float = 1.0
    far_cross_rate_factor: float = 1.0
    # The weight on each value's distance from the surface's mean. It grows from 0 today to this at
    # ten years, and the mean leans on late values likewise.
    distance_from_mean: float = 0.0
    # Multiplies every weight but `distance_from_mean` from ten years on. It grows geometrically
    # from 1 today.
    late_factor: float = 1.0
    # The weight on the cross derivative: a change over time in the slope from rate to rate.
    cross_derivative: float = 0.0
    # The weight on the difference between the accruing rate and the next.
    accrual_jump: float = 1.0
    # The upper bound is this much higher today, and falls to `high` within a year.
    early_bound_increase: float = 0.0
    # The knots in time to fixing.
    fixing_knots: tuple[float, ...] = _KNOTS


@dataclass(frozen=True, kw_only=True, eq=False)
class ParameterBlock:
    """The unknowns of one kind of parameter: `vector[rows] = matrix @ unknowns`.

    Their penalty is |roughness @ (unknowns - centre)|^2. `bound_increase` is added to their upper
    bounds.
    """

    rows: IntArray
    matrix: sparse.csr_array
    roughness: sparse.csr_array
    prior: Prior
    bound_increase: FloatArray | float = 0.0

    @property
    def limits(self) -> FloatArray:
        """Rows of the unknowns' lower bounds, upper bounds and centres."""
        limits = np.outer(self.prior[:3], np.ones(self.matrix.shape[1]))
        limits[1] += self.bound_increase
        return limits


def surface(knots: Knots, kind: int, prior: Prior) -> ParameterBlock:
    """Bilinear in time and in time to fixing, so that smooth means nearly time-homogeneous.

    A rate's time to fixing is negative while it accrues, so that stretch has values of its own.
    """
    grid = knots.grid
    # a) Interpolate each parameter from the knots, which run by time and then by time to fixing.
    interval, rate = np.indices((len(knots), grid.size)).reshape(2, -1)
    # A rate whose own period has ended keeps its last value.
    interval = np.minimum(interval, np.searchsorted(knots.periods, rate, side="right") - 1)
    to_fixing = grid.times[rate] - knots.times[interval + 1]
    times = _time_knots(knots)
    fixing_knots = np.append(
        -np.median(grid.periods), _thinned(prior.fixing_knots, to_fixing.max(), grid)
    )
    by_time, by_fixing = _linear(knots.times[interval], times), _linear(to_fixing, fixing_knots)
    matrix = sparse.kron(by_time, np.ones((1, len(fixing_knots))), "csr").multiply(
        sparse.kron(np.ones((1, len(times))), by_fixing, "csr")
    )
    # A knot that no parameter reads, as one past the grid's end, is not an unknown.
    used = np.asarray(matrix.sum(axis=0)).ravel() > 1e-9
    # b) Penalties from rate to rate. The accruing rate is drawn towards the first live one, and not
    # along the live ones' trend.
    live = _roughness(
        len(fixing_knots) - 1, prior._replace(slope=prior.cross_rate_slope_factor * prior.slope)
    )
    by_rate = np.vstack(
        (
            live @ np.eye(len(fixing_knots))[1:],
            prior.accrual_jump * _differences(len(fixing_knots), 1)[:1],
        )
    )
    cross_rate_factor = np.maximum.outer(
        np.interp(times, _CROSS_RATE_TIMES, [1.0, prior.cross_rate_factor]),
        np.interp(
            abs(by_rate) @ fixing_knots / (abs(by_rate).sum(axis=1) + 1e-300),
            _CROSS_RATE_TO_FIXING,
            [1.0, prior.far_cross_rate_factor],
        ),
    )
    # c) Stack the penalties in time, from rate to rate, and on the cross derivative. Keep the rows
    # that involve used knots alone.
    along = [
        sparse.kron(_roughness(len(times), prior), sparse.eye_array(len(fixing_knots))),
        sparse.diags_array(cross_rate_factor.ravel())
        @ sparse.kron(sparse.eye_array(len(times)), by_rate),
        prior.cross_derivative
        * sparse.kron(_differences(len(times), 1), _differences(len(fixing_knots), 1)),
    ]
    roughness = sparse.csr_array(sparse.vstack(along))
    roughness = roughness[(abs(roughness) @ ~used == 0.0) & (abs(roughness) @ used > 0.0)]
    # d) Scale each row by how late its knots are, and add the pull towards the mean.
    when = np.repeat(times, len(fixing_knots))[used]
    late = np.interp(when, [0.0, 10.0], [0.0, 1.0])
    roughness = roughness[:, used]
    lateness = (abs(roughness) @ late) / abs(roughness).sum(axis=1)
    roughness = sparse.diags_array(prior.late_factor**lateness) @ roughness
    distance_from_mean = (
        prior.distance_from_mean
        * late[:, None]
        * (np.eye(len(late)) - late**2 / (late @ late + 1e-12))
    )
    return ParameterBlock(
        rows=Layout(knots).cells[kind].ravel(),
        matrix=sparse.csr_array(matrix)[:, used],
        roughness=sparse.vstack((roughness, distance_from_mean), "csr"),
        prior=prior,
        bound_increase=np.interp(when, [0.1, 0.9], [prior.early_bound_increase, 0.0]),
    )


def by_rate(
    knots: Knots, kind: int, prior: Prior, rates: IntArray, interval: int | None = None
) -> ParameterBlock:
    """Linear between `rates`: the same at all times, or for one interval's live rates alone."""
    cells = Layout(knots).cells[kind]
    intervals, rate = np.indices(cells.shape)
    moved = np.ones_like(cells, dtype=bool)
    if interval is not None:
        moved = (intervals == interval) & (rate >= rates[0])
    return ParameterBlock(
        rows=cells[moved],
        matrix=_linear(rate[moved].astype(float), rates.astype(float)),
        roughness=_roughness(len(rates), prior),
        prior=prior,
    )


def mean_reversion(knots: Knots, prior: Prior) -> ParameterBlock:
    rows, matrix = Layout(knots).kappa, sparse.csr_array(np.ones((1, 1)))
    return ParameterBlock(rows=rows, matrix=matrix, roughness=_roughness(1, prior), prior=prior)


@dataclass(frozen=True, kw_only=True, eq=False)
class ParameterBasis:
    """Blocks side by side. Where two move the same parameters, their effects add."""

    layout: Layout
    blocks: Sequence[ParameterBlock]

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
    def by_interval(self) -> list[tuple[IntArray, sparse.csr_array]]:
        """The unknowns that move each interval's live parameters, and how: `[unknown, entry]`."""
        found, matrix = [], sparse.csr_array(self.matrix)
        for k, first in enumerate(self.layout.knots.periods.tolist()):
            rows = matrix[self.layout.cells[:, k, first:].ravel()]
            unknowns = np.unique(rows.indices).astype(np.int64)
            found.append((unknowns, rows[:, unknowns].T.tocsr()))
        return found

    @cached_property
    def limits(self) -> FloatArray:
        return np.hstack([block.limits for block in self.blocks])

    @cached_property
    def _inverse(self) -> tuple[FloatArray, bool]:
        """The Cholesky factor that `unknowns` solves with. Some unknowns move the parameters alike,
        and only their roughness tells them apart."""
        normal = (self.matrix.T @ self.matrix).toarray() + 1e-8 * self.stiffness
        return linalg.cho_factor(normal + 1e-13 * np.eye(len(normal)), check_finite=False)  # type: ignore[no-any-return]

    def on_bound(self, unknowns: FloatArray) -> BoolArray:
        return np.asarray((np.abs(unknowns - self.limits[:2]) < TOUCHING).any(axis=0))

    def vector(self, unknowns: FloatArray, others: FloatArray) -> FloatArray:
        """Entries that no block moves keep their values in `others`."""
        vector = others.copy()
        for block in self.blocks:
            vector[block.rows] = 0.0
        return np.asarray(vector + self.matrix @ unknowns)

    def unknowns(self, vector: FloatArray) -> FloatArray:
        """The smoothest unknowns within bounds that give `vector`, or come nearest to them."""
        low, high, centre = self.limits
        moves = linalg.cho_solve(
            self._inverse, self.matrix.T @ (vector - self.matrix @ centre), check_finite=False
        )
        return np.asarray(np.clip(centre + moves, low, high))


def _time_knots(knots: Knots) -> FloatArray:
    """The standard knots that the grid can tell apart, and every interval's start early on."""
    starts = knots.times[:-1]
    standard = _thinned(_KNOTS, starts[-1], knots.grid)
    # On a grid of short periods, those are thinned until they are as far apart as quotes.
    early = [0.0]
    for start in starts[starts < _EARLY]:
        if start > early[-1] * _EARLY_RATIO:
            early.append(start)
    apart = np.abs(standard[:, None] - early).min(axis=1) > 0.1
    return np.union1d(early, standard[apart & (standard > early[-1])])


def _thinned(knots: Sequence[float], top: float, grid: Grid) -> FloatArray:
    """From 0 to `top`, as many of `knots` as the grid can tell apart."""
    least, kept = 0.8 * float(np.median(grid.periods)), [0.0]
    for knot in knots:
        if kept[-1] + least < knot < top - least:
            kept.append(knot)
    return np.array([*kept, top] if top > 0.0 else kept)


def _linear(points: FloatArray, knots: FloatArray) -> sparse.csr_array:
    """`[point, knot]`: the weights of linear interpolation, flat beyond the ends."""
    position = np.interp(points, knots, np.arange(len(knots)))
    below = position.astype(int)
    columns = np.append(below, np.minimum(below + 1, len(knots) - 1))
    shares = np.append(1.0 - (position - below), position - below)
    rows = np.tile(np.arange(len(points)), 2)
    return sparse.csr_array((shares, (rows, columns)), shape=(len(points), len(knots)))


def _roughness(knots: int, prior: Prior) -> sparse.csr_array:
    """The weighted values, first differences and second differences along a line of knots."""
    weights = prior.level, prior.slope, prior.bend
    rows = [weight * _differences(knots, order) for order, weight in enumerate(weights)]
    return sparse.csr_array(np.vstack(rows))


def _differences(knots: int, order: int) -> FloatArray:
    return np.diff(np.eye(knots), order, axis=0)
