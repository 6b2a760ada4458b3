"""The FastAPI dependencies through which a route gets the store, the settings, the caches and the
caller's desk. They are async only because FastAPI would run a plain function in a thread."""

from typing import Annotated, cast

from fastapi import Depends, Request

from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm_service.api.hot import Hot
from sabrlmm_service.api.metrics import Metrics
from sabrlmm_service.jobs.intake import Intake
from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store


async def _store(request: Request) -> Store:
    return cast(Store, request.app.state.store)


async def _metrics(request: Request) -> Metrics:
    return cast(Metrics, request.app.state.metrics)


async def _intake(request: Request) -> Intake:
    return cast(Intake, request.app.state.intake)


async def _hot_models(request: Request) -> Hot[Model]:
    return cast(Hot[Model], request.app.state.hot_models)


async def _hot_markets(request: Request) -> Hot[Market]:
    return cast(Hot[Market], request.app.state.hot_markets)


async def _settings(request: Request) -> Settings:
    return cast(Settings, request.app.state.settings)


async def _owner(request: Request) -> str:
    return cast(str, request.scope["owner"])


OwnerDep = Annotated[str, Depends(_owner)]
SettingsDep = Annotated[Settings, Depends(_settings)]
IntakeDep = Annotated[Intake, Depends(_intake)]
HotModelsDep = Annotated[Hot[Model], Depends(_hot_models)]
HotMarketsDep = Annotated[Hot[Market], Depends(_hot_markets)]
StoreDep = Annotated[Store, Depends(_store)]
MetricsDep = Annotated[Metrics, Depends(_metrics)]
