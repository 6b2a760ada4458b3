"""Generates the reply schemas of prices and jobs from the core's result classes, and writes a
result as JSON. `api/glossary.toml` describes their fields."""

import dataclasses
import inspect
import json
from collections.abc import Mapping
from functools import cache, reduce
from operator import or_
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from pydantic import BeforeValidator, TypeAdapter, create_model

from sabrlmm import errors, products
from sabrlmm.engine import result_kinds
from sabrlmm.views import Tabular
from sabrlmm_service.schemas.base import Notice, Reply, Table
from sabrlmm_service.schemas.plain import to_json
from sabrlmm_service.schemas.trades import Trade

_AT_ONCE = 16


def result_reply(*, simulated: bool, **more: Any) -> Any:
    """With `more` fields, as Pydantic takes them."""
    price, book, result, group = result_kinds(simulated)
    parts = {"results": (list[_reply(price)], ...), "book": (_reply(book) | None, None)}  # type: ignore[misc]
    parts["groups"] = Table[_reply(group)] | None, None  # type: ignore[misc]
    return _derived(result, parts | more)


@cache
def _reply(kind: type) -> Any:
    return Notice if kind is errors.Notice else _derived(kind, {})


def _derived(kind: type, given: dict[str, Any]) -> Any:
    """A field with a default may be missing from a result that an earlier release stored. One that
    is left out of the repr is for the library alone."""
    hints, fields = get_type_hints(kind, include_extras=True), dict[str, Any]()
    for field in (each for each in dataclasses.fields(kind) if each.repr):
        default = {dataclasses.MISSING: ..., (): []}.get(field.default, field.default)
        fields[field.name] = given.get(field.name) or (_as_reply(hints[field.name]), default)
    views = [x for x in kind.__mro__ if issubclass(x, Tabular) and not dataclasses.is_dataclass(x)]
    doc = inspect.getdoc(kind) or ""
    # Under its name in this module, where a pickle of it looks.
    bases: Any = (Reply, *views[:1])
    globals()[kind.__name__] = create_model(
        kind.__name__,
        __module__=__name__,
        __base__=bases,
        __doc__=None if doc.startswith(f"{kind.__name__}(") else doc,
        __cls_kwargs__={"use_attribute_docstrings": False},
        **fields | given,
    )
    return globals()[kind.__name__]


def _as_reply(hint: Any) -> Any:
    members, origin = products.members(hint), get_origin(hint)
    if all(each in get_args(products.Trade) for each in members):
        return Annotated[Trade, BeforeValidator(_as_a_request_gives_it)]
    if len(members) > 1:
        return reduce(or_, map(_as_reply, members))
    if origin is tuple:
        return Table[_as_reply(get_args(hint)[0])]  # type: ignore[misc]
    if origin is dict:
        return dict[str, _as_reply(get_args(hint)[1])]  # type: ignore[misc]
    return _reply(hint) if hasattr(hint, "__dataclass_fields__") else hint


def _as_a_request_gives_it(trade: object) -> object:
    return json.loads(to_json(trade)) if dataclasses.is_dataclass(trade) else trade


@cache
def results_adapter(kind: type[Reply]) -> TypeAdapter[Any]:
    results: Any = kind.model_fields["results"].annotation
    return TypeAdapter(results)


def results_json(kind: type[Reply], reply: Mapping[str, Any]) -> bytes:
    """A reply's JSON. Its `results` are written a few at a time, to hold few objects at once."""
    results, adapter = reply["results"], results_adapter(kind)
    groups = (results[at : at + _AT_ONCE] for at in range(0, len(results), _AT_ONCE))
    written = (adapter.dump_json(adapter.validate_python(group))[1:-1] for group in groups)
    # No text of the caller's comes before `results`.
    rest = kind.model_validate({**reply, "results": []}).model_dump_json().encode()
    before, opening, after = rest.partition(b'"results":[')
    return b"".join((before, opening, b",".join(written), after))
