"""A simulation's stored request, as this release must be asked for the same thing."""

from collections.abc import Callable

from sabrlmm.market import Market
from sabrlmm_service.jobs.upgrade import DEFAULTS_MOVED, upgraded
from sabrlmm_service.store.formats import Document, Stored


def current_request(stored: Stored, market_of: Callable[[str], Market | None]) -> Document:
    """`market_of` finds the market of a model, by its id."""
    request = stored.value
    if stored.format >= DEFAULTS_MOVED:
        return request
    market = market_of(request["model_id"])
    return request | {"trades": [upgraded(trade, market) for trade in request["trades"]]}
