"""The models and markets that this process priced on lately, kept ready in memory."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

from sabrlmm_service.store.documents import Documents
from sabrlmm_service.store.formats import Document

T = TypeVar("T")

_KEPT = 32
# How long a model deleted through another API process may still be priced on here.
_TRUSTED_SECONDS = 1.0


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
        self._kept: OrderedDict[str, tuple[T, float]] = OrderedDict()
        self._lock = threading.Lock()

    def peek(self, item_id: str) -> T | None:
        """The item, if it can be had with no word to the store."""
        item, seen = self._kept.get(item_id, (None, 0.0))
        if item is None or time.monotonic() - seen > _TRUSTED_SECONDS:
            return None
        self._count(True)
        return item

    def get(self, item_id: str) -> T:
        if item := self.peek(item_id):
            return item
        item, _ = self._kept.get(item_id, (None, 0.0))
        hit = item is not None and self._documents.touch(item_id)
        self._count(hit)
        if item is None or not hit:
            self.forget(item_id)
            item = self._read(self._documents.load(item_id, self._field))
        with self._lock:
            self._kept[item_id] = item, time.monotonic()
            self._kept.move_to_end(item_id)
            if len(self._kept) > _KEPT:
                self._kept.popitem(last=False)
        return item

    def forget(self, item_id: str) -> None:
        with self._lock:
            self._kept.pop(item_id, None)
