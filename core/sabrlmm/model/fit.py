"""How a model was calibrated, and how well it fits. All vols and errors are normal vols."""

from dataclasses import dataclass
from typing import Literal, get_args

from sabrlmm.errors import InputError
from sabrlmm.model.mapping import MappingName
from sabrlmm.model.parameters import check_range

Method = Literal["global", "coterminal", "bootstrap"]


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Calibration settings. A given `correlation_decay` or `vol_mean_reversion` is held fixed.

    `atm_matrix` is the co-terminal method's second step: g by period, fitted to every ATM quote.
    """

    method: Method = "global"
    mapping: MappingName = "refined"
    polish: bool = True
    correlation_decay: float | tuple[float, ...] | None = None
    vol_mean_reversion: float | None = None
    atm_matrix: bool = True

    def __post_init__(self) -> None:
        for name, choices in (("method", Method), ("mapping", MappingName)):
            if getattr(self, name) not in get_args(choices):
                raise InputError(f"use one of {', '.join(get_args(choices))}", name)
        for name in ("correlation_decay", "vol_mean_reversion"):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name))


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
    """One ATM CMS spread quote."""

    expiry: float
    long_tenor: float
    short_tenor: float
    market_vol: float
    analytic_vol: float
    simulated_vol: float | None
    std_error: float | None


@dataclass(frozen=True, kw_only=True)
class FitReport:
    """Errors are model less market over the scored strikes.

    A polished model's are measured by simulation, on `paths` paths that the polish did not see.
    Without polish they are analytic, and `paths` is 0. They are None if no quote is in the grid.
    """

    rms_error: float | None
    max_error: float | None
    paths: int
    nodes: tuple[NodeFit, ...]
    spreads: tuple[SpreadFit, ...] = ()
