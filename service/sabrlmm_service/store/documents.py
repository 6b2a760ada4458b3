"""Markets and models: JSON documents under a content hash, kept for some days after last use."""

from collections.abc import Callable
from typing import cast

import redis

from sabrlmm_service.errors import NotFoundError
from sabrlmm_service.store.connection import PREFIX
from sabrlmm_service.store.formats import Document, content_id, pack, unpack

# A use renews the retention only once this share of it has gone, so that reads seldom write.
_RENEW_AFTER = 0.001


def milliseconds(days: float) -> int:
    return max(1, round(days * 86_400_000))


class Documents:
    def __init__(
        self, client: redis.Redis, kind: str, days: float, require_room: Callable[[], None]
    ) -> None:
        self._client = client
        self._kind = kind
        self._days = days
        self._require_room = require_room
        self._lifetime_ms = milliseconds(days)

    def key(self, document_id: str) -> str:
        return f"{PREFIX}{self._kind}:{document_id}"

    def touch(self, document_id: str) -> bool:
        """Whether the document is there. Asking counts as a use."""
        left = self._client.pttl(self.key(document_id))
        if 0 <= left < self._lifetime_ms * (1 - _RENEW_AFTER):
            return bool(self._client.pexpire(self.key(document_id), self._lifetime_ms))
        return left != -2

    def save(self, document: Document, document_id: str | None = None) -> tuple[str, bool]:
        """Keep `document`, by default under its own hash. Returns its id and whether it is new."""
        document_id = document_id or content_id(document)
        if self.touch(document_id):
            return document_id, False
        self._require_room()
        return document_id, self.put(document, document_id)

    def put(self, document: Document, document_id: str) -> bool:
        """Write even to a full store, as an accepted job must. The first writer wins."""
        key = self.key(document_id)
        return bool(self._client.set(key, pack(document), px=self._lifetime_ms, nx=True))

    def load(self, document_id: str, *field: str) -> Document:
        """The document, or a NotFoundError that blames `field`."""
        stored = self.touch(document_id) and self._client.get(self.key(document_id))
        if not stored:
            raise self.not_found(*field)
        return unpack(cast(bytes, stored))

    def not_found(self, *field: str) -> NotFoundError:
        return NotFoundError(
            f"no such {self._kind}: one is kept for {self._days:g} days after its last use; "
            f"POST /v1/{self._kind}s makes it again",
            *field,
        )
