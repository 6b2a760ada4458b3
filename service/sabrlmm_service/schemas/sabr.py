"""The bodies of /v1/sabr: single smiles, with no market or model."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from sabrlmm import sabr as core
from sabrlmm.errors import InputError, inside
from sabrlmm.options import Side, VolType
from sabrlmm_service import limits
from sabrlmm_service.schemas.base import Notice, Reply, Schema, example

_Quotes = Annotated[list[float], Field(min_length=1, max_length=limits.QUOTES, fail_fast=True)]
_Alpha = Annotated[float, Field(description="The market's: dF = alpha (F + shift)^beta dW.")]
_Expiry = Annotated[float, Field(description="In years.")]

_POINT = {"forward": 0.04, "expiry": 5}
_HAGAN = _POINT | {"alpha": 0.045, "beta": 0.5, "rho": -0.2, "nu": 0.35}
_QUOTED = _POINT | {
    "vol_type": "normal",
    "strike_offsets": [-0.01, -0.005, 0, 0.005, 0.01],
    "vols": [0.0093, 0.0093, 0.0095, 0.0098, 0.0102],
}


class SmileRequest(Schema):
    model_config = example({"model": "hagan", **_HAGAN, "strikes": [0.03, 0.04, 0.05]})

    model: Literal["hagan", "uncorrelated"]
    forward: float
    expiry: _Expiry
    alpha: _Alpha
    beta: float
    nu: float
    shift: float = 0.0
    strikes: Annotated[list[float], Field(min_length=1, max_length=limits.STRIKES, fail_fast=True)]
    rho: float | None = None
    """For `hagan` only."""
    expansion: VolType | None = None
    """For `hagan` only. Default: lognormal."""

    def to_core(self) -> core.HaganSabr | core.UncorrelatedSabr:
        terms = self.model_dump(exclude={"model", "strikes"}, exclude_none=True)
        if self.model == "hagan":
            if self.rho is None:
                raise InputError("Hagan's model needs a correlation, between -1 and 1", "rho")
            return core.HaganSabr(**terms)
        if terms.pop("rho", 0.0) != 0.0:
            raise InputError("the uncorrelated model has none; see POST /v1/sabr/convert", "rho")
        if self.expansion is not None:
            raise InputError("the uncorrelated model is exact; leave this out", "expansion")
        return core.UncorrelatedSabr.from_alpha(**terms)


class Smile(Reply):
    """Undiscounted prices. A lognormal vol is on forward + shift, and null if there is none."""

    strikes: list[float]
    calls: list[float]
    puts: list[float]
    normal_vols: list[float]
    lognormal_vols: list[float | None]
    warnings: list[Notice]


class HaganSmile(Schema):
    forward: float
    expiry: _Expiry
    alpha: _Alpha
    beta: float
    rho: float
    nu: float
    shift: float = 0.0
    expansion: VolType = "lognormal"

    def to_core(self) -> core.HaganSabr:
        return core.HaganSabr(**self.model_dump())


class QuotedSmile(Schema):
    """Vols at `strikes`, or at `strike_offsets` from the forward."""

    forward: float
    expiry: _Expiry
    vol_type: VolType
    shift: float = 0.0
    """Of lognormal vols."""
    strike_offsets: _Quotes | None = None
    strikes: _Quotes | None = None
    vols: Annotated[list[float | None], Field(max_length=limits.QUOTES, fail_fast=True)]
    """One for each strike; null is a hole."""

    def to_core(self) -> core.QuotedSmile:
        return core.QuotedSmile(**self.model_dump(exclude={"beta"}))


def _kind_of_smile(smile: object) -> str:
    quoted = isinstance(smile, dict) and ("vols" in smile or "vol_type" in smile)
    return "quoted" if quoted or isinstance(smile, QuotedSmile) else "hagan"


_AnySmile = Annotated[
    Annotated[HaganSmile, Tag("hagan")] | Annotated[QuotedSmile, Tag("quoted")],
    Discriminator(_kind_of_smile),
]


class ConvertRequest(Schema):
    model_config = example({"smiles": [_HAGAN, _QUOTED]})

    shift: float | None = None
    """Of the uncorrelated smiles. Default: one that suits them all."""
    smiles: Annotated[list[_AnySmile], Field(min_length=1, max_length=limits.SMILES)]


class SmileToFit(QuotedSmile):
    beta: float | None = None
    """Default: the request's."""


class FitRequest(Schema):
    model_config = example({"beta": 0.5, "smiles": [_QUOTED]})

    beta: float | None = None
    """Held fixed. Give it here, or on each smile."""
    shift: float | None = None
    """Of the fitted smiles. Default: each smile's own, or more where its strikes need it."""
    expansion: VolType = "lognormal"
    smiles: Annotated[list[SmileToFit], Field(min_length=1, max_length=limits.SMILES)]

    def betas(self) -> list[float]:
        betas = []
        for smile in self.smiles:
            beta = self.beta if smile.beta is None else smile.beta
            if beta is None:
                raise InputError("beta is not fitted: give it here, or on each smile", "beta")
            betas.append(beta)
        return betas


def to_smiles(bodies: Sequence[HaganSmile | QuotedSmile]) -> list[Any]:
    smiles = []
    for index, body in enumerate(bodies):
        with inside("smiles", index):
            smiles.append(body.to_core())
    return smiles


class ConvertedSmile(Reply):
    """Parameters, or the `error` that prevented them. Errors are in normal vol."""

    alpha: float | None
    level: float | None
    """alpha (forward + shift)^beta: the normal vol at the forward, at the start."""
    beta: float | None
    nu: float | None
    shift: float | None
    rms_error: float | None
    max_error: float | None
    band_error: float | None
    """The worst within 200 bp and two standard deviations of the forward."""
    atm_error: float | None
    warnings: list[Notice]
    error: str | None


class FittedSmile(ConvertedSmile):
    rho: float | None


class ConvertedSmiles(Reply):
    smiles: list[ConvertedSmile]


class FittedSmiles(Reply):
    smiles: list[FittedSmile]


class ImpliedVolRequest(Schema):
    model_config = example(
        _POINT | {"strike": 0.045, "price": 0.0062, "side": "call", "vol_type": "normal"}
    )

    forward: float
    strike: float
    expiry: _Expiry
    price: float
    """Undiscounted."""
    side: Side
    vol_type: VolType
    shift: float = 0.0


class ImpliedVol(Reply):
    vol: float
