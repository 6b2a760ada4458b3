"""The bodies of /v1/price, and the fields that a job's request shares with it. Their options, such
as `greeks`, are generated from the core's measures. `Valued.request` turns either body into the
core's `Request`."""

from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import (
    Field,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

import sabrlmm.risk  # noqa: F401  (it registers the measures)
from sabrlmm.engine import Marks, OnError, Request, measures_for
from sabrlmm.errors import InputError
from sabrlmm.market import History, Market
from sabrlmm.model import Model
from sabrlmm.products import declared, members
from sabrlmm_service.schemas.base import BookId, FieldPath, MarketId, ModelId, Reply, Text
from sabrlmm_service.schemas.books import BookRequest
from sabrlmm_service.schemas.derived import result_reply
from sabrlmm_service.schemas.markets import Curves
from sabrlmm_service.schemas.trades import Trades, field_name, fields_of
from sabrlmm_service.store.names import NameKind

_DECLARED = [term for measure in measures_for(simulated=True) for term in declared(measure)]
OPTIONS = [name for name, _, _ in _DECLARED]
_ALL_OPTIONS = {*OPTIONS, "flows", "on_error", "group_by", "pricer"}
_MOST_TAGS = 8
# The core's objects that a request gives by their ids in the store.
_STORED: dict[type, NameKind] = {Model: "model", Marks: "job", History: "history"}


def _ids_in(options: Any) -> Iterator[tuple[FieldPath, NameKind]]:
    for name, annotation, _ in declared(options):
        for kind in members(annotation):
            if kind in _STORED:
                yield (field_name(name, annotation),), _STORED[kind]
            elif is_dataclass(kind):
                yield from (((name, *path), stored) for path, stored in _ids_in(kind))


# Each place in the measures' options that holds an id, with the kind of thing that it names.
NAMING = dict(each for measure in measures_for(simulated=True) for each in _ids_in(measure))
# The options that are an id and nothing more. A reply repeats each, as a whole id.
ID_OPTIONS = {path[0]: kind for path, kind in NAMING.items() if len(path) == 1}


class Valued(BookRequest):
    trades: Trades = []  # noqa: RUF012
    """Give these or `book_id`."""
    book_id: BookId | None = None
    curves: Curves | None = None
    """The model or the market is moved to these, with its normal vols held. Nothing is stored."""
    flows: bool = False
    """List each trade's dated flows."""
    on_error: OnError = "fail"
    """With `skip`, a trade that is malformed or cannot be valued gets an `error`, and every sum
    covers the others. Otherwise the refusal lists each such trade."""
    group_by: Annotated[list[Text], Field(max_length=_MOST_TAGS)] = []  # noqa: RUF012
    """The names of `tags`. Each of `groups` then sums the trades with equal values of those."""

    @model_validator(mode="after")
    def _has_one_book(self) -> Self:
        if bool(self.trades) == (self.book_id is not None):
            raise InputError(
                "give either `trades`, or the `book_id` of some that are stored", "trades"
            )
        return self

    @property
    def has_measures(self) -> bool:
        given = self.model_fields_set.intersection((*OPTIONS, "curves"))
        return any(getattr(self, name) for name in given)

    @property
    def named(self) -> dict[FieldPath, str]:
        """The ids that its options give."""
        return {path: given for path in NAMING if (given := self.at(path)) is not None}

    def request(self, source: Model | Market, find: Callable[[str, str, str], Any]) -> Request:
        """`find` gives the core's object from its kind, its id, and the field to blame."""
        body = self.model_copy(update={"trades": []})
        for path, given in self.named.items():
            body = body.replaced(path, find(NAMING[path], given, path[0]))
        terms = body.terms()
        options = {name: terms[name] for name in self.model_fields_set.intersection(_ALL_OPTIONS)}
        options["curves"] = self.curves and self.curves.model_dump()
        trades = find("book", self.book_id, "book_id") if self.book_id else self.core_trades()
        return Request.of(source, trades, terms.get("simulation"), **options)


def with_options(*, simulated: bool) -> Any:
    fields = {
        name: field for each in measures_for(simulated) for name, field in fields_of(each).items()
    }
    return create_model(
        "_Options", __base__=Valued, __cls_kwargs__={"use_attribute_docstrings": False}, **fields
    )


def _source(description: str) -> Any:
    return str | None, Field(None, description=description)


if TYPE_CHECKING:
    _Options = Valued

    class Prices(Reply):
        def __getattr__(self, name: str) -> Any: ...

else:
    _Options = with_options(simulated=False)
    Prices = result_reply(
        simulated=False,
        model_id=_source("The whole id of the model that priced, if one did."),
        market_id=_source("Or else that of the market."),
        book_id=_source("The whole id of the book, if a stored one was priced."),
        **{name: _source(f"The whole id of that {kind}.") for name, kind in ID_OPTIONS.items()},
    )


class PriceRequest(_Options):
    market_id: MarketId | None = Field(
        None, description="In place of `model_id`: prices come straight from the market's quotes."
    )
    model_id: ModelId | None = Field(default=None, validate_default=True)

    @field_validator("model_id")
    @classmethod
    def _one_source(cls, model_id: str | None, info: ValidationInfo) -> str | None:
        # A market_id that is itself at fault is missing from `info.data`, and has its own error.
        if "market_id" in info.data and (model_id is None) == (info.data["market_id"] is None):
            raise InputError("give either `model_id` or `market_id`")
        return model_id
