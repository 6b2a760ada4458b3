"""/v1/price: closed-form prices, at once."""

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from sabrlmm.engine import Request, run
from sabrlmm_service.api.dependencies import (
    HotMarketsDep,
    HotModelsDep,
    OwnerDep,
    SettingsDep,
    StoreDep,
)
from sabrlmm_service.api.downloads import RESULT_REPLY, Download, results_file
from sabrlmm_service.api.ids import with_whole_ids
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import Route, hand_over
from sabrlmm_service.build import BUILD
from sabrlmm_service.costs import is_light, within_limits
from sabrlmm_service.jobs.stored_requests import Inputs
from sabrlmm_service.schemas.derived import results_json
from sabrlmm_service.schemas.prices import ID_OPTIONS, PriceRequest, Prices

router = APIRouter(prefix="/price", tags=["prices"], route_class=Route)

# One of these takes little longer to price than to hand to a thread and back.
_QUICK = ("zero_bond", "swap", "swaption")


@router.post("", response_model=Prices, responses=documented(404) | RESULT_REPLY)
async def price(
    body: PriceRequest,
    hot_models: HotModelsDep,
    hot_markets: HotMarketsDep,
    settings: SettingsDep,
    store: StoreDep,
    owner: OwnerDep,
    table: Download,
) -> Response:
    """Price trades by formula, on a model or from a market's quotes.

    A trade that needs simulation gets an `error` that says so.
    """
    quick = (
        len(body.trades) == 1
        and body.trades[0].type in _QUICK
        and not (body.has_measures or body.flows)
    )
    find = Inputs(store, hot_models.get).find
    if quick and body.model_id and (model := hot_models.peek(body.model_id)):
        return _priced(body.request(model, find), body, table)

    def checked() -> Response:
        hand_over(body.has_measures or body.book_id is not None)
        own = with_whole_ids(store, body, owner)
        source = hot_models if own.model_id is not None else hot_markets
        request = own.request(source.get(own.model_id or own.market_id or ""), find)
        hand_over(not is_light(within_limits(request, settings)))
        return _priced(request, own, table)

    with body.form_first():
        return await run_in_threadpool(checked)


def _priced(request: Request, body: PriceRequest, table: str | None) -> Response:
    result = run(request)
    ids = {
        "model_id": body.model_id,
        "market_id": body.market_id,
        "book_id": body.book_id,
        **{name: given for name in ID_OPTIONS if (given := getattr(body, name, None))},
    }
    if table:
        return results_file(result, table, {"release": BUILD, **ids})
    return Response(results_json(Prices, vars(result) | ids), media_type="application/json")
