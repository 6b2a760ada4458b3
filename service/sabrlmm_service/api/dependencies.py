"""What routes are handed. The functions are async only to spare each a trip to a thread."""

from typing import Annotated, cast

from fastapi import Depends, Request

from sabrlmm_service.api.hot_models import HotModels
from sabrlmm_service.api.metrics import Metrics
from sabrlmm_service.jobs.intake import Intake
from sabrlmm_service.store import Store


async def _store(request: Request) -> Store:
    return cast(Store, request.app.state.store)


async def _metrics(request: Request) -> Metrics:
    return cast(Metrics, request.app.state.metrics)


async def _intake(request: Request) -> Intake:
    return cast(Intake, request.app.state.intake)


async def _hot_models(request: Request) -> HotModels:
    return cast(HotModels, request.app.state.hot_models)


IntakeDep = Annotated[Intake, Depends(_intake)]
HotModelsDep = Annotated[HotModels, Depends(_hot_models)]
StoreDep = Annotated[Store, Depends(_store)]
MetricsDep = Annotated[Metrics, Depends(_metrics)]
