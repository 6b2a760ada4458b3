"""The bodies of /v1/books, whose list of trades the requests for prices and jobs inherit. A
malformed trade keeps its place in that list, so that it can be skipped, or reported with the
others."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

from pydantic import (
    ModelWrapValidatorHandler,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_serializer,
    model_validator,
)

from sabrlmm.engine import OnError
from sabrlmm.errors import BadTradesError, InputError
from sabrlmm.products import BadTrade
from sabrlmm_service import limits
from sabrlmm_service.errors import RefusalError
from sabrlmm_service.schemas.base import Reply
from sabrlmm_service.schemas.problems import MOST_FAULTS, input_errors
from sabrlmm_service.schemas.trades import Trades
from sabrlmm_service.schemas.trades_base import CoreBody

# Stands for a malformed trade while the rest of a body is checked.
_ANY = {"type": "zero_bond", "maturity": 1}


class Malformed(NamedTuple):
    """A trade as it was written, which its schema refuses."""

    given: Any
    errors: Sequence[InputError]
    type: None = None

    def to_core(self) -> BadTrade:
        own = self.given if isinstance(self.given, dict) else {}
        return _bad(own.get("id"), own.get("tags"), self.errors)


def _bad(name: object, tags: object, errors: Sequence[InputError]) -> BadTrade:
    named = tags.items() if isinstance(tags, dict) else ()
    return BadTrade(
        id=name[: limits.TEXT] if isinstance(name, str) else None,
        tags={tag: text[: limits.TEXT] for tag, text in named if isinstance(text, str)},
        errors=errors,
    )


def _to_core(trade: Any) -> Any:
    try:
        return trade.to_core()
    except InputError as error:
        return _bad(trade.id, trade.tags, [error.with_traceback(None)])


class BookRequest(CoreBody):
    trades: Trades
    on_error: OnError = "fail"
    """With `skip`, a malformed trade is kept as it was written, and any job gives its `error`."""

    @model_validator(mode="wrap")
    @classmethod
    def _with_bad_trades(cls, body: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """A bad one keeps its place, so that it can be skipped, or be named with the others."""
        try:
            return validate(body)
        except ValidationError as error:
            if error.error_count() > MOST_FAULTS:
                raise
            items = error.errors()
            if not all(len(x["loc"]) > 1 and x["loc"][0] == "trades" for x in items):
                raise
        faults: dict[Any, list[InputError]] = defaultdict(list)
        for each in input_errors(items, body):
            faults[each.field[1]].append(InputError(each.detail, *each.field[2:]))
        given = body["trades"]
        book = validate(
            body | {"trades": [_ANY if k in faults else x for k, x in enumerate(given)]}
        )
        for place, errors in faults.items():
            # NaN, which is refused, must still be so once it has been stored.
            written = json.loads(json.dumps(given[place], default=str), parse_constant=str)
            book.trades[place] = Malformed(written, errors)  # type: ignore[assignment]
        return book

    @field_serializer("trades", mode="wrap")
    def _as_written(self, trades: list[Any], serialise: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        sound = iter(serialise([each for each in trades if type(each) is not Malformed]))
        return [each.given if type(each) is Malformed else next(sound) for each in trades]

    @contextmanager
    def form_first(self) -> Iterator[None]:
        """Malformed trades are refused before anything else is."""
        try:
            yield
        except (InputError, RefusalError) as error:
            trades: Any = enumerate(self.trades if self.on_error == "fail" else ())
            malformed = [(k, each) for k, each in trades if type(each) is Malformed]
            if not malformed or isinstance(error, BadTradesError):
                raise
            errors = [
                InputError(x.detail, "trades", k, *x.field)
                for k, each in malformed
                for x in each.errors
            ]
            raise BadTradesError(errors) from None

    def core_trades(self) -> list[Any]:
        return list(map(_to_core, self.trades))


class BookSaved(Reply):
    id: str
    """The hash of its trades."""


class Book(BookSaved):
    trades: list[Any]
    """As they were written."""
