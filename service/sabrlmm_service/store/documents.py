"""Saves, loads and deletes *documents*: markets, models, books and histories. Each is JSON under
the hash of what decides it, and expires when it has long been unused."""

import json
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import cast

import redis

from sabrlmm_service.errors import ConflictError, ForbiddenError, NotFoundError, UnavailableError
from sabrlmm_service.store.connection import PREFIX
from sabrlmm_service.store.formats import HEAD, Document, pack, summary_in, unpack
from sabrlmm_service.store.script import Script
from sabrlmm_service.store.space import Space

_SCANNED_AT_ONCE, _KEPT_SUMMARIES = 5000, 10_000


class Documents:
    """A `desk` is the name of the caller's key, which is "" for an administrator's. A kind
    that `is_private` is seen only by the desks that made it."""

    def __init__(
        self,
        client: redis.Redis,
        script: Script,
        kind: str,
        space: Space,
        summarise: Callable[[Document], Document],
        *,
        is_private: bool = False,
    ) -> None:
        self._is_private = is_private
        self._client, self._run, self._kind, self._space = client, script, kind, space
        self._summarise, self._worked_out = summarise, lru_cache(_KEPT_SUMMARIES)(self._summary)

    def _item(self, document_id: str) -> str:
        return f"{self._kind}:{document_id}"

    def key(self, document_id: str) -> str:
        return PREFIX + self._item(document_id)

    def touch(self, document_id: str) -> bool:
        """Whether the document is there. Asking counts as a use."""
        return bool(self._run("touch", item=self._item(document_id)))

    def is_for(self, document_id: str, desk: str) -> bool:
        if not (self._is_private and desk):
            return True
        record = self._client.hget(f"{PREFIX}holdings", self._item(document_id))
        return bool(record and desk in json.loads(cast(bytes, record))["owners"])

    def own(self, document_id: str, desk: str) -> bool:
        """Whether the document is there. If so, `desk` has now made it too."""
        return bool(self._run("own", item=self._item(document_id), desk=desk))

    def save(self, document: Document, document_id: str, desk: str) -> bool:
        """Returns whether it is new."""
        if self.own(document_id, desk):
            return False
        stored = self._packed(document)
        self._space.require(len(stored), desk)
        return self._put(stored, document_id, desk)

    def put(self, document: Document, document_id: str, desk: str) -> bool:
        """Write into the room that an accepted job has reserved."""
        return self._put(self._packed(document), document_id, desk)

    def _packed(self, document: Document) -> bytes:
        return pack(document, self._summarise(document) | {"created_at": round(time.time(), 3)})

    def _put(self, stored: bytes, document_id: str, desk: str) -> bool:
        return bool(self._run("put", stored, item=self._item(document_id), desk=desk))

    def delete(self, document_id: str, desk: str) -> None:
        """If another desk has made it too, it stays for that one."""
        outcome, *names = self._run("delete", item=self._item(document_id), desk=desk)
        if outcome == b"missing" or (outcome == b"not yours" and self._is_private):
            raise self.not_found()
        if outcome == b"not yours":
            raise ForbiddenError(
                f"another desk made this {self._kind}; only it or an administrator may delete it"
            )
        if outcome == b"named":
            listed = ", ".join(sorted(name.decode() for name in names))
            raise ConflictError(
                f"names point at this {self._kind} ({listed}); move or delete those first"
            )

    def size(self, document_id: str) -> int:
        """In bytes; 0 if it is not there."""
        return int(self._client.strlen(self.key(document_id)))

    def load(self, document_id: str, *field: str) -> Document:
        """The document, or a NotFoundError that blames `field`."""
        return unpack(self.stored(document_id, *field))

    def stored(self, document_id: str, *field: str) -> bytes:
        stored = self.touch(document_id) and self._client.get(self.key(document_id))
        if not stored:
            raise self.not_found(*field)
        return cast(bytes, stored)

    def for_job(self, document_id: str, *field: str) -> Document:
        """The document, even if its owner has deleted it since a job that reads it was accepted."""
        keys = [self.key(document_id), f"{PREFIX}retired:{document_id}"]
        for stored in cast(list[bytes | None], self._client.mget(keys)):
            if stored:
                return unpack(stored)
        raise self.not_found(*field)

    def ids(self, desk: str, start: str = "") -> set[str]:
        """Those that `desk` may see and that `start` so, which is in hexadecimal digits."""
        keys = self._client.scan_iter(self.key(f"{start}*"), _SCANNED_AT_ONCE)
        found = (key.decode().removeprefix(self.key("")) for key in keys)
        return {each for each in found if self.is_for(each, desk)}

    def summaries(self, ids: Collection[str]) -> Iterator[Document]:
        """Each with its `id`. Being listed is no use, and keeps nothing from expiring."""
        with self._client.pipeline(transaction=False) as pipeline:
            for document_id in ids:
                pipeline.getrange(self.key(document_id), 0, HEAD)
            heads = pipeline.execute()
        for document_id, head in zip(ids, heads, strict=True):
            with suppress(NotFoundError, UnavailableError):  # just expired, or a newer release's
                yield (summary_in(head) or self._worked_out(document_id)) | {"id": document_id}

    def _summary(self, document_id: str) -> Document:
        if not (stored := self._client.get(self.key(document_id))):
            raise self.not_found()
        return self._summarise(unpack(cast(bytes, stored)))

    def not_found(self, *field: str) -> NotFoundError:
        days = self._run.days(self._kind)
        route = "histories/import" if self._kind == "history" else f"{self._kind}s"
        return NotFoundError(
            f"no such {self._kind}: one is kept for {days:g} days after its last use, or less "
            "if a name has superseded it; "
            f"POST /v1/{route} makes it again",
            *field,
        )
