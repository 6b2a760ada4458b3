"""How a model was calibrated, and how well it fits. All vols and errors are normal vols."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError
from sabrlmm.model.mapping import MappingName
from sabrlmm.model.parameters import check_range
from sabrlmm.views.results import FitViews
from sabrlmm.views.text import brief

Method = Literal["global", "coterminal", "bootstrap"]
PolishKind = Literal["full", "quick", "none"]

_MOST_CAP_WEIGHT = 100.0
# A price that rests on a quote missed by more than MISS is warned of. The fit itself is warned of
# a miss of that size at the money, and of POOR_FIT anywhere in the band.
MISS, POOR_FIT = 2e-4, 5e-4


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Calibration settings. A given `correlation_decay` or `vol_mean_reversion` is held fixed.

    `atm_matrix` is the co-terminal method's second step: g by period, fitted to every ATM quote.
    `cap_weight` multiplies the error in a cap quote, where a swaption's counts 1. At 0, caps are
    reported and not fitted. `vol_ceiling` is that of the model's `Parameters`: by default 6 for a
    polished global fit, and otherwise none.
    """

    method: Method = "global"
    mapping: MappingName = "refined"
    polish: bool = True
    correlation_decay: float | tuple[float, ...] | None = None
    vol_mean_reversion: float | None = None
    atm_matrix: bool = True
    cap_weight: float = 1.0
    vol_ceiling: float | None = None

    def __post_init__(self) -> None:
        for name, choices in (("method", Method), ("mapping", MappingName)):
            if getattr(self, name) not in get_args(choices):
                raise InputError(f"use one of {', '.join(get_args(choices))}", name)
        for name in ("correlation_decay", "vol_mean_reversion", "vol_ceiling"):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name))
        if not 0.0 <= self.cap_weight <= _MOST_CAP_WEIGHT:
            detail = f"give a number from 0, which fits no cap, to {_MOST_CAP_WEIGHT:g}"
            raise InputError(detail, "cap_weight")


@brief
@dataclass(frozen=True, kw_only=True)
class NodeFit:
    """One quoted swaption node. Each tuple runs over its strikes, and None is no value.

    `scored` marks the strikes that count towards the errors of the node and of the report.
    """

    expiry: float
    tenor: float
    forward: float
    strike_offsets: tuple[float, ...]
    market_vols: tuple[float, ...]
    converted_vols: tuple[float | None, ...]
    analytic_vols: tuple[float | None, ...]
    simulated_vols: tuple[float | None, ...]
    std_errors: tuple[float | None, ...]
    scored: tuple[bool, ...]
    rms_error: float | None
    max_error: float | None
    flags: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class SpreadFit:
    """One CMS spread quote. Its `strike_offset` is from the spread's mean."""

    expiry: float
    long_tenor: float
    short_tenor: float
    market_vol: float
    analytic_vol: float
    simulated_vol: float | None
    std_error: float | None
    strike_offset: float = 0.0

    @property
    def model_vol(self) -> float:
        """As simulated, or else analytic."""
        return self.analytic_vol if self.simulated_vol is None else self.simulated_vol


@brief
@dataclass(frozen=True, kw_only=True)
class CapFit:
    """The quoted caps of one maturity and period, in flat vol. Tuples are as in `NodeFit`."""

    maturity: float
    period: float
    forward: float
    strikes: tuple[float, ...]
    market_vols: tuple[float, ...]
    analytic_vols: tuple[float | None, ...]
    simulated_vols: tuple[float | None, ...]
    std_errors: tuple[float | None, ...]
    scored: tuple[bool, ...]
    rms_error: float | None
    max_error: float | None
    flags: tuple[str, ...]


@brief
@dataclass(frozen=True, kw_only=True)
class FitReport(FitViews):
    """Errors are model less market over the scored strikes: of swaptions, spreads and caps apart.

    A polished model's are measured by a simulation of `paths` paths. Without polish they are
    analytic, and `paths` is 0. They are None if no quote is in the grid.

    `polish` is "quick" where that simulation was a warm start's, and a short one has followed the
    move since. It is None in a model that was stored before there was such a choice.
    """

    rms_error: float | None
    max_error: float | None
    paths: int
    nodes: tuple[NodeFit, ...]
    spreads: tuple[SpreadFit, ...] = ()
    spread_rms_error: float | None = None
    spread_max_error: float | None = None
    caps: tuple[CapFit, ...] = ()
    cap_rms_error: float | None = None
    cap_max_error: float | None = None
    polish: PolishKind | None = None


def fitted_vols(fit: NodeFit | CapFit) -> FloatArray:
    """The model's vol at each strike: as simulated, or else analytic, or else NaN."""
    simulated, analytic = np.array([fit.simulated_vols, fit.analytic_vols], dtype=np.float64)
    return np.asarray(np.where(np.isnan(simulated), analytic, simulated))
