"""/v1/markets: market snapshots, kept under the hash of their content."""

from typing import Annotated

from fastapi import APIRouter, File, Response

from sabrlmm.dates import bare_day_notices
from sabrlmm.errors import Notice
from sabrlmm.files import ImportOptions, assemble
from sabrlmm.formulas import build_caps
from sabrlmm.market import build_cube, future_notices
from sabrlmm_service.api.dependencies import HotMarketsDep, OwnerDep, StoreDep
from sabrlmm_service.api.ids import MarketIdDep
from sabrlmm_service.api.pages import PageQueryDep
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import (
    HEAVY,
    LIGHT_REPLY_BYTES,
    Route,
    hand_over,
)
from sabrlmm_service.api.uploads import read_uploads
from sabrlmm_service.schemas.levels import MarketLevels
from sabrlmm_service.schemas.market_import import ImportForm, MarketImported
from sabrlmm_service.schemas.markets import MarketBody, MarketReply, MarketSaved
from sabrlmm_service.schemas.names import MarketPage
from sabrlmm_service.schemas.problems import validated
from sabrlmm_service.store import Store

router = APIRouter(prefix="/markets", tags=["markets"], route_class=Route)


def save_market(store: Store, body: MarketBody, desk: str) -> tuple[MarketSaved, bool]:
    """Check a market and keep it. Returns the reply, and whether the market is new."""
    market = body.to_core()
    warnings = build_cube(market).warnings + build_caps(market).warnings + future_notices(market)
    warnings += bare_day_notices(body.labels()) if market.conventions else ()
    market_id = body.content_id()
    created = store.markets.save(body.content(), market_id, desk)
    return MarketSaved.model_validate({"id": market_id, "warnings": warnings}), created


@router.post(
    "",
    dependencies=HEAVY,
    status_code=201,
    responses={200: {"model": MarketSaved, "description": "Already known"}, **documented(422, 503)},
)
def create_market(
    body: MarketBody, store: StoreDep, owner: OwnerDep, response: Response
) -> MarketSaved:
    """Keep a market. Its id is the hash of its content, whatever the order of keys and nodes."""
    saved, created = save_market(store, body, owner)
    response.status_code = 201 if created else 200
    return saved


@router.post(
    "/import",
    dependencies=HEAVY,
    status_code=201,
    responses={
        200: {"model": MarketImported, "description": "Already known"},
        **documented(413, 422, 503),
    },
)
def import_files(
    form: Annotated[ImportForm, File()], store: StoreDep, owner: OwnerDep, response: Response
) -> MarketImported:
    """Make a market from CSV, xlsx and JSON files, and say how each was read."""
    draft = assemble(read_uploads(form.files), ImportOptions.of(form.options()))
    with draft.traced():
        body = validated(MarketBody.model_validate, draft.content)
        saved, created = save_market(store, body, owner)
    response.status_code = 201 if created else 200
    warnings = draft.warnings([Notice(**each.model_dump()) for each in saved.warnings])
    return MarketImported.model_validate(
        {"id": saved.id, "warnings": warnings, "files": draft.readings()}
    )


@router.get("")
def list_markets(store: StoreDep, query: PageQueryDep) -> MarketPage:
    """Markets, newest first, each with its date and currency."""
    return MarketPage.model_validate(query.page(store, "market"))


@router.get("/{market_id}", response_model_exclude_none=True, responses=documented(404, 503))
def get_market(whole_id: MarketIdDep, store: StoreDep) -> MarketReply:
    """The market's canonical content, which can be posted again."""
    hand_over(store.markets.size(whole_id) > LIGHT_REPLY_BYTES)
    return MarketReply(id=whole_id, market=MarketBody(**store.markets.load(whole_id)))


@router.get("/{market_id}/levels", dependencies=HEAVY, responses=documented(404))
def get_market_levels(whole_id: MarketIdDep, hot_markets: HotMarketsDep) -> MarketLevels:
    """The market as zero rates and normal vols, to look at."""
    return MarketLevels.of(whole_id, hot_markets.get(whole_id))


@router.delete("/{market_id}", status_code=204, responses=documented(404, 409))
def delete_market(
    market_id: str, store: StoreDep, hot_markets: HotMarketsDep, owner: OwnerDep
) -> None:
    """Forget a market of your own that has no name, by its whole id. Its models have copies."""
    store.markets.delete(market_id, owner)
    hot_markets.forget(market_id)
