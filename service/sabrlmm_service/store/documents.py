"""Markets and models: JSON documents under a content hash, kept for some days after last use."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import cast

import redis

from sabrlmm_service.errors import NotFoundError, UnavailableError
from sabrlmm_service.store.connection import EVEN_IF_FULL, PREFIX
from sabrlmm_service.store.formats import HEAD, Document, content_id, pack, summary_in, unpack
from sabrlmm_service.store.space import Space

# A use renews the retention only once this share of it has gone, so that reads seldom write.
_RENEW_AFTER = 0.001
_SET_IF_NEW = 'return redis.call("SET", KEYS[1], ARGV[1], "PX", ARGV[2], "NX")'
# A document that a name points at has no expiry, and must not be given one.
_RENEW = """
if redis.call("PTTL", KEYS[1]) > 0 then redis.call("PEXPIRE", KEYS[1], ARGV[1]) end
return redis.call("EXISTS", KEYS[1])
"""
_SCANNED_AT_ONCE, _KEPT_SUMMARIES = 5000, 10_000


def milliseconds(days: float) -> int:
    return max(1, round(days * 86_400_000))


class Documents:
    def __init__(
        self,
        client: redis.Redis,
        kind: str,
        days: float,
        space: Space,
        summarise: Callable[[Document], Document],
    ) -> None:
        self._client = client
        self._kind = kind
        self._days = days
        self._space = space
        self._set = client.register_script(EVEN_IF_FULL + _SET_IF_NEW)
        self._renew = client.register_script(_RENEW)
        self._summarise, self._worked_out = summarise, lru_cache(_KEPT_SUMMARIES)(self._summary)
        self.lifetime_ms = milliseconds(days)

    def key(self, document_id: str) -> str:
        return f"{PREFIX}{self._kind}:{document_id}"

    def touch(self, document_id: str) -> bool:
        """Whether the document is there. Asking counts as a use."""
        left = self._client.pttl(self.key(document_id))
        if 0 <= left < self.lifetime_ms * (1 - _RENEW_AFTER):
            return bool(self._renew([self.key(document_id)], [self.lifetime_ms]))
        return left != -2

    def save(self, document: Document, document_id: str | None = None) -> tuple[str, bool]:
        """Keep `document`, by default under its own hash. Returns its id and whether it is new."""
        document_id = document_id or content_id(document)
        if self.touch(document_id):
            return document_id, False
        stored = self._packed(document)
        self._space.require(len(stored))
        return document_id, self._put(stored, document_id)

    def put(self, document: Document, document_id: str) -> bool:
        """Write into the room that an accepted job has reserved."""
        return self._put(self._packed(document), document_id)

    def _packed(self, document: Document) -> bytes:
        return pack(document, self._summarise(document) | {"created_at": round(time.time(), 3)})

    def _put(self, stored: bytes, document_id: str) -> bool:
        """The first writer wins."""
        return bool(self._set([self.key(document_id)], [stored, self.lifetime_ms]))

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

    def ids(self, start: str = "") -> set[str]:
        """Those that `start` so, which is in hexadecimal digits."""
        keys = self._client.scan_iter(self.key(f"{start}*"), _SCANNED_AT_ONCE)
        return {key.decode().removeprefix(self.key("")) for key in keys}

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
        return NotFoundError(
            f"no such {self._kind}: one is kept for {self._days:g} days after its last use; "
            f"POST /v1/{self._kind}s makes it again",
            *field,
        )
