"""What routes are handed. The functions are async only to spare each a trip to a thread."""

from typing import Annotated, cast

from fastapi import Depends, Request

from sabrlmm_service.api.metrics import Metrics
from sabrlmm_service.store import Store


async def _store(request: Request) -> Store:
    return cast(Store, request.app.state.store)


async def _metrics(request: Request) -> Metrics:
    return cast(Metrics, request.app.state.metrics)


StoreDep = Annotated[Store, Depends(_store)]
MetricsDep = Annotated[Metrics, Depends(_metrics)]
