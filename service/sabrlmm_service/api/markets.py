"""/v1/markets: market snapshots, kept under the hash of their content."""

from typing import Annotated

from fastapi import APIRouter, File, Response

from sabrlmm.analytic.cap_quotes import build_caps
from sabrlmm.dates.times import bare_day_notices
from sabrlmm.market.cube import build_cube
from sabrlmm_service.api.dependencies import StoreDep
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.uploads import read_uploads
from sabrlmm_service.importers import import_market
from sabrlmm_service.schemas.base import Notice
from sabrlmm_service.schemas.market_import import ImportForm, MarketImported
from sabrlmm_service.schemas.markets import MarketBody, MarketReply, MarketSaved
from sabrlmm_service.store import Store

router = APIRouter(prefix="/markets", tags=["markets"])


def save_market(store: Store, body: MarketBody) -> tuple[MarketSaved, bool]:
    """Check a market and keep it. Returns the reply, and whether the market is new."""
    market = body.to_core()
    warnings = build_cube(market).warnings + build_caps(market).warnings
    warnings += bare_day_notices(body.labels()) if market.conventions else ()
    market_id, created = store.markets.save(body.content(), body.content_id())
    return MarketSaved.model_validate({"id": market_id, "warnings": warnings}), created


@router.post(
    "",
    status_code=201,
    responses={200: {"model": MarketSaved, "description": "Already known"}, **documented(422, 503)},
)
def create_market(body: MarketBody, store: StoreDep, response: Response) -> MarketSaved:
    """Keep a market. Its id is the hash of its content, whatever the order of keys and nodes."""
    saved, created = save_market(store, body)
    response.status_code = 201 if created else 200
    return saved


@router.post(
    "/import",
    status_code=201,
    responses={
        200: {"model": MarketImported, "description": "Already known"},
        **documented(413, 422, 503),
    },
)
def import_files(
    form: Annotated[ImportForm, File()], store: StoreDep, response: Response
) -> MarketImported:
    """Make a market from CSV and xlsx files, and say how each was read."""
    imported = import_market(read_uploads(form.files), form)
    with imported.traced():
        saved, created = save_market(store, imported.body())
    response.status_code = 201 if created else 200
    warnings = [*map(Notice.model_validate, imported.warnings()), *saved.warnings]
    return MarketImported(id=saved.id, warnings=warnings, files=imported.readings())


@router.get("/{market_id}", response_model_exclude_none=True, responses=documented(404, 503))
def get_market(market_id: str, store: StoreDep) -> MarketReply:
    """The market's canonical content, which can be posted again."""
    return MarketReply(id=market_id, market=MarketBody(**store.markets.load(market_id)))
