"""Names, such as "usd-live", each of which points at a stored item and remembers its last moves.
This also resolves "@name", or the start of an id, to a whole id."""

import re
from collections.abc import Mapping
from typing import Literal, cast

import redis

from sabrlmm.errors import InputError
from sabrlmm_service import limits
from sabrlmm_service.errors import ConflictError, ForbiddenError, NotFoundError, UnauthorizedError
from sabrlmm_service.settings import GUEST
from sabrlmm_service.store.connection import PREFIX
from sabrlmm_service.store.documents import Documents
from sabrlmm_service.store.formats import FORMAT, Document, unpack
from sabrlmm_service.store.ledger import Ledger
from sabrlmm_service.store.script import Script

DocumentKind = Literal["market", "model", "book", "history"]
NameKind = Literal[DocumentKind, "job"]

_KEY = f"{PREFIX}names"
_START_OF_AN_ID = re.compile("[0-9a-f]{4,31}")
_SHOWN = 3


class Names:
    """names.lua says what a name's document holds."""

    def __init__(
        self,
        client: redis.Redis,
        script: Script,
        documents: Mapping[DocumentKind, Documents],
        jobs: Ledger,
    ) -> None:
        self._jobs = jobs
        self._client, self._script, self._documents = client, script, documents

    def resolve(self, kind: NameKind, given: str, desk: str, *field: str) -> str:
        """The id that "@name", the start of an id, or a whole id stands for. Another desk's book
        or job is not found."""
        found = self._id_of(kind, given, desk, *field)
        if kind == "job":
            if desk == GUEST and found != given:  # whoever has a job's id may read it
                raise UnauthorizedError("with no key, give the whole id", *field)
            try:
                self._jobs.read(found, owner=desk)
            except NotFoundError as error:
                raise NotFoundError(error.detail, *field) from None
        elif not self._documents[kind].is_for(found, desk):
            raise self._documents[kind].not_found(*field)
        return found

    def _id_of(self, kind: NameKind, given: str, desk: str, *field: str) -> str:
        if given.startswith("@"):
            named = self.get(given[1:], *field)
            if named["kind"] != kind:
                detail = f"this name is of a {named['kind']}; give one of a {kind}"
                raise InputError(f"{detail}, as GET /v1/names lists them", *field)
            return str(named["moves"][0]["id"])
        if kind == "job" or not _START_OF_AN_ID.fullmatch(given):
            return given
        if desk == GUEST:  # a short start can be guessed
            raise UnauthorizedError("with no key, give the whole id", *field)
        found = sorted(self._documents[kind].ids(desk, given))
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

    def point(self, name: str, kind: NameKind, given: str, desk: str) -> tuple[Document, bool]:
        """Returns the name's document, and whether the name is new."""
        field = f"{kind}_id"
        if self._client.hexists(_KEY, name):
            self.get(name)  # refuses one that a newer release wrote
        move = self._move_to(kind, self.resolve(kind, given, desk, field))
        if "market" in move and not self._documents["market"].touch(move["market"]):
            model = move["needs"][0].removeprefix("model:") if kind == "job" else move["id"]
            content = self._documents["model"].load(model, field)["source"]["market"]
            self._documents["market"].save(content, move["market"], desk)
        terms = {"format": FORMAT, "most": limits.NAMES, "latest": limits.MOVES_OF_A_NAME}
        outcome, *stored = self._change("point", name, desk, kind=kind, move=move, **terms)
        if outcome == b"missing":
            raise (
                NotFoundError("no such job", field)
                if kind == "job"
                else self._documents[kind].not_found(field)
            )
        if outcome == b"other kind":
            detail = f"this name is not of a {kind}, and its users expect that; choose another name"
            raise ConflictError(f"{detail}, or delete this one first", field)
        if outcome == b"full":
            raise ConflictError(
                f"there are {limits.NAMES:,} names, which is the limit; delete some"
            )
        return unpack(stored[0]), outcome == b"created"

    def delete(self, name: str, desk: str) -> None:
        self.get(name)
        self._change("delete_name", name, desk)

    def adopt(self, name: str, stored: bytes, *, is_there: bool) -> bool:
        """Take in a name from an earlier release, or from a backup unless the name is taken."""
        value = unpack(stored)
        moves = value["moves"]
        if value["kind"] != "job":  # those of earlier formats lack some facts
            moves = [self._move_to(value["kind"], move["id"]) | move for move in moves]
        value = {"owner": moves[0]["by"]} | value | {"moves": moves}
        expected = stored.decode() if is_there else ""
        return bool(
            self._script("adopt_name", name=name, value=value, expected=expected, format=FORMAT)
        )

    def _move_to(self, kind: NameKind, target: str) -> Document:
        if kind == "job":
            stored = self._jobs.read(target, "kind", "status", "uses", "earlier", "needs")
            job = {name: value.decode() for name, value in stored.items()}
            if (job["kind"], job["status"]) != ("simulation", "succeeded"):
                raise InputError("only a simulation that has succeeded can be named", "job_id")
            models = [f"model:{each}" for each in (job["uses"], job.get("earlier")) if each]
            needs = [*models, *job.get("needs", "").split()]
            return self._move_to("model", job["uses"]) | {"id": target, "needs": needs}
        summary = next(self._documents[kind].summaries([target]), {})
        facts = {"id": target, "as_of": summary.get("as_of"), "market": summary.get("market_id")}
        return {name: fact for name, fact in facts.items() if fact is not None}

    def _change(self, command: str, name: str, desk: str, **args: object) -> list[bytes]:
        reply: list[bytes] = self._script(command, name=name, desk=desk, **args)
        if reply[0] == b"not yours":
            whose = f"the desk {reply[1].decode()}" if reply[1] else "the administrator"
            raise ForbiddenError(f"this name belongs to {whose}; ask them, or choose another name")
        return reply
