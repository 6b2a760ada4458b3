"""The bodies of /v1/models."""

import os
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, model_validator

from sabrlmm import model as core
from sabrlmm.calibration import choose_grid
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market
from sabrlmm.model import (
    MAX_FINER_KNOTS,
    MAX_RATES,
    LocalVol,
    MappingName,
    Method,
    PolishKind,
    has_origin,
)
from sabrlmm.views import FitViews
from sabrlmm_service.schemas.base import MarketId, ModelId, Notice, Reply, Schema, Time
from sabrlmm_service.schemas.markets import MarketBody
from sabrlmm_service.store.formats import Document

_Row = Annotated[list[float], Field(max_length=MAX_RATES, fail_fast=True)]
_BY_INTERVAL = Field(max_length=MAX_RATES + MAX_FINER_KNOTS, fail_fast=True)
_Table = Annotated[
    float | _Row | Annotated[list[_Row], Field(max_length=MAX_RATES, fail_fast=True)],
    Field(description="A number, a list by rate, or a matrix [period][rate]. Rate 0 starts today."),
]


class Grid(Schema):
    """The model's dates: equal periods up to `maturity`, or the given `dates`."""

    maturity: Time | None = None
    """Default: far enough to hold the market's cap and spread quotes, and its swaptions up to
    30 years."""
    period: Time | None = None
    """Default: 1."""
    dates: Annotated[list[Time], Field(max_length=MAX_RATES + 1, fail_fast=True)] | None = None

    def to_core(self, market: Market) -> core.Grid:
        with inside("grid"):
            if self.dates is not None:
                if self.maturity is not None or self.period is not None:
                    raise InputError("give `dates` alone, or else `maturity` and `period`")
                return core.Grid.from_dates(self.dates, market)
            period = 1.0 if self.period is None else self.period
            if self.maturity is None:
                return choose_grid(market, period)
            return core.Grid.regular(self.maturity, period, market)


class Calibration(Schema):
    method: Method = "global"
    mapping: MappingName = "refined"
    polish: bool = True
    """Refit until the simulation, and not only the closed form, matches the market."""
    correlation_decay: float | _Row | None = None
    """A number or a list by period. If given, it is held fixed."""
    vol_mean_reversion: float | None = None
    """If given, it is held fixed."""
    atm_matrix: bool = True
    """For `coterminal`: go on to fit vols by period to every ATM quote."""
    cap_weight: float = 1.0
    """Multiplies the error in a cap quote, where a swaption's counts 1. At 0, caps are reported
    and not fitted."""
    vol_ceiling: float | None = None
    """That of the model's `parameters`. Default: 6 for a polished global fit, and else none."""

    def to_core(self) -> core.Calibration:
        terms = self.model_dump()
        if isinstance(self.correlation_decay, list):
            terms["correlation_decay"] = tuple(self.correlation_decay)
        with inside("calibration"):
            return core.Calibration(**terms)


_Axis = Annotated[list[float], Field(max_length=64, fail_fast=True)]
_Matrix = Annotated[list[_Axis], Field(max_length=64, fail_fast=True)]
_Cube = Annotated[list[_Matrix], Field(max_length=64, fail_fast=True)]


class _CorrectionTable(Schema):
    expiries: _Axis
    """Years to each row's expiry."""
    tenors: _Axis
    """In years."""
    moneyness: _Axis
    """Strike offsets, in deviations."""


class CmsCorrections(_CorrectionTable):
    convexities: _Matrix
    """Simulated over analytic convexity, as [expiry][tenor]."""
    spreads: Annotated[list[_Cube], Field(max_length=64, fail_fast=True)]
    """Simulated over analytic vol, as [expiry][long tenor][short tenor][moneyness]."""


class Corrections(_CorrectionTable):
    ratios: _Cube
    """Simulated over mapped swaption vol, as [expiry][tenor][moneyness]."""
    cms: CmsCorrections | None = None
    """The same for CMS rates and their spreads."""


class Origin(Schema):
    """What else the model had for which these parameters were fitted."""

    shift: float
    local_vol: LocalVol
    corrections: Corrections | None
    """They keep its formulas in line with its simulation."""


class Refinement(Schema):
    """How a calibrated model's parameters vary inside each period, and its decay between rates.

    Matrices are [interval][rate]. `skew` is added to the period's value; the others multiply it.
    """

    starts: Annotated[list[float], _BY_INTERVAL]
    """Each interval's start, counted in periods: 1.5 is halfway through period 1."""
    vol: Annotated[list[_Row], _BY_INTERVAL]
    skew: Annotated[list[_Row], _BY_INTERVAL]
    vol_of_vol: Annotated[list[_Row], _BY_INTERVAL]
    correlation_decay: Annotated[list[_Row], _BY_INTERVAL]
    origin: Origin | None = None
    """With it, the parameters give their own model's prices again."""


class Parameters(Schema):
    """g, beta and nu, the decay of correlation between rates, and kappa."""

    vol: _Table
    skew: _Table
    vol_of_vol: _Table
    correlation_decay: float | _Row
    """A number or a list by period; 0 is one factor."""
    vol_mean_reversion: float = 0.0
    refinement: Refinement | None = None
    """As a calibrated model gives it."""
    vol_ceiling: float | None = None
    """A rate's vol is at most this many times its g, and less as the rate nears its floor."""


class ModelRequest(Schema):
    """A market and a grid, with settings to calibrate by or parameters to take as they are."""

    market_id: MarketId | None = None
    market: MarketBody | None = None
    grid: Grid | None = None
    """Default: annual rates, as far as the market's quotes call for."""
    local_vol: LocalVol = "cev"
    shift: float | None = None
    """Default: chosen from the market by a calibration. With `parameters`, that of their
    `refinement.origin`, or else 0."""
    calibration: Calibration | None = None
    warm_start: ModelId | None = None
    """An earlier model, by its id or "@name", from whose parameters the calibration starts."""
    parameters: Parameters | None = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.market_id is None) == (self.market is None):
            raise InputError("give either `market_id` or `market`", "market_id")
        for name in ("calibration", "warm_start"):
            if self.parameters is not None and getattr(self, name) is not None:
                raise InputError(f"`parameters` are not calibrated: drop them or `{name}`", name)
        return self


class FullParameters(Reply):
    """Matrices are [period][rate]. Post them back with the same grid and `local_vol`."""

    vol: list[list[float]]
    skew: list[list[float]]
    vol_of_vol: list[list[float]]
    correlation_decay: list[float]
    vol_mean_reversion: float
    refinement: Refinement | None = None
    """With one, the tables above are each period's averages."""
    vol_ceiling: float | None = None


class NodeFit(Reply):
    """One quoted node. Each list of vols runs over its strikes, in normal vol."""

    expiry: float
    tenor: float
    forward: float
    strike_offsets: list[float]
    market_vols: list[float]
    converted_vols: list[float | None]
    """Of the uncorrelated SABR smile fitted to this node alone."""
    analytic_vols: list[float | None]
    simulated_vols: list[float | None]
    std_errors: list[float | None]
    scored: list[bool]
    """Which strikes count towards the errors."""
    rms_error: float | None
    max_error: float | None
    flags: list[str]


class SpreadFit(Reply):
    """One CMS spread quote, in normal vol."""

    expiry: float
    long_tenor: float
    short_tenor: float
    strike_offset: float = 0.0
    """From the spread's mean."""
    market_vol: float
    analytic_vol: float
    simulated_vol: float | None
    std_error: float | None


class CapFit(Reply):
    """The quoted caps of one maturity and period. Lists run over strikes, in flat normal vol."""

    maturity: float
    period: float
    forward: float
    strikes: list[float]
    market_vols: list[float]
    analytic_vols: list[float | None]
    simulated_vols: list[float | None]
    std_errors: list[float | None]
    scored: list[bool]
    rms_error: float | None
    max_error: float | None
    flags: list[str]


class FitReport(Reply, FitViews):
    """Model less market: simulated on `paths` paths if polished, and otherwise analytic."""

    rms_error: float | None
    """Over the swaption quotes of every expiry, within 200 bp and two deviations of the forward."""
    max_error: float | None
    paths: int
    nodes: list[NodeFit]
    spreads: list[SpreadFit]
    spread_rms_error: float | None = None
    spread_max_error: float | None = None
    caps: list[CapFit] = Field(default=[])
    cap_rms_error: float | None = None
    cap_max_error: float | None = None
    polish: PolishKind | None = None
    """It is `quick` if a warm start's long simulation still held, as a short one showed."""


class Model(Reply):
    id: str
    market_id: str
    cached: bool
    """Whether the model was there before this request."""
    grid: Grid
    times: list[float]
    """The grid in years. Rate i runs from times[i] to times[i + 1]."""
    local_vol: LocalVol
    shift: float
    calibration: Calibration | None
    warm_start: str | None
    release: str | None = None
    """The version that made it, and after a plus sign the hash of that one's sources. Null for one
    of release 0.4 or before."""
    parameters: FullParameters
    fit: FitReport | None
    """Null for a model from `parameters`."""
    warnings: list[Notice]
    # A client leaves here the way to fetch the whole model.
    _fetch: Callable[[], core.Model] | None = PrivateAttr(None)

    def to_core(self) -> core.Model:
        """The library's model, with its market. Its functions take this reply as it is, too."""
        if self._fetch is None:
            raise InputError("this reply is not a client's; `Client.get_model` gives one that is")
        return self._fetch()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that the library's `Model.load` reads."""
        self.to_core().save(path)

    def __getstate__(self) -> dict[Any, Any]:
        """A pickle holds the reply alone, and so no key."""
        return super().__getstate__() | {"__pydantic_private__": {"_fetch": None}}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and vars(self) == vars(other)

    @classmethod
    def from_stored(cls, model_id: str, document: Document, *, cached: bool) -> Self:
        fields: dict[str, Any] = document["model"] | document["source"]
        times = document["model"]["grid"]["times"]
        if has_origin(document):
            parameters, origin = fields["parameters"], _origin(fields)
            fields["parameters"] = parameters | {"refinement": parameters["refinement"] | origin}
        return cls.model_validate(fields | {"id": model_id, "cached": cached, "times": times})


def _origin(model: Document) -> Document:
    """As `with_origin` gives it, with no need to build the model."""
    is_refined = (model["calibration"] or {}).get("mapping", "refined") == "refined"
    tables = model["corrections"] if is_refined else None
    tables = tables and {name: each for name, each in tables.items() if name != "quotes"}
    return {
        "origin": {"shift": model["shift"], "local_vol": model["local_vol"], "corrections": tables}
    }
