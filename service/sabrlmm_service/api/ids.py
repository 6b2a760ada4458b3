"""Replaces each "@name" or shortened id in a request with the whole id that it stands for now. A
job stores the whole ids, so a name that moves later does not change it."""

from typing import Annotated, TypeVar

from fastapi import Depends, Path

from sabrlmm_service.api.dependencies import OwnerDep, StoreDep
from sabrlmm_service.schemas.base import FieldPath, Schema
from sabrlmm_service.schemas.prices import NAMING
from sabrlmm_service.store import Store
from sabrlmm_service.store.names import NameKind

T = TypeVar("T", bound=Schema)

_KINDS: dict[FieldPath, NameKind] = {
    ("market_id",): "market",
    ("model_id",): "model",
    ("warm_start",): "model",
    ("book_id",): "book",
    **NAMING,
}
_Given = Annotated[str, Path(description='An id, a unique start of one, or "@name".')]


def with_whole_ids(store: Store, body: T, desk: str) -> T:
    for path, kind in _KINDS.items():
        if (given := body.at(path)) is None:
            continue
        whole_id = store.names.resolve(kind, given, desk, *path)
        # What an option names is read as a worker reads it, which still finds a deleted document.
        if path in NAMING and kind != "job" and not store.documents[kind].touch(whole_id):
            raise store.documents[kind].not_found(*path)
        body = body.replaced(path, whole_id)
    return body


def _market_id(market_id: _Given, store: StoreDep, owner: OwnerDep) -> str:
    return store.names.resolve("market", market_id, owner)


def _model_id(model_id: _Given, store: StoreDep, owner: OwnerDep) -> str:
    return store.names.resolve("model", model_id, owner)


def _book_id(book_id: _Given, store: StoreDep, owner: OwnerDep) -> str:
    return store.names.resolve("book", book_id, owner)


def _history_id(
    history_id: Annotated[str, Path(description="An id, or a unique start of one.")],
    store: StoreDep,
    owner: OwnerDep,
) -> str:
    return store.names.resolve("history", history_id, owner)


def _job_id(
    job_id: Annotated[str, Path(description='Its id, or "@name".')],
    store: StoreDep,
    owner: OwnerDep,
) -> str:
    return store.names.resolve("job", job_id, owner) if job_id.startswith("@") else job_id


BookIdDep = Annotated[str, Depends(_book_id)]
HistoryIdDep = Annotated[str, Depends(_history_id)]
JobIdDep = Annotated[str, Depends(_job_id)]
MarketIdDep = Annotated[str, Depends(_market_id)]
ModelIdDep = Annotated[str, Depends(_model_id)]
