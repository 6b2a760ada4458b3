"""/v1/price: closed-form prices, at once."""

from collections.abc import Sequence
from typing import Any

import pydantic_core
from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from sabrlmm import analytic
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.risk import analytic_risk
from sabrlmm_service.api.csv_export import CSV_REPLY, CsvTable, Table, results_csv
from sabrlmm_service.api.dependencies import HotMarketsDep, HotModelsDep, SettingsDep
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import (
    Route,
    hand_over,
)
from sabrlmm_service.costs import price_cost
from sabrlmm_service.schemas.prices import PriceRequest, Prices, results_json, with_risk
from sabrlmm_service.schemas.trades import to_trades

router = APIRouter(prefix="/price", tags=["prices"], route_class=Route)

# One of these takes little longer to price than to hand to a thread and back.
_QUICK = ("zero_bond", "swap", "swaption")


@router.post("", response_model=Prices, responses=documented(404) | CSV_REPLY)
async def price(
    body: PriceRequest,
    hot_models: HotModelsDep,
    hot_markets: HotMarketsDep,
    settings: SettingsDep,
    csv: CsvTable,
) -> Response:
    """Price trades by formula, on a model or from a market's quotes.

    A trade that needs simulation gets an `error` that says so.
    """
    extras = body.greeks or body.hedges or body.flows
    quick = len(body.trades) == 1 and body.trades[0].type in _QUICK and not extras
    if quick and body.model_id and (model := hot_models.peek(body.model_id)):
        return _priced(model, to_trades(body.trades), body, csv)

    def checked() -> Response:
        hand_over(bool(body.greeks or body.hedges))
        source = hot_models if body.model_id is not None else hot_markets
        model = source.get(body.model_id or body.market_id or "")
        cost = price_cost(model, body, settings)
        hand_over(not cost.is_light)
        return _priced(model, cost.trades, body, csv)

    return await run_in_threadpool(checked)


def _priced(
    model: Model | Market, trades: Sequence[Trade], body: PriceRequest, csv: Table | None
) -> Response:
    reply: dict[str, Any] = {"results": analytic.price(model, trades, flows=body.flows)}
    if body.greeks or body.hedges:
        risk = analytic_risk(model, trades, body.greeks, hedges=body.hedges)
        reply = with_risk(reply["results"], risk) | {"warnings": risk.warnings}
    text = results_json(Prices, reply)
    if csv:
        return results_csv(pydantic_core.from_json(text), csv)
    return Response(text, media_type="application/json")
