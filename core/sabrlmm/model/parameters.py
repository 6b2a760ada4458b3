"""The model's parameters as a caller gives and reads them.

They are tables by grid period. A calibration needs more detail than that, to follow expiries that
fall inside a period and correlations that differ along the curve, and keeps it in a `Refinement`
of those tables. `dynamics_of` multiplies the two out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.errors import InputError, inside
from sabrlmm.model.corrections import Corrections, corrections_from
from sabrlmm.model.dynamics import Dynamics, Knots
from sabrlmm.model.grid import Grid
from sabrlmm.views.text import brief

# The most knots between the grid's dates. A calibration uses a few.
MAX_FINER_KNOTS = 60
# Each range is far wider than any market needs, and catches a percentage given for a decimal.
_RANGES = {
    "vol": (0.0, 0.5, "a normal vol as a decimal, such as 0.0095 for 95 bp"),
    "skew": (-16.0, 8.0, "an exponent such as 0.5"),
    "vol_of_vol": (0.0, 6.0, "a decimal such as 0.3"),
    "correlation_decay": (0.0, 100.0, "a rate a year such as 0.05, or 0 for one factor"),
    "vol_mean_reversion": (0.0, 10.0, "a speed a year such as 0.3, or 0 for none"),
    "vol_ceiling": (1.0, 1000.0, "a multiple of the vol such as 5"),
}
_TABLES = "vol", "skew", "vol_of_vol", "correlation_decay"
# A refinement this near to changing nothing is rounding.
_ROUNDING = 1e-12


@brief
@dataclass(frozen=True, kw_only=True, eq=False)
class Origin:
    """What else the model had for which some parameters were fitted. They give its prices only with
    its shift and local vol, and its formulas' prices only with the corrections that it measured."""

    shift: float
    local_vol: str
    corrections: Corrections | None


@brief
@dataclass(frozen=True, kw_only=True, eq=False)
class Refinement:
    """How parameters vary inside each period, and how the decay varies from rate to rate.

    `starts` has the start of each interval of time, counted in periods: 1.5 is halfway through
    period 1. The rest are matrices `[interval, rate]`. `skew` is added to the period's value, and
    the others multiply it.
    """

    starts: FloatArray
    vol: FloatArray
    skew: FloatArray
    vol_of_vol: FloatArray
    correlation_decay: FloatArray
    origin: Origin | None = None

    @classmethod
    def of_nothing(cls, size: int) -> "Refinement":
        ones = dict.fromkeys(_TABLES, np.ones((size, size)))
        return cls(starts=np.arange(float(size)), **ones | {"skew": np.zeros((size, size))})  # type: ignore[arg-type]


@brief
@dataclass(frozen=True, kw_only=True, eq=False)
class Parameters:
    """`vol`, `skew` and `vol_of_vol` (g, beta, nu) are matrices `[period, rate]`.

    Where a rate has fixed, the entry repeats the rate's last live one, which is what drives it
    through its own accrual period. Rate 0 is never live, and takes rate 1's first entry. With a
    `refinement`, the live entries and `correlation_decay` are each period's averages.

    With a `vol_ceiling`, a rate's vol is at most that many times its g, and less in proportion as
    the rate falls from today's value towards its floor.
    """

    vol: FloatArray
    skew: FloatArray
    vol_of_vol: FloatArray
    correlation_decay: FloatArray
    vol_mean_reversion: float
    refinement: Refinement | None = None
    vol_ceiling: float | None = None

    @classmethod
    def expand(
        cls,
        size: int,
        *,
        vol: ArrayLike,
        skew: ArrayLike,
        vol_of_vol: ArrayLike,
        correlation_decay: ArrayLike,
        vol_mean_reversion: float = 0.0,
        refinement: Refinement | Mapping[str, ArrayLike] | None = None,
        vol_ceiling: float | None = None,
    ) -> "Parameters":
        """Check and fill out numbers, lists by rate or matrices, for a grid of `size` rates."""
        decay = _shaped("correlation_decay", correlation_decay, (size,), "a list by period")
        check_range("correlation_decay", decay)
        check_range("vol_mean_reversion", vol_mean_reversion)
        if vol_ceiling is not None:
            check_range("vol_ceiling", vol_ceiling)
        with inside("refinement"):
            detail = None if refinement is None else _checked_refinement(refinement, size)
        parameters = cls(
            vol=_matrix("vol", vol, size),
            skew=_matrix("skew", skew, size),
            vol_of_vol=_matrix("vol_of_vol", vol_of_vol, size),
            correlation_decay=decay,
            vol_mean_reversion=float(vol_mean_reversion),
            refinement=detail,
            vol_ceiling=vol_ceiling,
        )
        with inside("refinement"):
            for name, table in parameters._tables().items():
                check_range(name, table)
        return parameters

    def _tables(self) -> dict[str, FloatArray]:
        """Each parameter as `[interval, rate]`."""
        decay = np.broadcast_to(self.correlation_decay[:, None], self.vol.shape).copy()
        tables = dict(zip(_TABLES, (self.vol, self.skew, self.vol_of_vol, decay), strict=True))
        if self.refinement is None:
            return tables
        periods = self.refinement.starts.astype(np.int64)
        return {
            name: (np.add if name == "skew" else np.multiply)(
                table[periods], getattr(self.refinement, name)
            )
            for name, table in tables.items()
        }


def dynamics_of(parameters: Parameters, grid: Grid) -> Dynamics:
    detail = parameters.refinement
    return Dynamics(
        knots=Knots.of(grid) if detail is None else Knots(grid=grid, starts=detail.starts),
        vol_mean_reversion=parameters.vol_mean_reversion,
        vol_ceiling=parameters.vol_ceiling,
        **parameters._tables(),
    )


def parameters_of(dynamics: Dynamics, correlation_decay: FloatArray | None = None) -> Parameters:
    """The inverse of `dynamics_of`. Pass a `correlation_decay` by period to keep it exactly."""
    knots, size = dynamics.knots, dynamics.knots.grid.size
    periods, rates = knots.periods, np.arange(size)
    shares = (periods == rates[:, None]) * np.diff(np.append(knots.starts, size))
    live = live_entries(size)
    decay = correlation_decay
    if decay is None:
        linked = rates >= np.minimum(periods + 1, size - 1)[:, None]
        decay = shares @ np.average(dynamics.correlation_decay, axis=1, weights=linked)
    vol = np.sqrt(shares @ dynamics.vol**2)[live]
    skew = (shares @ dynamics.skew)[live]
    vol_of_vol = np.sqrt(shares @ dynamics.vol_of_vol**2)[live]

    def ratio(fine: FloatArray, average: FloatArray) -> FloatArray:
        return np.divide(fine, average, out=np.ones_like(fine), where=average > 0.0)

    detail = Refinement(
        starts=knots.starts,
        vol=ratio(dynamics.vol, vol[periods]),
        skew=dynamics.skew - skew[periods],
        vol_of_vol=ratio(dynamics.vol_of_vol, vol_of_vol[periods]),
        correlation_decay=ratio(dynamics.correlation_decay, decay[periods, None]),
    )
    changes = detail.vol - 1, detail.skew, detail.vol_of_vol - 1, detail.correlation_decay - 1
    return Parameters(
        vol=vol,
        skew=skew,
        vol_of_vol=vol_of_vol,
        correlation_decay=decay,
        vol_mean_reversion=dynamics.vol_mean_reversion,
        refinement=detail if np.abs(changes).max() > _ROUNDING else None,
        vol_ceiling=dynamics.vol_ceiling,
    )


def live_entries(size: int) -> tuple[IntArray, IntArray]:
    """For each `[period, rate]`, the period and the rate of the live entry that stands for it."""
    period, rate = np.indices((size, size))
    rate = np.maximum(rate, 1)
    return np.minimum(period, rate - 1), rate


def check_range(name: str, values: ArrayLike) -> None:
    low, high, hint = _RANGES[name]
    values = np.asarray(values, dtype=np.float64)
    bad = ~((values >= low) & (values <= high))
    if bad.any():
        raise InputError(f"{values[bad][0]:g} is outside [{low:g}, {high:g}]: give {hint}", name)


def _checked_refinement(given: Refinement | Mapping[str, ArrayLike], size: int) -> Refinement:
    values: dict[str, Any] = dict(vars(given) if isinstance(given, Refinement) else given)
    origin, names = values.pop("origin", None), ["starts", *_TABLES]
    if isinstance(origin, Mapping):
        with inside("origin", "corrections"):
            origin = Origin(**{**origin, "corrections": corrections_from(origin["corrections"])})
    if set(values) != set(names):
        raise InputError(f"give {', '.join(names)}, as a calibrated model has them")
    starts = _numbers("starts", values["starts"], "give a list")
    if not (
        starts.ndim == 1
        and np.isfinite(starts).all()
        and (np.diff(np.append(starts, size)) > 1e-5).all()
        and np.array_equal(starts[starts == np.floor(starts)], np.arange(size))
        and starts[0] == 0.0
        and len(starts) <= size + MAX_FINER_KNOTS
    ):
        raise InputError(
            f"give rising numbers that hold each whole one from 0 to {size - 1}, as the grid has "
            f"{size} periods, and at most {MAX_FINER_KNOTS} others",
            "starts",
        )
    tables, cure = {}, f"give {len(starts)} rows, one for each of starts, of {size} rates"
    for name in _TABLES:
        tables[name] = _numbers(name, values[name], cure)
        if tables[name].shape != (len(starts), size):
            raise InputError(f"the shape {list(tables[name].shape)} does not fit: {cure}", name)
    return Refinement(starts=starts, origin=origin, **tables)


def _matrix(name: str, given: ArrayLike, size: int) -> FloatArray:
    forms = "a list by rate, or a matrix [period][rate]"
    matrix = _shaped(name, given, (size, size), forms)[live_entries(size)]
    check_range(name, matrix)
    return matrix


def _shaped(name: str, given: ArrayLike, shape: tuple[int, ...], forms: str) -> FloatArray:
    cure = f"give a number, or {forms}, of length {shape[0]} as the grid has that many periods"
    values = _numbers(name, given, cure)
    if values.shape != shape[: values.ndim]:
        raise InputError(f"the shape {list(values.shape)} does not fit: {cure}", name)
    return np.broadcast_to(values, shape).copy()


def _numbers(name: str, given: ArrayLike, cure: str) -> FloatArray:
    try:
        return np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"this is no table of numbers: {cure}", name) from None
