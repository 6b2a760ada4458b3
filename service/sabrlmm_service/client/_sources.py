"""Turns a market, a grid or a model into the fields of a request, whether the caller holds its id,
a reply, a mapping or the library's own object."""

from collections.abc import Mapping
from typing import Any

from sabrlmm import model as core
from sabrlmm.errors import WrongTypeError
from sabrlmm.market import Market, market_to_dict
from sabrlmm_service.schemas.markets import MarketSaved
from sabrlmm_service.schemas.models import Model

Json = Mapping[str, Any]
# An id, the start of one or "@name"; a reply that has an id; or the library's own object.
ModelLike = str | Model | core.Model
MarketLike = str | MarketSaved | Market | Json


def market_terms(market: MarketLike, field: str) -> dict[str, Any]:
    """Its `market_id`, or else its body as `market`."""
    if isinstance(market, str | MarketSaved):
        return {"market_id": market if isinstance(market, str) else market.id}
    if isinstance(market, Market | Mapping):
        return {"market": market_to_dict(market) if isinstance(market, Market) else market}
    detail = "must be a market's id, a Market or a mapping; `import_market` reads files"
    raise WrongTypeError(f"this is of type {type(market).__name__}, and {detail}", field)


def grid_terms(grid: core.Grid | Json | None) -> Json | None:
    return {"dates": grid.times} if isinstance(grid, core.Grid) else grid


def recipe_of(model: core.Model) -> dict[str, Any]:
    """The request that makes the same model in the service."""
    terms = {"local_vol": model.local_vol, "shift": model.shift, "grid": grid_terms(model.grid)}
    made = (
        {"calibration": model.calibration}
        if model.calibration
        else {"parameters": model.parameters}
    )
    return market_terms(model.market, "model_id") | terms | made
