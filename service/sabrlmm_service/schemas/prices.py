"""The bodies of /v1/price, and what a job's request shares. Measures give the options."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    create_model,
    field_serializer,
    field_validator,
    model_validator,
)

from sabrlmm.engine import OnError, Request, measures_for
from sabrlmm.errors import BadTradesError, InputError
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products import BadTrade, declared, members
from sabrlmm_service import limits
from sabrlmm_service.errors import RefusalError
from sabrlmm_service.schemas.base import MarketId, ModelId, Reply, Text
from sabrlmm_service.schemas.derived import result_reply
from sabrlmm_service.schemas.problems import MOST_FAULTS, input_errors
from sabrlmm_service.schemas.trades import Trades, fields_of
from sabrlmm_service.schemas.trades_base import Terms

_DECLARED = [term for measure in measures_for(simulated=True) for term in declared(measure)]
OPTIONS = [name for name, _, _ in _DECLARED]
_ALL_OPTIONS = {*OPTIONS, "flows", "on_error", "group_by", "pricer"}
_MOST_TAGS = 8
# Stands for a malformed trade while the rest of a body is checked.
_ANY = {"type": "zero_bond", "maturity": 1}
# The options that name another model.
MODEL_OPTIONS = [name for name, kind, _ in _DECLARED if Model in members(kind)]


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


class Book(Terms):
    trades: Trades
    flows: bool = False
    """List each trade's dated flows."""
    on_error: OnError = "fail"
    """With `skip`, a trade that is malformed or cannot be valued gets an `error`, and every sum
    covers the others. Otherwise the refusal lists each such trade."""
    group_by: Annotated[list[Text], Field(max_length=_MOST_TAGS)] = []  # noqa: RUF012
    """The names of `tags`. Each of `groups` then sums the trades with equal values of those."""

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

    @property
    def has_measures(self) -> bool:
        return any(getattr(self, name) for name in self.model_fields_set.intersection(OPTIONS))

    @property
    def other_models(self) -> dict[str, str]:
        return {name: given for name in MODEL_OPTIONS if (given := getattr(self, name, None))}

    def request(self, source: Model | Market, model_of: Callable[[str, str], Model]) -> Request:
        """`model_of` finds a model by its id, and blames that option if there is none."""
        terms = self.model_copy(update={"trades": []}).terms()
        options = {name: terms[name] for name in self.model_fields_set.intersection(_ALL_OPTIONS)}
        options |= {name: model_of(given, name) for name, given in self.other_models.items()}
        return Request.of(
            source, list(map(_to_core, self.trades)), terms.get("simulation"), **options
        )


def with_options(*, simulated: bool) -> Any:
    fields = {
        name: field for each in measures_for(simulated) for name, field in fields_of(each).items()
    }
    return create_model(
        "_Options", __base__=Book, __cls_kwargs__={"use_attribute_docstrings": False}, **fields
    )


def _source(description: str) -> Any:
    return str | None, Field(None, description=description)


if TYPE_CHECKING:
    _Options = Book

    class Prices(Reply):
        def __getattr__(self, name: str) -> Any: ...

else:
    _Options = with_options(simulated=False)
    Prices = result_reply(
        simulated=False,
        model_id=_source("The whole id of the model that priced, if one did."),
        market_id=_source("Or else that of the market."),
        **{name: _source("The whole id of that model.") for name in MODEL_OPTIONS},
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
