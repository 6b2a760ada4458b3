"""Everything that is kept, in one Redis."""

from sabrlmm_service.settings import Settings
from sabrlmm_service.store.connection import connect
from sabrlmm_service.store.documents import Documents
from sabrlmm_service.store.ledger import Ledger
from sabrlmm_service.store.names import DocumentKind, Names
from sabrlmm_service.store.space import Space
from sabrlmm_service.store.summaries import market_summary, model_summary

__all__ = ["Store"]


class Store:
    def __init__(self, settings: Settings, *, patient: bool = False) -> None:
        self.client = connect(settings, patient=patient)
        self.space = Space(self.client, settings)
        self.markets = Documents(
            self.client, "market", settings.market_days, self.space, market_summary
        )
        self.models = Documents(
            self.client, "model", settings.model_days, self.space, model_summary
        )
        self.documents: dict[DocumentKind, Documents] = {
            "market": self.markets,
            "model": self.models,
        }
        self.names = Names(self.client, self.documents)
        self.jobs = Ledger(self.client, settings, self.models, self.space)
