"""All that the service keeps, in one Redis or Valkey server. `Store` joins the parts: documents,
jobs, names, and the account of free space."""

import redis

from sabrlmm_service.settings import Settings
from sabrlmm_service.store.check import cause_of
from sabrlmm_service.store.connection import PREFIX, connect
from sabrlmm_service.store.documents import Documents
from sabrlmm_service.store.job_lists import JobLists
from sabrlmm_service.store.ledger import Ledger
from sabrlmm_service.store.names import DocumentKind, Names
from sabrlmm_service.store.script import Script
from sabrlmm_service.store.space import Space
from sabrlmm_service.store.summaries import (
    book_summary,
    history_summary,
    market_summary,
    model_summary,
)

__all__ = ["Store"]


class Store:
    def __init__(
        self, settings: Settings, *, patient: bool = False, seconds: float | None = None
    ) -> None:
        self.client = client = connect(settings, patient=patient, seconds=seconds)
        self.script = script = Script(client, settings)
        self.space = Space(client, script, settings)
        self.markets = Documents(client, script, "market", self.space, market_summary)
        self.models = Documents(client, script, "model", self.space, model_summary)
        self.books = Documents(client, script, "book", self.space, book_summary, is_private=True)
        self.histories = Documents(client, script, "history", self.space, history_summary)
        self.documents: dict[DocumentKind, Documents] = {
            "market": self.markets,
            "model": self.models,
            "book": self.books,
            "history": self.histories,
        }
        self.jobs = Ledger(client, script, settings, self.models, self.space)
        self.job_lists = JobLists(client)
        self.names = Names(client, script, self.documents, self.jobs)

    def set_retention(self, *, may_shorten: bool) -> None:
        """Make the periods that this process was given the store's own."""
        self.script("set_retention", may_shorten=may_shorten)

    def require_writable(self) -> None:
        """A server refuses this whenever it would refuse a write, though it changes nothing."""
        self.client.delete(f"{PREFIX}nothing")

    def trouble(self) -> str | None:
        """Why it can take no new work, with the cure."""
        try:
            self.require_writable()
            return self.space.disk_trouble() or self.space.memory_trouble()
        except redis.RedisError as error:
            return self.space.disk_trouble() or cause_of(error)
