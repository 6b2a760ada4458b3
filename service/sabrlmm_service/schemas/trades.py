"""Trades, as a union told apart by `type`. Each body is derived from the core's term sheet."""

import dataclasses
import datetime
import inspect
from collections.abc import Mapping, Sequence
from functools import cache, reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

from pydantic import Field, create_model

from sabrlmm import products
from sabrlmm.dates import MAX_PERIODS
from sabrlmm.engine import Marks
from sabrlmm.market import Fixing, History
from sabrlmm.model import Model
from sabrlmm.products import LONGEST_FORMULA, Term, declared, members
from sabrlmm_service import limits
from sabrlmm_service.schemas import markets
from sabrlmm_service.schemas.base import (
    WHOLE,
    HistoryId,
    JobId,
    ModelId,
    Notice,
    Reply,
    Schema,
    example,
)
from sabrlmm_service.schemas.trades_base import CoreBody

_LONGEST_TEXT: dict[str | None, int] = {
    "formula": LONGEST_FORMULA,
    "text": limits.TEXT,
    "calendar": limits.TEXT,
}
_LONGEST_NAME = 32
_HOW_TO_WRITE: dict[str | None, str] = {
    "time": 'Years from `as_of` (ACT/365F), a label such as "18M", or an ISO date.',
    "length": 'Years, or a label such as "6M".',
}
_BY_PERIOD = "One number, or one for each period, past ones included, or steps by date."


def fields_of(kind: type) -> dict[str, Any]:
    """The page builds its form from the `x-` notes on each property."""
    defaults = {field.name: field.default for field in dataclasses.fields(kind)}
    tag, fields = getattr(kind, "tag", None), dict[str, Any]()
    if tag:
        fields["type"] = Literal[tag], Field(title=getattr(kind, "title", None))
    for name, annotation, term in declared(kind):
        default, steps = defaults[name], Sequence[products.Step] in members(annotation)
        notes = {"x-unit": term.unit, "x-label": term.label, "x-example": term.example}
        notes |= {"x-usual": "true"} if term.usual else {}
        about = term.about, _HOW_TO_WRITE.get(term.unit), _BY_PERIOD if steps else None
        given: Any = ... if default is dataclasses.MISSING else [] if default == () else default
        field = Field(
            given,
            description=" ".join(filter(None, about)),
            json_schema_extra={key: note for key, note in notes.items() if note},
        )
        fields[field_name(name, annotation)] = _as_json(annotation, term), field
    return fields


def field_name(name: str, annotation: Any) -> str:
    """What a request calls one of the core's terms."""
    return f"{name}_id" if annotation is History else name


@cache
def _body(kind: type) -> type[CoreBody]:
    fields = fields_of(kind)
    # These classes have no source, and Pydantic's search for its docstrings takes over a second.
    config = {"use_attribute_docstrings": False}
    body = create_model(
        kind.__name__,
        __base__=CoreBody,
        __doc__=inspect.getdoc(kind),
        __cls_kwargs__=config,
        **fields,
    )
    body.core = kind
    names = {field_name(name, annotation): name for name, annotation, _ in declared(kind)}
    body.core_names = {field: name for field, name in names.items() if field != name}
    return body


def _as_json(annotation: Any, term: Term) -> Any:
    """The type in which a request gives a term, with the limits of a request."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if len(kinds := members(annotation)) > 1:
        return reduce(or_, (_as_json(each, term) for each in kinds if each is not datetime.date))
    if origin is Sequence:
        least = 1 if arguments[0] in (float, products.Step) else None
        bounds = Field(min_length=least, max_length=term.most or MAX_PERIODS, fail_fast=True)
        return Annotated[list[_as_json(arguments[0], term)], bounds]  # type: ignore[misc]
    if origin is Mapping:
        unbounded = dataclasses.replace(term, most=None)
        key, value = (_as_json(each, unbounded) for each in arguments)
        return Annotated[dict[key, value], Field(max_length=term.most)]  # type: ignore[valid-type]
    if annotation is str:
        return Annotated[str, Field(max_length=_LONGEST_TEXT.get(term.unit, _LONGEST_NAME))]
    if annotation is int:
        return Annotated[int, WHOLE]
    if annotation is products.Coupon:
        return _union(products.BuiltInCoupon)
    if annotation is Model:
        return ModelId
    if annotation is History:
        return HistoryId
    if annotation is Marks:
        return JobId
    if annotation is Fixing:
        return markets.Fixing
    return _body(annotation) if dataclasses.is_dataclass(annotation) else annotation  # type: ignore[arg-type]


def _union(kinds: Any) -> Any:
    return Annotated[reduce(or_, map(_body, get_args(kinds))), Field(discriminator="type")]


if TYPE_CHECKING:

    class Trade(CoreBody):
        type: str

else:
    Trade = _union(products.Trade)

Trades = Annotated[list[Trade], Field(min_length=1, max_length=limits.TRADES)]


class SkippedTrade(Reply):
    id: str | None
    detail: str


class TradesImported(Reply):
    trades: list[Trade]
    """Each can be priced as it stands."""
    skipped: list[SkippedTrade]
    """Trades that could not be read whole, with the reason."""
    warnings: list[Notice]


_Drafts = Annotated[list[dict[str, Any]], Field(max_length=limits.TRADES)]


class UpgradeRequest(Schema):
    model_config = example(
        {
            "trades": [
                {"type": "cap_floor", "start": 1, "maturity": 5, "side": "cap", "strike": 0.04}
            ]
        }
    )

    trades: _Drafts
    """As they were written for release 0.4 or before."""
    model_id: ModelId | None = None
    """The model that they were priced on. Without it, the terms that follow a market, such as a
    cap's period, are left to today's defaults."""


class TradesUpgraded(Reply):
    trades: _Drafts
