"""The example requests that /docs shows for models, books, names, prices and jobs. Those that need
a model give the id of the one that the example of POST /v1/models makes, so they run in order."""

import json
from pathlib import Path
from typing import Any

from sabrlmm_service.build import BUILD
from sabrlmm_service.jobs.recipes import Recipe
from sabrlmm_service.schemas.markets import MarketBody
from sabrlmm_service.schemas.models import ModelRequest
from sabrlmm_service.store.formats import FORMAT, content_id

# A reply of each schema, with its lists cut short. api_tests/record_replies.py writes it.
REPLIES_FILE = Path(__file__).with_name("replies.json")

_MARKET = {
    "description": "Made up",
    "discount_curve": {"times": [1, 10], "discount_factors": [0.96, 0.68]},
    "swaption_quotes": [
        {
            "expiry": expiry,
            "tenor": 10 - expiry,
            "vol_type": "normal",
            "strike_offsets": [-0.01, 0, 0.01],
            "vols": vols,
        }
        for expiry, vols in [(2, [0.0099, 0.01, 0.0107]), (5, [0.0093, 0.0095, 0.0101])]
    ],
}
_GRID = {"maturity": 10, "period": 1}
_PARAMETERS = {"vol": 0.009, "skew": 0.5, "vol_of_vol": 0.3, "correlation_decay": 0.05}
_GIVEN = {"grid": {"maturity": 2}, "parameters": _PARAMETERS, "shift": 0.03}
_PAYER = {"side": "payer", "notional": 1_000_000, "strike": 0.04}
_SWAPTION = {"id": "5y x 5y", "type": "swaption", "expiry": "5Y", "tenor": "5Y", **_PAYER}
_BERMUDAN = {
    "id": "10 nc 1",
    "type": "bermudan_swaption",
    "first_exercise": 1,
    "maturity": 10,
    **_PAYER,
}
_BOOK = {"trades": [_SWAPTION, _BERMUDAN]}


def example_ids() -> dict[str, str]:
    """The ids that the example of POST /v1/models leaves behind, by path parameter."""
    recipe = _recipe(grid=_GRID)
    return {
        "market_id": str(recipe.request.market_id),
        "model_id": recipe.model_id,
        "book_id": content_id(_BOOK),
        "name": "example",
    }


def _recipe(**terms: object) -> Recipe:
    market = MarketBody.model_validate(_MARKET)
    request = ModelRequest.model_validate({"market_id": market.content_id(), **terms})
    return Recipe(request=request, market_content=market.content())


def _unsigned(model: Any) -> Any:
    """Without the hash of the sources, which would change the document with every edit."""
    return json.loads(json.dumps(model).replace(BUILD, BUILD.partition("+")[0]))


def example_bodies(model_id: str) -> dict[str, dict[str, Any]]:
    """A body for each schema, by its name."""
    return {
        "ModelRequest": {"market": _MARKET, "grid": _GRID},
        "ModelFile": {"format": FORMAT, "value": _unsigned(_recipe(**_GIVEN).build())},
        "BookRequest": _BOOK,
        "NameRequest": {"model_id": model_id},
        "PriceRequest": {"model_id": model_id, "trades": [_SWAPTION]},
        "JobRequest": {
            "model_id": model_id,
            "trades": [_SWAPTION, _BERMUDAN],
            "simulation": {"paths": 65_536, "seed": 1},
        },
    }
