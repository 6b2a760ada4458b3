"""The SABR forward market model: a market, a grid and parameters.

This is the model of O. Tsuchiya, "SABR Type Libor (Forward) Market Model (SABR/LMM) with
time-dependent skew and smile", with a shift and a mean-reverting vol added. Each forward rate of
the grid moves as in SABR, and one driver, independent of the rates, moves all their vols.
`dynamics` has the equations.

`Model` holds the inputs, and gives the analytic smile of any swap rate: `mapping` finds its SABR
level, beta and nu, and `smile` prices from those. `build_model` makes a model from given
parameters, and `calibration` from quotes.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm._kinds import of_kind
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.model.bond_portfolios import swap_rate
from sabrlmm.model.corrections import CmsCorrections, Corrections
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.model.fit import Calibration, FitReport
from sabrlmm.model.grid import OVERHANG, Grid
from sabrlmm.model.mapping import Mapper, MappingName
from sabrlmm.model.parameters import Origin, Parameters, Refinement, dynamics_of
from sabrlmm.model.smile import SPREAD_SCALE, ModelSmile
from sabrlmm.sabr import UncorrelatedSabr
from sabrlmm.views.tables import html_table
from sabrlmm.views.text import short_repr

LocalVol = Literal["cev", "displaced"]

# Local vol is scaled by the shifted forward, so that must be clear of zero: one basis point.
_LOWEST_SHIFTED_FORWARD = 1e-4
_MAX_SHIFT = 1.0
# Even an undated market may count its expiries in days, so that 20 years is 20.02.
_LEAP_DAYS = 0.03


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """With X_i = L_i + shift: dX_i = drift + a_i g_i phi_i(X_i) dW_i, under the spot measure.

    `calibrate` and `build_model` make one. `calibration` and `fit` are None for a model from
    parameters.
    """

    market: Market
    grid: Grid
    parameters: Parameters
    local_vol: LocalVol = "cev"
    shift: float = 0.0
    calibration: Calibration | None = None
    corrections: Corrections | None = None
    fit: FitReport | None = None
    warnings: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        if self.local_vol not in get_args(LocalVol):
            raise InputError("use cev or displaced", "local_vol")
        check_shift(self.shift, float(self.forwards.min()))

    def __repr__(self) -> str:
        return short_repr("Model", self._facts().items())

    def _repr_html_(self) -> str:
        notes = " ".join(f"Warning: {each.detail}." for each in self.warnings)
        return html_table([self._facts() | {"warnings": None}], notes)

    def _facts(self) -> dict[str, object]:
        misses = {n: getattr(self.fit, f"{n}_error", None) for n in ("rms", "max")}
        return {
            "as_of": self.market.as_of,
            "currency": self.market.currency,
            "grid": self.grid,
            "local_vol": self.local_vol,
            "shift": self.shift,
            **{f"{name}_miss_bp": miss and round(1e4 * miss, 2) for name, miss in misses.items()},
            "warnings": self.warnings,
        }

    def __getstate__(self) -> dict[str, object]:
        """A pickle leaves out what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    # The stored form is built on this class, so these import it when called.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, its market and its fit to a JSON file that any later release loads."""
        from sabrlmm.model.stored import save_model

        save_model(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Model":
        """From `save`, or from the service's GET /v1/models/ID/file."""
        from sabrlmm.model.stored import load_model

        return load_model(path)

    @cached_property
    def forwards(self) -> FloatArray:
        """Today's rates L_i(0)."""
        return self.grid.forwards(self.market)

    @cached_property
    def dynamics(self) -> Dynamics:
        return dynamics_of(self.parameters, self.grid)

    @cached_property
    def mapper(self) -> Mapper:
        name: MappingName = self.calibration.mapping if self.calibration else "refined"
        return Mapper(market=self.market, grid=self.grid, shift=self.shift, name=name)

    @property
    def has_default_decay(self) -> bool:
        """Whether the correlation is an assumption: neither quoted nor given by the caller."""
        return (
            self.fit is not None
            and not self.fit.spreads
            and self.calibration is not None
            and self.calibration.correlation_decay is None
        )

    @property
    def cms_corrections(self) -> CmsCorrections | None:
        return None if self.corrections is None else self.corrections.cms

    def mapped_by(self, mapper: Mapper) -> "Model":
        """A copy that maps with `mapper`, and remembers none of this one's smiles."""
        model = replace(self)
        vars(model)["mapper"] = mapper
        return model

    @property
    def _margin(self) -> float:
        return _LEAP_DAYS if self.market.as_of is None else OVERHANG

    def reaches(self, time: float) -> bool:
        return time <= self.grid.maturity + self._margin

    def require_within(self, time: float, *field: str | int) -> None:
        """Refuse a time beyond the model's maturity, naming `field`."""
        if not self.reaches(time):
            enough = math.ceil(time - self._margin)
            raise InputError(
                f"this runs to {time:.6g} years, beyond the model's maturity of "
                f"{self.grid.maturity:.6g}: shorten it, or build a model on a grid with a maturity "
                f"of {enough}",
                *field,
            )

    def smile(self, swap: SwapSchedule) -> ModelSmile:
        """The analytic smile of a swap rate, under its annuity measure."""
        rate = swap_rate(self.market, swap)
        loadings = self.mapper.loadings(rate)
        level, slope, nu = self.mapper.map(loadings, self.dynamics).values.tolist()
        sabr = UncorrelatedSabr(
            forward=loadings.forward,
            expiry=rate.expiry,
            level=level,
            beta=slope * (loadings.forward + self.shift),
            nu=nu,
            shift=self.shift,
            local_vol=self.local_vol,
        )
        return ModelSmile(
            sabr=sabr, tenor=rate.tenor, annuity=rate.annuity.value, corrections=self.corrections
        )

    def spread_smile(self, long: SwapSchedule, short: SwapSchedule) -> UncorrelatedSabr:
        """The mapped smile of a spread of two swap rates, around the difference of their forwards.

        It is displaced, since a spread has no barrier. Convexity is left to the caller.
        """
        rates = swap_rate(self.market, long), swap_rate(self.market, short)
        loadings = self.mapper.loadings(rates[0]) - self.mapper.loadings(rates[1])
        level, slope, nu = self.mapper.map(loadings, self.dynamics).values.tolist()
        return UncorrelatedSabr(
            forward=loadings.forward,
            expiry=long.expiry,
            level=level,
            beta=slope * SPREAD_SCALE,
            nu=nu,
            shift=SPREAD_SCALE - loadings.forward,
            local_vol="displaced",
        )


def build_model(
    market: Market,
    grid: Grid,
    *,
    vol: ArrayLike,
    skew: ArrayLike,
    vol_of_vol: ArrayLike,
    correlation_decay: ArrayLike,
    vol_mean_reversion: float = 0.0,
    refinement: Refinement | Mapping[str, ArrayLike] | None = None,
    vol_ceiling: float | None = None,
    local_vol: LocalVol = "cev",
    shift: float | None = None,
) -> Model:
    """A model from given parameters, with no calibration.

    `vol`, `skew` and `vol_of_vol` are each a number, a list by rate or a matrix `[period][rate]`.
    `correlation_decay` is a number or a list by period. To repeat a calibrated model, pass its
    `refinement` and `vol_ceiling` too; the first of those brings its shift. Otherwise that is 0.
    """
    market, grid = of_kind(market, Market, "market"), of_kind(grid, Grid, "grid")
    with inside("parameters"):
        parameters = Parameters.expand(
            grid.size,
            vol=vol,
            skew=skew,
            vol_of_vol=vol_of_vol,
            correlation_decay=correlation_decay,
            vol_mean_reversion=vol_mean_reversion,
            refinement=refinement,
            vol_ceiling=vol_ceiling,
        )
    origin = parameters.refinement and parameters.refinement.origin
    if origin and origin.local_vol != local_vol:
        detail = f"these parameters were fitted with {origin.local_vol}; give that, or no `origin`"
        raise InputError(detail, "local_vol")
    is_whole = all(np.ndim(each) == 2 for each in (vol, skew, vol_of_vol))
    is_fitted = is_whole or refinement is not None or vol_ceiling is not None
    if (
        shift is None
        and not origin
        and is_fitted
        and (market.swaption_quotes or market.swaption_sabr)
    ):
        raise InputError(
            "give the shift with which these parameters were fitted, or else 0", "shift"
        )
    shift = (origin.shift if origin else 0.0) if shift is None else shift
    return Model(
        market=market,
        grid=grid,
        parameters=parameters,
        local_vol=local_vol,
        shift=shift,
        corrections=origin.corrections if origin and origin.shift == shift else None,
        warnings=curve_notices(market, grid.maturity),
    )


def with_origin(model: Model) -> Model:
    """The fitted model, with its shift, local vol and corrections recorded in its refinement.

    `build_model` can then make it again from its parameters alone.
    """
    detail, corrections = model.parameters.refinement, model.corrections
    if detail is None and corrections is None:
        return model
    # The paper's mapping needs other corrections than the one that a built model uses.
    corrections = corrections if model.mapper.name == "refined" else None
    origin = Origin(
        shift=model.shift,
        local_vol=model.local_vol,
        corrections=corrections and replace(corrections, quotes=None),
    )
    detail = replace(detail or Refinement.of_nothing(model.grid.size), origin=origin)
    return replace(model, parameters=replace(model.parameters, refinement=detail))


def check_shift(shift: float, lowest_forward: float) -> None:
    if not 0.0 <= shift <= _MAX_SHIFT:
        raise InputError(f"give a decimal from 0 to {_MAX_SHIFT:g}, such as 0.03 for 3%", "shift")
    if lowest_forward + shift < _LOWEST_SHIFTED_FORWARD:
        enough = np.ceil((0.01 - lowest_forward) * 100.0) / 100.0
        raise InputError(
            f"the lowest forward rate is {lowest_forward:.4%}, and rate plus shift must be "
            f"positive: give a shift such as {enough:g}",
            "shift",
        )


def curve_notices(market: Market, end: float) -> tuple[Notice, ...]:
    """A warning for each curve that stops short of `end`."""
    curves = {"discount": market.discount_curve, "forward": market.forward_curve}
    return tuple(
        Notice(
            code="curve_extrapolated",
            detail=f"the {name} curve ends at {curve.times[-1]:.4g} years; the model holds its "
            f"last forward rate flat out to {end:.4g}",
        )
        for name, curve in curves.items()
        if curve is not None and curve.times[-1] < end - OVERHANG
    )
