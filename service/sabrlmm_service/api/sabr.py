"""/v1/sabr: one smile's prices, conversions, fits and implied vols. None of it needs the store."""

from fastapi import APIRouter

from sabrlmm import options, sabr
from sabrlmm_service.api.routing import (
    Route,
)
from sabrlmm_service.schemas.sabr import (
    ConvertedSmiles,
    ConvertRequest,
    FitRequest,
    FittedSmiles,
    ImpliedVol,
    ImpliedVolRequest,
    Smile,
    SmileRequest,
    to_smiles,
)

router = APIRouter(prefix="/sabr", tags=["sabr"], route_class=Route)


@router.post("/smile")
def smile(body: SmileRequest) -> Smile:
    """Prices and vols from Hagan's expansion, or from the exact uncorrelated formula."""
    return Smile.model_validate(sabr.tabulate_smile(body.to_core(), body.strikes))


@router.post("/convert")
def convert_smiles(body: ConvertRequest) -> ConvertedSmiles:
    """Uncorrelated SABR parameters from Hagan parameters or from quotes."""
    fits = sabr.convert_smiles(to_smiles(body.smiles), shift=body.shift)
    return ConvertedSmiles.model_validate({"smiles": fits})


@router.post("/fit")
def fit_smiles(body: FitRequest) -> FittedSmiles:
    """Hagan's alpha, rho and nu from quotes, with beta given."""
    smiles = to_smiles(body.smiles)
    fits = sabr.fit_hagan(smiles, beta=body.betas(), shift=body.shift, expansion=body.expansion)
    return FittedSmiles.model_validate({"smiles": fits})


@router.post("/implied-vol")
def implied_vol(body: ImpliedVolRequest) -> ImpliedVol:
    """The Bachelier or shifted Black vol that gives a price."""
    return ImpliedVol(vol=float(options.implied_vol(**body.model_dump())))
