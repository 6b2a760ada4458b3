"""The bodies of /v1/names, and the lists of markets, models and books."""

import datetime
from typing import Any, Self

from pydantic import model_validator

from sabrlmm.errors import InputError
from sabrlmm_service.schemas.base import BookId, JobId, MarketId, ModelId, Reply, Schema
from sabrlmm_service.store.formats import Document


class NameRequest(Schema):
    """Give one of them."""

    model_id: ModelId | None = None
    market_id: MarketId | None = None
    book_id: BookId | None = None
    job_id: JobId | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise InputError(
                "give one of `model_id`, `market_id`, `book_id` and `job_id`", "model_id"
            )
        return self


class Move(Reply):
    """Where a name was pointed."""

    model_id: str | None
    """Null unless the name is a model's."""
    market_id: str | None
    """Null unless the name is a market's."""
    book_id: str | None = None
    """Null unless the name is a book's."""
    job_id: str | None = None
    """Null unless the name is a job's, as a close's is."""
    moved_at: datetime.datetime
    """When it was pointed there."""
    moved_by: str | None
    """The name of the key that did it, if that has one."""
    as_of: datetime.date | None = None
    """The date of that market, if it has one."""


class Name(Move):
    """A name and what it points at now."""

    name: str
    """With "@" before it, it stands for the id."""
    owner: str | None = None
    """The desk that may move it. Null for an administrator's."""
    history: list[Move]
    """Its last 20 moves, and the last of each market date for 400 days; newest first, starting with
    this one. What they point at is kept, unless its owner deletes it."""

    @classmethod
    def from_stored(cls, name: str, document: Document) -> Self:
        moves: list[dict[str, Any]] = [
            {"model_id": None, "market_id": None, f"{document['kind']}_id": move["id"]}
            | {"moved_at": move["at"] / 1000, "moved_by": move["by"] or None}
            | {"as_of": move.get("as_of")}
            for move in document["moves"]
        ]
        owner = document.get("owner", document["moves"][0]["by"]) or None
        return cls.model_validate({"name": name, "owner": owner, "history": moves, **moves[0]})


class Page(Reply):
    next_cursor: str | None
    """Give it as `cursor` for the next page. Null on the last."""


class NamePage(Page):
    names: list[Name]
    """In the order of the alphabet."""


class MarketSummary(Reply):
    id: str
    """The hash of its content."""
    names: list[str]
    """Those that point at it now."""
    as_of: datetime.date | None
    """The market's date."""
    currency: str | None
    """The market's currency."""
    description: str | None
    """The market's description."""
    created_at: datetime.datetime | None = None
    """Null for one that an earlier release stored."""


class FitSummary(Reply):
    rms_error: float | None
    """The root mean square miss of the swaption quotes, in normal vol."""
    max_error: float | None
    """The largest miss."""


class ModelSummary(MarketSummary):
    market_id: str
    """The market that it was made from."""
    maturity: float
    """The end of its grid, in years."""
    fit: FitSummary | None
    """Null for a model from `parameters`."""


class MarketPage(Page):
    markets: list[MarketSummary]
    """Newest first."""


class ModelPage(Page):
    models: list[ModelSummary]
    """Newest first."""


class BookSummary(Reply):
    id: str
    """The hash of its trades."""
    names: list[str]
    """Those that point at it now."""
    trades: int
    """How many it has."""
    created_at: datetime.datetime
    """When it was first stored."""


class BookPage(Page):
    books: list[BookSummary]
    """Newest first."""
