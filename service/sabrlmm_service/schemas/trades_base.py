"""`CoreBody`, the base of each request body that has the same fields as a class of the core, such
as a trade or a coupon. It converts itself and its parts to the core's objects."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar

from pydantic import Field

from sabrlmm.errors import InputError, inside
from sabrlmm_service.schemas.base import Schema

Length = Annotated[
    float | Annotated[str, Field(max_length=32)],
    Field(description='A length of time: years, or a label such as "6M".'),
]


class CoreBody(Schema):
    """A body whose fields, `type` aside, are those of the core's class `core`."""

    core: ClassVar[Callable[..., Any]]
    # The fields that the core calls something else, as it calls a `history_id` a `history`.
    core_names: ClassVar[Mapping[str, str]] = {}

    def to_core(self) -> Any:
        return type(self).core(**self.terms())

    def terms(self) -> dict[str, Any]:
        """Its fields, with each part as the core's object."""
        terms = dict(self.__dict__)
        terms.pop("type", None)
        for name, core_name in self.core_names.items():
            terms[core_name] = terms.pop(name)
        for name, value in terms.items():
            if type(value) is list:
                terms[name] = _listed(value, name)
            elif type(value) is dict:
                with inside(name):
                    terms[name] = {key: _listed(each, key) for key, each in value.items()}
            elif CoreBody in type(value).__mro__:  # isinstance on a Pydantic class is slow
                with inside(name):
                    terms[name] = value.to_core()
        return terms


def to_core_list(bodies: Sequence[CoreBody]) -> list[Any]:
    """An error's field starts at its item's place."""
    items: list[Any] = []
    try:
        for body in bodies:
            items.append(body.to_core())
    except InputError as error:
        raise InputError(error.detail, len(items), *error.field) from None
    return items


def _listed(value: Any, name: str) -> Any:
    if type(value) is not list:
        return value
    with inside(name):
        return tuple(to_core_list(value) if value and isinstance(value[0], CoreBody) else value)
