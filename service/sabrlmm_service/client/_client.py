"""One method for each thing that a program asks of the service."""

import math
import os
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self
from urllib.parse import quote

import httpx

from sabrlmm.files.library import named_files
from sabrlmm.model import Calibration
from sabrlmm.model.model import LocalVol
from sabrlmm.products import Trade
from sabrlmm.risk import Scenario
from sabrlmm.risk.results import GreekName
from sabrlmm.simulation import Simulation
from sabrlmm_service.client._transport import ServiceError, Transport, error_from
from sabrlmm_service.schemas.jobs import Job, SimulationResult
from sabrlmm_service.schemas.market_import import MarketImported
from sabrlmm_service.schemas.markets import MarketSaved
from sabrlmm_service.schemas.models import Model
from sabrlmm_service.schemas.plain import to_json
from sabrlmm_service.schemas.prices import Prices
from sabrlmm_service.schemas.trades import TradesImported

Json = Mapping[str, Any]
Progress = Callable[[Job], object]

_SECONDS_A_LOOK, _SECONDS_A_WATCHED_LOOK = 30.0, 0.25


class Client:
    """An outage or a full queue is waited out for `retry_seconds`. Failures raise ServiceError."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        retry_seconds: float = 30.0,
    ) -> None:
        self._transport = Transport(url, api_key, retry_seconds)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    def add_market(self, market: Json) -> MarketSaved:
        return MarketSaved(**self._post("/v1/markets", market).json())

    def import_market(self, *paths: str | os.PathLike[str], **options: object) -> MarketImported:
        """A market from files, or a folder of them. `options` are the import form's fields."""
        files = [("files", file) for file in named_files(paths)]
        form = {
            name: to_json(value).decode() if isinstance(value, Mapping) else str(value)
            for name, value in options.items()
            if value is not None
        }
        reply = self._transport.send("POST", "/v1/markets/import", files=files, data=form)
        return MarketImported(**reply.json())

    def import_trades(self, *paths: str | os.PathLike[str]) -> TradesImported:
        """Trades from ORE's portfolio XML, CSV, xlsx or JSON. Look at the reply's `skipped`."""
        files = [("files", file) for file in named_files(paths)]
        reply = self._transport.send("POST", "/v1/trades/import", files=files)
        return TradesImported(**reply.json())

    def calibrate(
        self,
        market: str | Json,
        grid: Json | None = None,
        *,
        local_vol: LocalVol = "cev",
        shift: float | None = None,
        calibration: Calibration | Json | None = None,
        warm_start: str | None = None,
        progress: Progress | None = None,
    ) -> Model:
        """`market` is an id or a body, and `grid` is like `{"maturity": 30, "period": 1}`.

        What `grid` leaves out is chosen from the market.
        """
        terms = {"calibration": calibration, "warm_start": warm_start}
        reply = self._post_model(market, grid, local_vol=local_vol, shift=shift, **terms)
        if reply.status_code != httpx.codes.ACCEPTED:
            return Model(**reply.json())
        job = self.wait(reply.json()["id"], progress=progress)
        return self.get_model(job.model_id).model_copy(update={"cached": False})

    def build_model(
        self,
        market: str | Json,
        grid: Json,
        parameters: Json,
        *,
        local_vol: LocalVol = "cev",
        shift: float | None = None,
    ) -> Model:
        """A model with the given parameters, and no calibration."""
        terms = {"parameters": parameters, "local_vol": local_vol, "shift": shift}
        return Model(**self._post_model(market, grid, **terms).json())

    def get_model(self, model_id: str) -> Model:
        return Model(**self._transport.send("GET", _path("models", model_id)).json())

    def price(
        self,
        model_id: str,
        trades: Sequence[Trade | Json],
        *,
        greeks: Sequence[GreekName] = (),
        hedges: bool = False,
        flows: bool = False,
    ) -> Prices:
        """Analytic prices. A trade that needs simulation has an `error` in its result."""
        body = {"model_id": model_id, "trades": trades, "greeks": greeks, "flows": flows}
        return Prices(**self._post("/v1/price", body | {"hedges": hedges}).json())

    def price_from_market(
        self,
        market_id: str,
        trades: Sequence[Trade | Json],
        *,
        greeks: Sequence[GreekName] = (),
        hedges: bool = False,
        flows: bool = False,
    ) -> Prices:
        """As `price`, straight from a market's curves and quotes, with no calibration."""
        body = {"market_id": market_id, "trades": trades, "greeks": greeks, "flows": flows}
        return Prices(**self._post("/v1/price", body | {"hedges": hedges}).json())

    def submit(
        self,
        model_id: str,
        trades: Sequence[Trade | Json],
        simulation: Simulation | Json | None = None,
        *,
        upper_bound: bool = False,
        greeks: Sequence[GreekName] = (),
        hedges: bool = False,
        book_only: bool = False,
        scenarios: Sequence[Scenario | Json] = (),
        flows: bool = False,
        idempotency_key: str | None = None,
    ) -> Job:
        """Start a simulation. Give your own key to get the same job after your program restarts."""
        body = {"model_id": model_id, "trades": trades, "simulation": simulation or {}}
        extras = {
            "upper_bound": upper_bound,
            "greeks": greeks,
            "hedges": hedges,
            "book_only": book_only,
            "scenarios": scenarios,
            "flows": flows,
        }
        key = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        return Job(**self._post("/v1/jobs", body | extras, key).json())

    def simulate(
        self,
        model_id: str,
        trades: Sequence[Trade | Json],
        simulation: Simulation | Json | None = None,
        *,
        upper_bound: bool = False,
        greeks: Sequence[GreekName] = (),
        hedges: bool = False,
        book_only: bool = False,
        scenarios: Sequence[Scenario | Json] = (),
        flows: bool = False,
        progress: Progress | None = None,
    ) -> SimulationResult:
        """Submit and wait. Ctrl-C cancels the job."""
        job = self.submit(
            model_id,
            trades,
            simulation,
            upper_bound=upper_bound,
            greeks=greeks,
            hedges=hedges,
            book_only=book_only,
            scenarios=scenarios,
            flows=flows,
        )
        try:
            result = self.wait(job.id, progress=progress).result
        except KeyboardInterrupt:
            with suppress(ServiceError):
                self.cancel(job.id)
            raise
        assert isinstance(result, SimulationResult)
        return result

    def get_job(self, job_id: str) -> Job:
        return self._look(job_id, 0.0)

    def wait(
        self, job_id: str, *, timeout: float = math.inf, progress: Progress | None = None
    ) -> Job:
        """The job, once it has succeeded. After `timeout` seconds, TimeoutError: it runs on."""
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

    def cancel(self, job_id: str) -> Job:
        return Job(**self._transport.send("DELETE", _path("jobs", job_id)).json())

    def purge(self, job_id: str) -> Job:
        """Cancel a job if it is unfinished, and have the service forget it and its result."""
        reply = self._transport.send("DELETE", _path("jobs", job_id), params={"purge": True})
        return Job(**reply.json())

    def _look(self, job_id: str, seconds: float) -> Job:
        reply = self._transport.send("GET", _path("jobs", job_id), params={"wait": seconds})
        return Job(**reply.json())

    def _post_model(self, market: str | Json, grid: Json | None, **terms: object) -> httpx.Response:
        source = {"market_id" if isinstance(market, str) else "market": market}
        return self._post("/v1/models?wait=0", {**source, "grid": grid, **terms})

    def _post(self, path: str, body: Json, headers: Json | None = None) -> httpx.Response:
        headers = {"Content-Type": "application/json", **(headers or {})}
        return self._transport.send("POST", path, content=to_json(body), headers=headers)


def _path(resource: str, item_id: str) -> str:
    return f"/v1/{resource}/{quote(item_id, safe='')}"
