"""`Client`, which has a method for each thing that a program can ask of the service. It writes the
requests and parses the replies, and `_transport.py` sends them."""

import math
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote
from weakref import WeakKeyDictionary

import httpx
import numpy as np

from sabrlmm import model as core
from sabrlmm.errors import WrongTypeError
from sabrlmm.files import named_files
from sabrlmm.market import Market, market_to_dict, stored_market
from sabrlmm.model import Calibration, Grid, LocalVol, model_in
from sabrlmm.products import Trade
from sabrlmm.simulation import Simulation
from sabrlmm.views import reporting
from sabrlmm_service.client._sources import (
    Json,
    MarketLike,
    ModelLike,
    grid_terms,
    market_terms,
    recipe_of,
)
from sabrlmm_service.client._transport import ServiceError, Transport, error_from
from sabrlmm_service.schemas.books import Book, BookSaved
from sabrlmm_service.schemas.histories import HistoryImported
from sabrlmm_service.schemas.jobs import Job, SimulationResult
from sabrlmm_service.schemas.market_import import MarketImported
from sabrlmm_service.schemas.markets import MarketSaved
from sabrlmm_service.schemas.models import Model
from sabrlmm_service.schemas.names import BookSummary, MarketSummary, ModelSummary, Name
from sabrlmm_service.schemas.plain import to_json
from sabrlmm_service.schemas.prices import ID_OPTIONS, Prices
from sabrlmm_service.schemas.trades import TradesImported

# True for a bar, or a function that is given the job at each look.
Progress = Callable[[Job], object] | bool

# Trades; or a stored book's id, "@name", or a reply that has its id.
BookLike = Sequence[Trade | Json] | str | BookSaved | BookSummary

_SECONDS_A_LOOK, _SECONDS_A_WATCHED_LOOK = 30.0, 0.25
# The ids of the library's models that came from a service, or have been made in one.
_IDS: WeakKeyDictionary[core.Model, str] = WeakKeyDictionary()
# Two processors may fit the same quotes differently by this share of a vol.
_SAME_FIT = 1e-3


class Client:
    """An outage or a full queue is waited out for `retry_seconds`. Failures raise ServiceError.

    A model or a market may be given as its id, the start of that, "@name", a reply that has its id,
    or the library's own object. With no `api_key`, that of your own `sabrlmm serve` is found.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        retry_seconds: float = 30.0,
    ) -> None:
        self._connect = partial(Transport, url, api_key, retry_seconds)
        self._transport = self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    def add_market(self, market: Market | Json) -> MarketSaved:
        body = market_to_dict(market) if isinstance(market, Market) else market
        return MarketSaved(**self._post("/v1/markets", body).json())

    def get_market(self, market_id: str) -> Market:
        """As the library's own object."""
        return stored_market(self._get(_path("markets", market_id))["market"])

    def import_market(self, *paths: str | os.PathLike[str], **options: object) -> MarketImported:
        """A market from files, or a folder of them. `options` are the import form's fields."""
        return MarketImported(**self._upload("markets", paths, options))

    def import_trades(self, *paths: str | os.PathLike[str], **options: object) -> TradesImported:
        """Trades from ORE's portfolio XML, CSV, xlsx or JSON. Look at the reply's `skipped`."""
        return TradesImported(**self._upload("trades", paths, options))

    def import_history(self, *paths: str | os.PathLike[str], **options: object) -> HistoryImported:
        """Past rates and vols, from tables with a row for each day. Its `id` serves `var`."""
        return HistoryImported(**self._upload("histories", paths, options))

    def correlations(self, history_id: str) -> list[Json]:
        """As that history shows them, for a market's `cms_spread_quotes`."""
        return list(
            self._get(_path("histories", history_id) + "/correlations")["cms_spread_quotes"]
        )

    def _upload(self, kind: str, paths: Sequence[Any], options: Mapping[str, object]) -> Any:
        def text(value: object) -> str:
            if isinstance(value, list | tuple):
                return ",".join(value)
            return to_json(value).decode() if isinstance(value, Mapping) else str(value)

        files = [("files", file) for file in named_files(paths)]
        form = {name: text(value) for name, value in options.items() if value is not None}
        return self._transport.send("POST", f"/v1/{kind}/import", files=files, data=form).json()

    def calibrate(
        self,
        market: MarketLike,
        grid: Grid | Json | None = None,
        *,
        local_vol: LocalVol = "cev",
        shift: float | None = None,
        calibration: Calibration | Json | None = None,
        warm_start: ModelLike | None = None,
        progress: Progress | None = None,
    ) -> Model:
        """`grid` is like `{"maturity": 30, "period": 1}`. What it leaves out is chosen from the
        market."""
        terms = {"grid": grid_terms(grid), "local_vol": local_vol, "shift": shift}
        more = {
            "calibration": calibration,
            "warm_start": self._id_if_given(warm_start, "warm_start"),
        }
        return self._made(market_terms(market, "market") | terms | more, progress)

    def build_model(
        self,
        market: MarketLike,
        grid: Grid | Json,
        parameters: core.Parameters | Json,
        *,
        local_vol: LocalVol = "cev",
        shift: float | None = None,
    ) -> Model:
        """A model with the given parameters, and no calibration."""
        terms = {"grid": grid_terms(grid), "local_vol": local_vol, "shift": shift}
        return self._made(market_terms(market, "market") | terms | {"parameters": parameters}, None)

    def get_model(self, model_id: str) -> Model:
        return self._model(self._get(_path("models", model_id)))

    def import_model(self, path: str | os.PathLike[str]) -> Model:
        """Keep the model that `save` wrote, as it is."""
        file = {"content": Path(path).read_bytes(), "headers": {"Content-Type": "application/json"}}
        return self._model(self._transport.send("POST", "/v1/models/import", **file).json())

    def delete_model(self, model_id: str) -> None:
        self._transport.send("DELETE", _path("models", model_id))

    def delete_market(self, market_id: str) -> None:
        self._transport.send("DELETE", _path("markets", market_id))

    def models(self) -> Iterator[ModelSummary]:
        """Newest first."""
        return (ModelSummary(**each) for each in self._listed("models"))

    def markets(self) -> Iterator[MarketSummary]:
        """Newest first."""
        return (MarketSummary(**each) for each in self._listed("markets"))

    def add_book(self, trades: Sequence[Trade | Json], **options: Any) -> BookSaved:
        """Keep trades. The reply, or its id, then stands wherever they do."""
        return BookSaved(**self._post("/v1/books", {"trades": trades, **options}).json())

    def get_book(self, book_id: str) -> Book:
        return Book(**self._get(_path("books", book_id)))

    def delete_book(self, book_id: str) -> None:
        self._transport.send("DELETE", _path("books", book_id))

    def books(self) -> Iterator[BookSummary]:
        """Your desk's, newest first."""
        return (BookSummary(**each) for each in self._listed("books"))

    def names(self) -> Iterator[Name]:
        return (Name(**each) for each in self._listed("names"))

    def get_name(self, name: str) -> Name:
        return Name(**self._get(_path("names", name)))

    def set_name(
        self,
        name: str,
        model_id: ModelLike | None = None,
        *,
        market_id: MarketLike | None = None,
        book_id: str | BookSaved | None = None,
        job_id: str | Job | None = None,
    ) -> Name:
        """Point a name at a model, a market, a book or a job. "@name" then stands for it."""
        body = {
            "model_id": self._id_if_given(model_id, "model_id"),
            "market_id": None if market_id is None else self._market_id(market_id),
            "book_id": _id_of(book_id),
            "job_id": _id_of(job_id),
        }
        return Name(**self._transport.send("PUT", _path("names", name), json=body).json())

    def delete_name(self, name: str) -> None:
        self._transport.send("DELETE", _path("names", name))

    def price(self, model_id: ModelLike, trades: BookLike | None = None, **options: Any) -> Prices:
        """By formula, with the options of POST /v1/price. A trade with none has an `error`."""
        return Prices(**self._post("/v1/price", self._book(model_id, trades, options)).json())

    def price_from_market(
        self, market_id: MarketLike, trades: BookLike | None = None, **options: Any
    ) -> Prices:
        """As `price`, straight from a market's curves and quotes, with no calibration."""
        body = self._book(None, trades, options | {"market_id": self._market_id(market_id)})
        return Prices(**self._post("/v1/price", body).json())

    def submit(
        self,
        model_id: ModelLike,
        trades: BookLike | None = None,
        simulation: Simulation | Json | None = None,
        *,
        idempotency_key: str | None = None,
        **options: Any,
    ) -> Job:
        """Start a simulation, with the options of POST /v1/jobs. Give your own key to get the same
        job after your program restarts."""
        body = self._book(model_id, trades, options | {"simulation": simulation or {}})
        key = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        return Job(**self._post("/v1/jobs", body, key).json())

    def simulate(
        self,
        model_id: ModelLike,
        trades: BookLike | None = None,
        simulation: Simulation | Json | None = None,
        *,
        progress: Progress | None = None,
        **options: Any,
    ) -> SimulationResult:
        """Submit and wait. Ctrl-C cancels the job."""
        result = self.finish(self.submit(model_id, trades, simulation, **options), progress).result
        assert isinstance(result, SimulationResult)
        return result

    def finish(self, job: Job, progress: Progress | None = None) -> Job:
        """As `wait`, but Ctrl-C cancels the job."""
        try:
            return self.wait(job.id, progress=progress)
        except KeyboardInterrupt:
            with suppress(ServiceError):
                self.cancel(job.id)
            raise

    def get_job(self, job_id: str) -> Job:
        return self._look(job_id, 0.0)

    def wait(
        self, job_id: str, *, timeout: float = math.inf, progress: Progress | None = None
    ) -> Job:
        """The job, once it has succeeded. After `timeout` seconds, TimeoutError: it runs on."""
        if progress is True:
            with reporting(True, "waiting") as report:
                return self.wait(job_id, timeout=timeout, progress=lambda job: report(job.progress))
        deadline = time.monotonic() + timeout
        longest = _SECONDS_A_WATCHED_LOOK if progress else _SECONDS_A_LOOK
        while True:
            job = self._look(job_id, min(longest, max(deadline - time.monotonic(), 0.0)))
            if progress:
                progress(job)
            if job.status == "succeeded":
                return job
            if job.error:
                raise error_from(job.error)
            if job.status == "cancelled":
                raise ServiceError(f"job {job_id} was cancelled")
            if time.monotonic() >= deadline:
                raise TimeoutError(f"job {job_id} is still {job.status}, at {job.progress:.0%}")

    def workbook(self, job_id: str) -> bytes:
        """All the tables of its result, as an xlsx file."""
        return self._transport.send("GET", _path("jobs", job_id), params={"format": "xlsx"}).content

    def cancel(self, job_id: str) -> Job:
        return Job(**self._transport.send("DELETE", _path("jobs", job_id)).json())

    def purge(self, job_id: str) -> Job:
        """Cancel a job if it is unfinished, and have the service forget it and its result."""
        reply = self._transport.send("DELETE", _path("jobs", job_id), params={"purge": True})
        return Job(**reply.json())

    def _look(self, job_id: str, seconds: float) -> Job:
        reply = self._transport.send("GET", _path("jobs", job_id), params={"wait": seconds})
        return Job(**reply.json())

    def _book(self, model: ModelLike | None, trades: object, options: Json) -> Json:
        is_stored = isinstance(trades, str | BookSaved | BookSummary)
        body = {"model_id": model, "book_id" if is_stored else "trades": trades, **options}
        for field, kind in {"model_id": "model", "book_id": "book", **ID_OPTIONS}.items():
            given = body.get(field)
            body[field] = self._id_if_given(given, field) if kind == "model" else _id_of(given)
        return _given(body)

    def _id_if_given(self, model: ModelLike | None, field: str) -> str | None:
        if model is None or isinstance(model, str):
            return model
        if isinstance(model, Model | ModelSummary):
            return model.id
        if not isinstance(model, core.Model):
            detail = "must be a model or its id; `calibrate` makes one from a market"
            raise WrongTypeError(f"this is of type {type(model).__name__}, and {detail}", field)
        if model in _IDS and self._has(_IDS[model]):
            return _IDS[model]
        # Made again from its inputs, it has the id that any equal request gets.
        made = self._made(recipe_of(model), None)
        if not np.allclose(made.parameters.vol, model.parameters.vol, rtol=_SAME_FIT, atol=0.0):
            raise ServiceError(
                "the service fits this model's market a little differently, as after a warm start "
                f"or in another release; give {made.id} to use the service's fit, or save this one "
                "and send it with `import_model`"
            )
        _IDS[model] = made.id
        return made.id

    def _has(self, model_id: str) -> bool:
        try:
            return bool(self._get("/v1/models", prefix=model_id)["models"])
        except ServiceError as error:
            if error.status != httpx.codes.UNAUTHORIZED:
                raise
            return False  # a guest cannot list

    def _market_id(self, market: MarketLike) -> str:
        terms = market_terms(market, "market_id")
        return str(terms.get("market_id") or self.add_market(terms["market"]).id)

    def _made(self, request: Json, progress: Progress | None) -> Model:
        reply = self._post("/v1/models?wait=0", request)
        if reply.status_code != httpx.codes.ACCEPTED:
            return self._model(reply.json())
        job = self.wait(reply.json()["id"], progress=progress)
        return self._model(self._get(_path("models", job.model_id)) | {"cached": False})

    def _model(self, reply: Json) -> Model:
        connect, model_id = self._connect, reply["id"]

        @cache
        def fetch() -> core.Model:
            with closing(connect()) as transport:  # this client may be closed by then
                stored = transport.send("GET", f"/v1/models/{model_id}/file").content
            _IDS[whole := model_in(stored, model_id)] = model_id
            return whole

        model = Model(**reply)
        model._fetch = fetch
        return model

    def _listed(self, resource: str) -> Iterator[Json]:
        page: Json = {}
        while not page or page["next_cursor"]:
            page = self._get(f"/v1/{resource}", **_given({"cursor": page.get("next_cursor")}))
            yield from page[resource]

    def _get(self, path: str, **query: object) -> dict[str, Any]:
        return dict(self._transport.send("GET", path, params=query).json())

    def _post(self, path: str, body: Json, headers: Json | None = None) -> httpx.Response:
        headers = {"Content-Type": "application/json", **(headers or {})}
        return self._transport.send("POST", path, content=to_json(body), headers=headers)


def _given(terms: Json) -> dict[str, Any]:
    return {name: value for name, value in terms.items() if value is not None}


def _id_of(given: Any) -> Any:
    if isinstance(given, SimulationResult | Prices):
        raise WrongTypeError("give the job that `submit` returns, its id or its name", "since")
    return getattr(given, "id", given)


def _path(resource: str, item_id: str) -> str:
    return f"/v1/{resource}/{quote(item_id, safe='')}"
