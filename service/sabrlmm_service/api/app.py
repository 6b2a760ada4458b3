"""Builds the FastAPI application from the routes, the middleware and the store. A helper process
gets the same routes, with only the check of keys in front of them."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware

from sabrlmm.market import stored_market
from sabrlmm.model import model_from
from sabrlmm_service import web
from sabrlmm_service.api import (
    books,
    events,
    health,
    histories,
    jobs,
    markets,
    model_files,
    models,
    names,
    prices,
    sabr,
    trades,
)
from sabrlmm_service.api.access import Access
from sabrlmm_service.api.bodies import BodyLimits
from sabrlmm_service.api.helpers import Helpers, LookUps
from sabrlmm_service.api.hot import Hot
from sabrlmm_service.api.metrics import Metrics
from sabrlmm_service.api.openapi import DESCRIPTION, complete_openapi
from sabrlmm_service.api.problems import documented, handle_problems
from sabrlmm_service.api.starting import HoldWhileStarting, Starting
from sabrlmm_service.api.tracing import Tracing
from sabrlmm_service.jobs.intake import Intake
from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store

_V1 = [
    each.router
    for each in (
        sabr,
        markets,
        models,
        model_files,
        books,
        histories,
        names,
        trades,
        prices,
        jobs,
        events,
    )
]


def create_app(
    settings: Settings, starting: Starting | None = None, helpers: Helpers | None = None
) -> FastAPI:
    """Build the API. Nothing touches the store until a request needs it."""
    store, starting = Store(settings), starting or Starting()
    metrics = Metrics(store)
    app = FastAPIOffline(
        title="sabrlmm",
        version=version("sabrlmm"),
        description=DESCRIPTION,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        middleware=[
            Middleware(Tracing, metrics=metrics),
            Middleware(
                CORSMiddleware,
                allow_origins=settings.cors_origins,
                allow_methods=["GET", "POST", "PUT", "DELETE"],
                allow_headers=["Authorization", "Idempotency-Key", "Last-Event-ID", "X-Request-ID"],
                expose_headers=["Content-Disposition", "Location", "Retry-After", "X-Request-ID"],
            ),
            Middleware(Access, settings=settings),
            Middleware(HoldWhileStarting, starting=starting),
            Middleware(BodyLimits, seconds=settings.body_seconds),
            Middleware(health.HeadAsGet),
        ],
    )
    app.state.starting, app.state.is_helper, app.state.trouble = starting, False, None
    _add_v1(app, settings, store, metrics, helpers)
    app.include_router(health.router)
    app.include_router(web.router)
    complete_openapi(app)
    return app


def create_helper_app(settings: Settings) -> FastAPI:
    """The same routes, for requests that the API has let in."""
    app = FastAPI(openapi_url=None, middleware=[Middleware(Access, settings=settings)])
    app.state.is_helper = True
    _add_v1(app, settings, Store(settings), LookUps(), None)
    return app


def _add_v1(
    app: FastAPI,
    settings: Settings,
    store: Store,
    metrics: Metrics | LookUps,
    helpers: Helpers | None,
) -> None:
    def count(hit: bool) -> None:
        metrics.count_look_up("memory", hit=hit)

    app.state.settings, app.state.store, app.state.metrics = settings, store, metrics
    app.state.helpers, app.state.intake = helpers, Intake(store, settings)
    app.state.hot_models = Hot(store.models, model_from, "model_id", count)
    app.state.hot_markets = Hot(store.markets, stored_market, "market_id")
    app.state.closing = False
    handle_problems(app)
    for router in _V1:
        app.include_router(router, prefix="/v1", responses=documented(401, 403, 422, 503))
