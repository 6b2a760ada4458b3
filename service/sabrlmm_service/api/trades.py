"""/v1/trades: term sheets from files, and from earlier releases."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, File
from pydantic import TypeAdapter

from sabrlmm import files as core
from sabrlmm.errors import InputError
from sabrlmm_service import limits
from sabrlmm_service.api.dependencies import HotModelsDep, OwnerDep, StoreDep
from sabrlmm_service.api.ids import with_whole_ids
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import (
    HEAVY,
    Route,
)
from sabrlmm_service.api.uploads import read_uploads
from sabrlmm_service.errors import TooLargeError
from sabrlmm_service.jobs.upgrade import upgraded
from sabrlmm_service.schemas.market_import import TradesForm
from sabrlmm_service.schemas.plain import to_json
from sabrlmm_service.schemas.problems import validated
from sabrlmm_service.schemas.trades import Trade, TradesImported, TradesUpgraded, UpgradeRequest

router = APIRouter(prefix="/trades", tags=["trades"], route_class=Route)

_TRADE = TypeAdapter(Trade)


@router.post(
    "/import", dependencies=HEAVY, response_model_exclude_unset=True, responses=documented(413)
)
def import_trades(form: Annotated[TradesForm, File()]) -> TradesImported:
    """Read trades from ORE's portfolio XML, CSV, xlsx or JSON. Nothing is kept.

    A fault in a table refuses its file, and names the row, unless `on_error` is `skip`. One of
    ORE's trades with a term that is not handled is skipped by name, and never returned without it.
    """
    imported = core.import_trades(*read_uploads(form.files), **form.options())
    if len(imported.trades) + len(imported.skipped) > limits.TRADES:
        raise TooLargeError(f"send {limits.TRADES:,} trades at most", "files")
    bodies, skipped = [], list[Any](imported.skipped)
    for trade, place in zip(json.loads(to_json(imported.trades)), imported.places, strict=True):
        try:
            bodies.append(validated(_TRADE.validate_python, trade))
        except InputError as error:  # it is past one of the service's limits
            if form.options().get("on_error") != "skip":
                raise InputError(f"{place}: {error}", "files") from None
            skipped.append({"id": trade.get("id"), "detail": f"{place}: {error}"})
    return TradesImported.model_validate(
        {"trades": bodies, "skipped": skipped, "warnings": imported.warnings}
    )


@router.post("/upgrade", dependencies=HEAVY, responses=documented(404))
def upgrade_trades(
    body: UpgradeRequest, store: StoreDep, hot_models: HotModelsDep, owner: OwnerDep
) -> TradesUpgraded:
    """Write out each default that has moved since release 0.4, so trades keep their meaning."""
    model_id = with_whole_ids(store, body, owner).model_id
    market = hot_models.get(model_id).market if model_id else None
    return TradesUpgraded(trades=[upgraded(trade, market) for trade in body.trades])
