"""/v1/models: calibrated or given models, kept under the hash of what decides them."""

import redis
from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from sabrlmm.errors import inside
from sabrlmm_service.api.dependencies import HotModelsDep, IntakeDep, MetricsDep, OwnerDep, StoreDep
from sabrlmm_service.api.downloads import CSV_REPLY, WantsCsv, fit_csv
from sabrlmm_service.api.ids import ModelIdDep, with_whole_ids
from sabrlmm_service.api.markets import save_market
from sabrlmm_service.api.pages import PageQueryDep
from sabrlmm_service.api.problems import documented, send_problem
from sabrlmm_service.api.routing import (
    HEAVY,
    LIGHT_REPLY_BYTES,
    LIGHT_STORED_BYTES,
    Route,
    followed_by,
    hand_over,
    to_follow,
)
from sabrlmm_service.api.watching import Wait, wait_for_end
from sabrlmm_service.jobs.recipes import Recipe
from sabrlmm_service.schemas.base import Reply
from sabrlmm_service.schemas.jobs import Job
from sabrlmm_service.schemas.models import Model, ModelRequest
from sabrlmm_service.schemas.names import ModelPage
from sabrlmm_service.store import Store

router = APIRouter(prefix="/models", tags=["models"], route_class=Route)


async def _after_calibration(request: Request, accepted: Response, seconds: float) -> Response:
    store, job_id = request.app.state.store, accepted.headers["location"].rpartition("/")[2]
    await wait_for_end(request, store.jobs, job_id, seconds)

    def conclude() -> Response:
        job = Job.from_stored(job_id, store.jobs.view(job_id))
        if job.status == "succeeded":
            return _model_reply(store, job.model_id, cached=False)
        if job.error is not None and job.error.status < 500:
            return send_problem(job.error)
        return _reply(job, 202, f"/v1/jobs/{job_id}")

    try:
        return await run_in_threadpool(conclude)
    except redis.RedisError:  # the job was accepted, so the reply still says so
        return accepted


@router.post(
    "",
    dependencies=HEAVY,
    status_code=201,
    response_model=Model,
    responses={
        200: {"model": Model, "description": "The model was cached."},
        201: {"description": "The model was made."},
        202: {"model": Job, "description": "Still calibrating; `result.model_id` will name it."},
        **documented(404, 429),
    },
)
@followed_by(_after_calibration)
def create_model(
    body: ModelRequest,
    store: StoreDep,
    intake: IntakeDep,
    metrics: MetricsDep,
    owner: OwnerDep,
    wait: Wait = 30,
) -> Response:
    """Calibrate a model, or build one from `parameters`. Equal requests share one calibration."""
    recipe = _recipe(store, with_whole_ids(store, body, owner), owner)
    cached = store.models.own(recipe.model_id, owner)
    metrics.count_look_up("store", hit=cached)
    if not cached and body.parameters is not None:
        store.models.save(recipe.build(), recipe.model_id, owner)
    elif not cached and (job_id := intake.calibration(recipe, owner)):
        job = Job.from_stored(job_id, store.jobs.view(job_id))
        return to_follow(_reply(job, 202, f"/v1/jobs/{job_id}"), wait)
    return _model_reply(store, recipe.model_id, cached=cached)


@router.get("")
def list_models(store: StoreDep, query: PageQueryDep) -> ModelPage:
    """Models, newest first, each with its market's date and currency, and its fit."""
    return ModelPage.model_validate(query.page(store, "model"))


@router.get("/{model_id}", response_model=Model, responses=documented(404) | CSV_REPLY)
def get_model(whole_id: ModelIdDep, store: StoreDep, csv: WantsCsv) -> Model | Response:
    """A model's parameters and its fit. As CSV, the fit report."""
    hand_over(store.models.size(whole_id) > (LIGHT_REPLY_BYTES if csv else LIGHT_STORED_BYTES))
    model = Model.from_stored(whole_id, store.models.load(whole_id), cached=True)
    return fit_csv(model.fit) if csv else model


@router.delete("/{model_id}", status_code=204, responses=documented(404, 409))
def delete_model(model_id: str, store: StoreDep, hot_models: HotModelsDep, owner: OwnerDep) -> None:
    """Forget a model of your own that has no name, by its whole id. Its jobs still finish."""
    store.models.delete(model_id, owner)
    hot_models.forget(model_id)


def _recipe(store: Store, body: ModelRequest, desk: str) -> Recipe:
    if body.market is not None:
        with inside("market"):
            saved, _ = save_market(store, body.market, desk)
        body = body.model_copy(update={"market_id": saved.id, "market": None})
    return Recipe(request=body, market_content=store.markets.load(str(body.market_id), "market_id"))


def _model_reply(store: Store, model_id: str, *, cached: bool) -> Response:
    model = Model.from_stored(model_id, store.models.load(model_id), cached=cached)
    return _reply(model, 200 if cached else 201, f"/v1/models/{model_id}")


def _reply(body: Reply, status: int, location: str) -> Response:
    return Response(body.model_dump_json(), status, {"Location": location}, "application/json")
