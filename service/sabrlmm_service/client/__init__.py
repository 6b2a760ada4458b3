"""A typed client for the service.

Trades, settings and scenarios are the core's own classes, or mappings as the API spells them.
"""

from sabrlmm_service.client._client import Client
from sabrlmm_service.client._transport import ServiceError
from sabrlmm_service.schemas.books import Book, BookSaved
from sabrlmm_service.schemas.jobs import Job, SimulationResult
from sabrlmm_service.schemas.market_import import MarketImported
from sabrlmm_service.schemas.markets import MarketSaved
from sabrlmm_service.schemas.models import Model
from sabrlmm_service.schemas.names import BookSummary, MarketSummary, ModelSummary, Name
from sabrlmm_service.schemas.prices import Prices
from sabrlmm_service.schemas.trades import TradesImported

__all__ = [
    "Book",
    "BookSaved",
    "BookSummary",
    "Client",
    "Job",
    "MarketImported",
    "MarketSaved",
    "MarketSummary",
    "Model",
    "ModelSummary",
    "Name",
    "Prices",
    "ServiceError",
    "SimulationResult",
    "TradesImported",
]
