"""The base classes of all bodies, and the field types that they share. A `Schema` is a strictly
checked request, and a `Reply` is read from the attributes of a core object."""

import datetime
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from sabrlmm.views import RowList, short_repr
from sabrlmm_service import limits

T = TypeVar("T")
# The way to a field through the parts of a body, such as ("var", "history_id").
FieldPath = tuple[str, ...]
# A list that has `to_frame`.
Table = Annotated[list[T], AfterValidator(RowList)]


class Schema(BaseModel):
    """A request body. Unknown fields, NaN, Infinity and "0.5" for 0.5 are refused."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, use_attribute_docstrings=True
    )

    def at(self, path: FieldPath) -> Any:
        """The value there, or None if this body lacks any step of the way."""
        value: Any = self
        for name in path:
            value = vars(value).get(name) if isinstance(value, Schema) else None
        return value

    def replaced(self, path: FieldPath, value: object) -> Self:
        """A copy with `value` there, which is not checked."""
        name, rest = path[0], path[1:]
        return self.model_copy(
            update={name: getattr(self, name).replaced(rest, value) if rest else value}
        )


class Reply(BaseModel):
    """A reply body. `model_validate(core_object)` reads the attributes of the same names."""

    model_config = ConfigDict(
        from_attributes=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )

    def __repr__(self) -> str:
        return short_repr(type(self).__name__, self)

    __str__ = __repr__


def example(body: dict[str, Any]) -> ConfigDict:
    """A `model_config` that shows `body` in /docs. A test posts each one."""
    return ConfigDict(json_schema_extra={"examples": [body]})


def _whole(value: object) -> object:
    # JSON has one number type, and 1e6 is a natural way to write a count.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _iso_date(value: object) -> object:
    return datetime.date.fromisoformat(value) if isinstance(value, str) else value


WHOLE = BeforeValidator(_whole)
"""Put last in `Annotated[int, Field(...), WHOLE]` to accept 1e6 as a whole number."""

Text = Annotated[str, Field(max_length=limits.TEXT)]
_OR_NAME = 'id, a unique start of it of four digits or more, or "@name".'
ModelId = Annotated[str, Field(max_length=64, description=f"A model's {_OR_NAME}")]
MarketId = Annotated[str, Field(max_length=64, description=f"A market's {_OR_NAME}")]
BookId = Annotated[str, Field(max_length=64, description=f"A book's {_OR_NAME}")]
HistoryId = Annotated[str, Field(max_length=64, description="The id of an imported history.")]
JobId = Annotated[str, Field(max_length=64, description='A job\'s id, or "@name".')]
Date = Annotated[datetime.date, BeforeValidator(_iso_date)]
Time = Annotated[
    float | Annotated[str, Field(max_length=32)],
    Field(description='Years from `as_of` (ACT/365F), a label such as "18M", or an ISO date.'),
]
Numbers = Annotated[list[float], Field(max_length=limits.STRIKES, fail_fast=True)]


class Notice(Reply):
    """A clamp, a dropped quote, an extrapolation or a missing value."""

    code: str
    detail: str


class FieldError(Reply):
    pointer: str
    """A JSON pointer into the request body, or to a parameter's name."""
    detail: str


class Question(Reply):
    """Something that a file leaves open. Send the files again with the answer."""

    detail: str
    option: str
    """The form's field that settles it."""
    choices: list[str]
    """The values that could be right. If there are none, type one."""
    file: str | None
    """The file that it is about, for `by_file`; null for an option of the whole market."""


class Problem(Reply):
    """An error, as RFC 9457 lays it out."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] = []
    questions: list[Question] = Field(default=[], exclude_if=lambda each: not each)
    """Of an import: one for each of `errors`, if options would settle them."""
