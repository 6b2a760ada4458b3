"""Markets and models: JSON documents under a content hash, kept for some days after last use."""

from typing import cast

import redis

from sabrlmm_service.errors import NotFoundError
from sabrlmm_service.store.connection import EVEN_IF_FULL, PREFIX
from sabrlmm_service.store.formats import Document, content_id, pack, unpack
from sabrlmm_service.store.space import Space

# A use renews the retention only once this share of it has gone, so that reads seldom write.
_RENEW_AFTER = 0.001
_SET_IF_NEW = 'return redis.call("SET", KEYS[1], ARGV[1], "PX", ARGV[2], "NX")'


def milliseconds(days: float) -> int:
    return max(1, round(days * 86_400_000))


class Documents:
    def __init__(self, client: redis.Redis, kind: str, days: float, space: Space) -> None:
        self._client = client
        self._kind = kind
        self._days = days
        self._space = space
        self._set = client.register_script(EVEN_IF_FULL + _SET_IF_NEW)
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
        stored = pack(document)
        self._space.require(len(stored))
        return document_id, self._put(stored, document_id)

    def put(self, document: Document, document_id: str) -> bool:
        """Write into the room that an accepted job has reserved."""
        return self._put(pack(document), document_id)

    def _put(self, stored: bytes, document_id: str) -> bool:
        """The first writer wins."""
        return bool(self._set([self.key(document_id)], [stored, self._lifetime_ms]))

    def size(self, document_id: str) -> int:
        """In bytes; 0 if it is not there."""
        return int(self._client.strlen(self.key(document_id)))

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
