"""/v1/price: closed-form prices, at once."""

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from sabrlmm.engine import Request, run
from sabrlmm_service.api.csv_export import CSV_REPLY, CsvTable, results_csv
from sabrlmm_service.api.dependencies import (
    HotMarketsDep,
    HotModelsDep,
    OwnerDep,
    SettingsDep,
    StoreDep,
)
from sabrlmm_service.api.ids import with_whole_ids
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import Route, hand_over
from sabrlmm_service.costs import is_light, within_limits
from sabrlmm_service.schemas.derived import results_json
from sabrlmm_service.schemas.prices import PriceRequest, Prices

router = APIRouter(prefix="/price", tags=["prices"], route_class=Route)

# One of these takes little longer to price than to hand to a thread and back.
_QUICK = ("zero_bond", "swap", "swaption")


@router.post("", response_model=Prices, responses=documented(404) | CSV_REPLY)
async def price(
    body: PriceRequest,
    hot_models: HotModelsDep,
    hot_markets: HotMarketsDep,
    settings: SettingsDep,
    store: StoreDep,
    owner: OwnerDep,
    csv: CsvTable,
) -> Response:
    """Price trades by formula, on a model or from a market's quotes.

    A trade that needs simulation gets an `error` that says so.
    """
    quick = (
        len(body.trades) == 1
        and body.trades[0].type in _QUICK
        and not (body.has_measures or body.flows)
    )
    if quick and body.model_id and (model := hot_models.peek(body.model_id)):
        return _priced(body.request(model, hot_models.get), body, csv)

    def checked() -> Response:
        hand_over(body.has_measures)
        own = with_whole_ids(store, body, owner)
        source = hot_models if own.model_id is not None else hot_markets
        request = own.request(source.get(own.model_id or own.market_id or ""), hot_models.get)
        hand_over(not is_light(within_limits(request, settings)))
        return _priced(request, own, csv)

    with body.form_first():
        return await run_in_threadpool(checked)


def _priced(request: Request, body: PriceRequest, csv: str | None) -> Response:
    result = run(request)
    if csv:
        return results_csv(result, csv)
    ids = {"model_id": body.model_id, "market_id": body.market_id, **body.other_models}
    return Response(results_json(Prices, vars(result) | ids), media_type="application/json")
