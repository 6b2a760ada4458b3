"""/v1/price: closed-form prices, at once."""

import math
from collections.abc import Sequence
from typing import Any

import pydantic_core
from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from sabrlmm import analytic
from sabrlmm.errors import Notice, inside
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.risk.analytic import priced_with_risk
from sabrlmm.risk.solving.solver import Solver
from sabrlmm_service.api.csv_export import CSV_REPLY, CsvTable, Table, results_csv
from sabrlmm_service.api.dependencies import (
    HotMarketsDep,
    HotModelsDep,
    OwnerDep,
    SettingsDep,
    StoreDep,
)
from sabrlmm_service.api.ids import with_whole_ids
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import (
    Route,
    hand_over,
)
from sabrlmm_service.costs.price import price_cost
from sabrlmm_service.schemas.prices import PriceRequest, Prices, results_json
from sabrlmm_service.schemas.trades import to_trades

router = APIRouter(prefix="/price", tags=["prices"], route_class=Route)

# One of these takes little longer to price than to hand to a thread and back.
_QUICK = ("zero_bond", "swap", "swaption")
_SOURCES = ("model_id", "market_id", "explain_from")
_NO_TOTAL = Notice(code="no_total", detail="a trade has no price, so the book has no `total`")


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
    is_heavy = body.greeks or body.hedges or body.solve or body.explain_from is not None
    quick = len(body.trades) == 1 and body.trades[0].type in _QUICK and not (is_heavy or body.flows)
    if quick and body.model_id and (model := hot_models.peek(body.model_id)):
        return _priced(model, None, to_trades(body.trades), body, csv)

    def checked() -> Response:
        hand_over(bool(is_heavy))
        own = with_whole_ids(store, body, owner)
        source = hot_models if own.model_id is not None else hot_markets
        model = source.get(own.model_id or own.market_id or "")
        earlier = hot_models.earlier(own.explain_from)
        cost = price_cost(model, own, settings)
        hand_over(not cost.is_light)
        return _priced(model, earlier, cost.trades, own, csv)

    return await run_in_threadpool(checked)


def _priced(
    model: Model | Market,
    earlier: Model | None,
    trades: Sequence[Trade],
    body: PriceRequest,
    csv: Table | None,
) -> Response:
    reply: dict[str, Any] = {name: getattr(body, name) for name in _SOURCES} | {"warnings": ()}
    if body.solve:
        with inside("solve"):
            solve = body.solve.to_core()
        reply["solved"] = solved = Solver(model, trades, solve).by_formula()
        trades = solved.trades
    today: Any = trades
    risk = None
    if body.greeks or body.hedges or earlier:
        today, risk = priced_with_risk(
            model, trades, body.greeks, hedges=body.hedges, explain_from=earlier
        )
    reply["results"] = prices = analytic.price(model, today, flows=body.flows)
    if risk:
        reply["results"] = [vars(p) | vars(own) for p, own in zip(prices, risk.trades, strict=True)]
        reply |= {"book": risk.book, "warnings": risk.warnings}
    if any(each.error for each in prices):
        reply["warnings"] += (_NO_TOTAL,) * (len(prices) > 1)
    else:
        reply["total"] = {"pv": math.fsum(each.pv or 0.0 for each in prices), "std_error": None}
    text = results_json(Prices, reply)
    if csv:
        return results_csv(pydantic_core.from_json(text), csv)
    return Response(text, media_type="application/json")
