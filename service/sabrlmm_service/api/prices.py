"""/v1/price: closed-form prices, at once."""

from typing import Any

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from sabrlmm import analytic
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.risk import analytic_risk
from sabrlmm_service.api.csv_export import CSV_REPLY, CsvTable, Table, results_csv
from sabrlmm_service.api.dependencies import HotMarketsDep, HotModelsDep
from sabrlmm_service.api.problems import documented
from sabrlmm_service.schemas.prices import PriceRequest, Prices, with_risk
from sabrlmm_service.schemas.trades import to_trades

router = APIRouter(prefix="/price", tags=["prices"])

# One of these takes little longer to price than to hand to a thread and back.
_QUICK = ("zero_bond", "swap", "swaption")


@router.post("", response_model=Prices, responses=documented(404) | CSV_REPLY)
async def price(
    body: PriceRequest, hot_models: HotModelsDep, hot_markets: HotMarketsDep, csv: CsvTable
) -> Response:
    """Price trades by formula, on a model or from a market's quotes.

    A trade that needs simulation gets an `error` that says so.
    """
    if (model_id := body.model_id) is None:
        market_id = str(body.market_id)
        return await run_in_threadpool(lambda: _priced(hot_markets.get(market_id), body, csv))
    extras = body.greeks or body.hedges or body.flows
    quick = len(body.trades) == 1 and body.trades[0].type in _QUICK and not extras
    if quick and (model := hot_models.peek(model_id)):
        return _priced(model, body, csv)
    return await run_in_threadpool(lambda: _priced(hot_models.get(model_id), body, csv))


def _priced(model: Model | Market, body: PriceRequest, csv: Table | None) -> Response:
    trades = to_trades(body.trades)
    reply: dict[str, Any] = {"results": analytic.price(model, trades, flows=body.flows)}
    if body.greeks or body.hedges:
        risk = analytic_risk(model, trades, body.greeks, hedges=body.hedges)
        reply = with_risk(reply["results"], risk) | {"warnings": risk.warnings}
    prices = Prices.model_validate(reply)
    if csv:
        return results_csv(prices, csv)
    return Response(prices.model_dump_json(), media_type="application/json")
