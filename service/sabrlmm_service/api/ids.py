"""From "@name" and the starts of ids, to the whole ids that they mean at this moment."""

from typing import Annotated, TypeVar

from fastapi import Depends, Path

from sabrlmm_service.api.dependencies import OwnerDep, StoreDep
from sabrlmm_service.schemas.base import Schema
from sabrlmm_service.schemas.prices import MODEL_OPTIONS
from sabrlmm_service.store import Store
from sabrlmm_service.store.names import DocumentKind

T = TypeVar("T", bound=Schema)

_KINDS: dict[str, DocumentKind] = {
    "market_id": "market",
    "model_id": "model",
    "warm_start": "model",
    **dict.fromkeys(MODEL_OPTIONS, "model"),
}
_Given = Annotated[str, Path(description='An id, a unique start of one, or "@name".')]


def with_whole_ids(store: Store, body: T, desk: str) -> T:
    whole = {
        field: store.names.resolve(kind, given, desk, field)
        for field, kind in _KINDS.items()
        if (given := getattr(body, field, None)) is not None
    }
    return body.model_copy(update=whole)


def _market_id(market_id: _Given, store: StoreDep, owner: OwnerDep) -> str:
    return store.names.resolve("market", market_id, owner)


def _model_id(model_id: _Given, store: StoreDep, owner: OwnerDep) -> str:
    return store.names.resolve("model", model_id, owner)


MarketIdDep = Annotated[str, Depends(_market_id)]
ModelIdDep = Annotated[str, Depends(_model_id)]
