"""Names, such as "usd-live", and the other ways to say which market or model is meant."""

import json
import re
from collections.abc import Mapping
from importlib.resources import files
from typing import Literal, cast

import redis

from sabrlmm.errors import InputError
from sabrlmm_service import limits
from sabrlmm_service.errors import ConflictError, NotFoundError
from sabrlmm_service.store.connection import PREFIX
from sabrlmm_service.store.documents import Documents
from sabrlmm_service.store.formats import FORMAT, Document, unpack

DocumentKind = Literal["market", "model"]

_KEY = f"{PREFIX}names"
_START_OF_AN_ID = re.compile("[0-9a-f]{4,31}")
_SHOWN = 3


class Names:
    """A name's document has its `kind`, and its `moves`: each an `id`, `at` and `by`."""

    def __init__(self, client: redis.Redis, documents: Mapping[DocumentKind, Documents]) -> None:
        self._client, self._documents = client, documents
        self._script = client.register_script((files(__package__) / "names.lua").read_text())

    def resolve(self, kind: DocumentKind, given: str, *field: str) -> str:
        """The id that "@name", the start of an id, or a whole id stands for."""
        if given.startswith("@"):
            named = self.get(given[1:], *field)
            if named["kind"] != kind:
                detail = f"this name is of a {named['kind']}; give one of a {kind}"
                raise InputError(f"{detail}, as GET /v1/names lists them", *field)
            return str(named["moves"][0]["id"])
        if not _START_OF_AN_ID.fullmatch(given):
            return given
        found = sorted(self._documents[kind].ids(given))
        if len(found) > 1:
            some = ", ".join(found[:_SHOWN]) + ", ..." * (len(found) > _SHOWN)
            raise InputError(f"{len(found)} ids start so ({some}); give more of it", *field)
        return found[0] if found else given

    def get(self, name: str, *field: str) -> Document:
        if not (stored := self._client.hget(_KEY, name)):
            detail = "no such name: GET /v1/names lists them, and PUT /v1/names/NAME makes one"
            raise NotFoundError(detail, *field)
        return unpack(cast(bytes, stored))

    def all(self) -> dict[str, Document]:
        """In the order of the alphabet."""
        stored = cast(dict[bytes, bytes], self._client.hgetall(_KEY))
        return {name.decode(): unpack(stored[name]) for name in sorted(stored)}

    def point(self, name: str, kind: DocumentKind, given: str, by: str) -> tuple[Document, bool]:
        """Returns the name's document, and whether the name is new."""
        field = f"{kind}_id"
        if self._client.hexists(_KEY, name):
            self.get(name)  # refuses one that a newer release wrote
        target = self.resolve(kind, given, field)
        outcome, *stored = self._run(name, kind=kind, id=target, by=by)
        if outcome == b"missing":
            raise self._documents[kind].not_found(field)
        if outcome == b"other kind":
            detail = f"this name is not of a {kind}, and its users expect that; choose another name"
            raise ConflictError(f"{detail}, or delete this one first", field)
        if outcome == b"full":
            raise ConflictError(
                f"there are {limits.NAMES:,} names, which is the limit; delete some"
            )
        return unpack(stored[0]), outcome == b"created"

    def delete(self, name: str) -> None:
        self.get(name)
        self._run(name)

    def _run(self, name: str, **move: str) -> list[bytes]:
        args = {
            "name": name,
            "format": FORMAT,
            "most": limits.NAMES,
            "kept": limits.MOVES_OF_A_NAME,
            "lifetimes": {kind: each.lifetime_ms for kind, each in self._documents.items()},
        }
        return cast(list[bytes], self._script([PREFIX], [json.dumps(args | move)]))
