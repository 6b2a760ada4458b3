"""A cache of the models and markets that this process used last, as the core's objects. It saves
reading and building one from the store for each request."""

import threading
import time
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from cachetools import LRUCache

from sabrlmm_service.api.routing import LIGHT_STORED_BYTES, hand_over
from sabrlmm_service.store.documents import Documents
from sabrlmm_service.store.formats import Document

T = TypeVar("T")

# So many are kept, or as many as had this many bytes in the store.
_KEPT, _KEPT_BYTES = 32, 24 * 2**20
# How long `peek` may still give a model that was deleted through another process.
_TRUSTED_SECONDS = 1.0


class _Kept(NamedTuple, Generic[T]):
    item: T
    stored_bytes: int
    seen: float = 0.0

    def weight(self) -> int:
        return min(max(self.stored_bytes, _KEPT_BYTES // _KEPT), _KEPT_BYTES)


class Hot(Generic[T]):
    """`field` is the request's name for an id. `count` is told whether each look-up was a hit."""

    def __init__(
        self,
        documents: Documents,
        read: Callable[[Document], T],
        field: str,
        count: Callable[[bool], None] = lambda hit: None,
    ) -> None:
        self._documents, self._read, self._field, self._count = documents, read, field, count
        self._kept: LRUCache[str, _Kept[T]] = LRUCache(_KEPT_BYTES, _Kept.weight)
        self._lock = threading.Lock()

    def peek(self, item_id: str) -> T | None:
        """The item, if it can be had with no word to the store."""
        with self._lock:
            kept = self._kept.get(item_id)
        if kept is None or time.monotonic() - kept.seen > _TRUSTED_SECONDS:
            return None
        self._count(True)
        return kept.item

    def get(self, item_id: str, field: str | None = None) -> T:
        with self._lock:
            kept = self._kept.get(item_id)
        if kept is not None and self._documents.touch(item_id):
            self._count(True)
        else:
            self.forget(item_id)
            hand_over((size := self._documents.size(item_id)) > LIGHT_STORED_BYTES)
            self._count(False)
            kept = _Kept(self._read(self._documents.load(item_id, field or self._field)), size)
        with self._lock:
            self._kept[item_id] = kept._replace(seen=time.monotonic())
        return kept.item

    def forget(self, item_id: str) -> None:
        with self._lock:
            self._kept.pop(item_id, None)
