"""Fetches the models, books, histories and earlier jobs that a request names, as the core's
objects. It also rebuilds a job's request from its stored form, upgrading one that an earlier
release wrote."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pydantic_core

from sabrlmm.engine import Marks, Request
from sabrlmm.errors import InputError
from sabrlmm.market import History, Market
from sabrlmm.model import Model
from sabrlmm_service.errors import NotFoundError
from sabrlmm_service.jobs.upgrade import DEFAULTS_MOVED, upgraded
from sabrlmm_service.schemas.books import BookRequest
from sabrlmm_service.schemas.jobs import JobRequest
from sabrlmm_service.store import Store
from sabrlmm_service.store.formats import Document, Stored


def current_request(stored: Stored, market_of: Callable[[str], Market | None]) -> Document:
    """`market_of` finds the market of a model, by its id."""
    request = stored.value
    if stored.format >= DEFAULTS_MOVED:
        return request
    market = market_of(request["model_id"])
    return request | {"trades": [upgraded(trade, market) for trade in request["trades"]]}


class Inputs:
    """`model_of` finds a model by its id, and blames that field if there is none. The caller has
    checked that its desk may see each thing that is asked for."""

    def __init__(self, store: Store, model_of: Callable[[str, str], Model]) -> None:
        self._store, self._model_of = store, model_of

    def find(self, kind: str, whole_id: str, field: str) -> Any:
        """As the core's object."""
        readers = {"model": self._model_of, "book": self._trades, "job": self._marks}
        readers["history"] = self._history
        return readers[kind](whole_id, field)

    def request(self, stored: Stored) -> Request:
        def find(kind: str, whole_id: str, field: str) -> Any:
            return _as_then(self.find(kind, whole_id, field), stored)

        body = self._body(stored, "model_id")
        return body.request(find("model", body.model_id, "model_id"), find)

    def _body(self, stored: Stored, field: str) -> JobRequest:
        return JobRequest(
            **current_request(stored, lambda each: self._model_of(each, field).market)
        )

    def _trades(self, book_id: str, field: str) -> list[Any]:
        self._store.books.touch(book_id)
        return BookRequest(**self._store.books.for_job(book_id, field)).core_trades()

    def _history(self, history_id: str, field: str) -> History:
        return History.from_dict(self._store.histories.for_job(history_id, field))

    def _marks(self, job_id: str, field: str) -> Marks:
        jobs = self._store.jobs
        job = jobs.read(job_id, "kind", "status")
        if (job["kind"], job["status"]) != (b"simulation", b"succeeded"):
            raise InputError("give a simulation that has succeeded; this one has no marks", field)
        try:
            body = self._body(stored := jobs.asked(job_id, ""), field)
        except NotFoundError as error:
            raise NotFoundError(f"that job's inputs are gone ({error.detail})", field) from None
        if stored.value.get("solve"):
            raise InputError(
                "that job solved for a term; give one that priced the trades as they are", field
            )
        if stored.value.get("curves"):
            raise InputError(
                "that job had `curves` of its own; give one that priced on a model's", field
            )
        results = pydantic_core.from_json(jobs.marks(job_id))["results"]
        return Marks(
            source=_as_then(self._model_of(body.model_id, field), stored),
            trades=self._trades(body.book_id, field) if body.book_id else body.core_trades(),
            pvs=[each["pv"] for each in results],
            std_errors=[each["std_error"] for each in results],
        )


def _as_then(found: Any, request: Stored) -> Any:
    """An old job was accepted while any curve was extended by default."""
    if request.format >= DEFAULTS_MOVED or not isinstance(found, Model):
        return found
    return replace(found, market=replace(found.market, extrapolate_curves=True))
