"""/v1/trades: term sheets from files."""

from typing import Annotated

from fastapi import APIRouter, File, UploadFile

from sabrlmm_service import limits
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.uploads import read_uploads
from sabrlmm_service.importers.trades import import_trades as read_trades
from sabrlmm_service.schemas.trades import TradesImported

router = APIRouter(prefix="/trades", tags=["trades"])


@router.post("/import", response_model_exclude_unset=True, responses=documented(413))
def import_trades(files: Annotated[list[UploadFile], File()]) -> TradesImported:
    """Read trades from ORE's portfolio XML, CSV, xlsx or JSON. Nothing is kept.

    A trade with a term that is not handled is skipped by name, and never returned without it.
    """
    return read_trades(read_uploads(files, limits.TRADE_FILES))
