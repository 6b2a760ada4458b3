"""Words an exception, or Pydantic's validation errors, as an RFC 9457 problem with a JSON pointer
to each field at fault. The API's replies and a failed job's `error` both use it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from http import HTTPStatus
from typing import Any, TypeVar

import pydantic_core
from pydantic import ValidationError

from sabrlmm.errors import BadTradesError, ComputationError, InputError
from sabrlmm.files import FileTooLargeError, OpenQuestionsError
from sabrlmm_service.errors import RefusalError
from sabrlmm_service.schemas.base import FieldError, Problem, Question

_LONGEST_DETAIL = 2000
MOST_FAULTS = 10_000

T = TypeVar("T")


def field_error(detail: str, field: Iterable[str | int] = ()) -> FieldError:
    steps = (str(step)[:100].replace("~", "~0").replace("/", "~1") for step in field)
    return FieldError(pointer="".join(f"/{s}" for s in steps), detail=detail[:_LONGEST_DETAIL])


def problem(status: int, errors: Sequence[FieldError]) -> Problem:
    """A problem whose `detail` is the first error, for clients that show only that."""
    first = errors[0]
    detail = f"{first.pointer}: {first.detail}" if first.pointer else first.detail
    if len(errors) > 1:
        detail += " (see `errors` for the rest)"
    title = HTTPStatus(status).phrase
    return Problem(title=title, status=status, detail=detail, errors=list(errors))


def problem_from(error: Exception) -> Problem:
    """What to tell the caller of `error`. An unexpected one is described only in the log."""
    if isinstance(error, RefusalError):
        return problem(error.status, [field_error(error.detail, error.field)])
    if isinstance(error, OpenQuestionsError):
        found = problem(422, [field_error(each.detail, each.field) for each in error.questions])
        return found.model_copy(
            update={"questions": list(map(Question.model_validate, error.questions))}
        )
    if isinstance(error, BadTradesError):
        return problem(422, [field_error(each.detail, each.field) for each in error.errors])
    if isinstance(error, InputError):
        status = 413 if isinstance(error, FileTooLargeError) else 422
        return problem(status, [field_error(error.detail, error.field)])
    if isinstance(error, ComputationError):
        return problem(422, [field_error(str(error))])
    if isinstance(error, MemoryError):
        detail = "this ran out of memory; send it as smaller requests, or give the service more"
        return problem(422, [field_error(detail)])
    detail = "the service failed; its log has the cause under this request's or job's id"
    return problem(500, [field_error(detail)])


def validated(validate: Callable[[Any], T], body: object) -> T:
    """For a body that came from a file: its first fault is raised as an InputError."""
    try:
        return validate(body)
    except ValidationError as error:
        require_few(error)
        item = error.errors()[0]
        detail, further = _reason(item)
        path = _path_in(body, item["loc"], missing=item["type"] == "missing")
        raise InputError(detail, *path, *further) from None


def require_few(error: ValidationError) -> None:
    """Wording a fault takes over a kilobyte, so of a great many only the first is told."""
    if (faults := error.error_count()) > MOST_FAULTS:
        listed = error.json(include_url=False, include_context=False, include_input=False)
        first = pydantic_core.from_json(listed[: 2**16], allow_partial=True)[0]
        where = "/".join(str(step)[:40] for step in first.get("loc", ()))
        detail = f"there are {faults:,} faults; the first is at /{where}: {first.get('msg')}"
        raise InputError(detail) from None


def body_errors(items: Iterable[Mapping[str, Any]], body: object) -> list[FieldError]:
    return [field_error(each.detail, each.field) for each in input_errors(items, body)]


def input_errors(items: Iterable[Mapping[str, Any]], body: object) -> list[InputError]:
    """Pydantic's errors in `body`, one for each field as the caller wrote it."""
    reasons: dict[tuple[str | int, ...], list[str]] = {}
    of_shape: dict[tuple[str | int, ...], bool] = defaultdict(lambda: True)
    for item in items:
        path = list(item["loc"])
        if isinstance(body, dict | list):
            # A field that is left out can also fail a check of its default.
            refused_default = item["type"] == "value_error" and item["input"] is None
            path = _path_in(body, path, missing=item["type"] == "missing" or refused_default)
        reason, further = _reason(item)
        known = reasons.setdefault((*path, *further), [])
        if reason not in known:
            known.append(reason)
        of_shape[(*path, *further)] &= item["type"].endswith("_type")
    # A fault inside a value shows which member of a union was meant, so the others are beside the
    # point.
    outer = {path[:end] for path in reasons for end in range(len(path))}
    return [
        InputError("; or ".join(why), *path)
        for path, why in reasons.items()
        if not (of_shape[path] and path in outer)
    ]


def _path_in(body: Any, location: Sequence[str | int], *, missing: bool) -> list[str | int]:
    """Pydantic's location without the names of union members, which the caller never wrote."""
    path = []
    for number, step in enumerate(location, 1):
        last = number == len(location)
        if _holds(body, step, last=last):
            body = body[step]
            path.append(step)
        elif missing and last:
            path.append(step)
    return path


def _holds(body: object, step: str | int, *, last: bool) -> bool:
    if isinstance(body, dict):
        return step in body and (last or body.get("type") != step)
    return isinstance(body, list) and isinstance(step, int) and step < len(body)


def _reason(item: Mapping[str, Any]) -> tuple[str, tuple[str | int, ...]]:
    """Why a value was refused, and the way from it to the field at fault."""
    context = item.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, InputError):
        return cause.detail, cause.field
    if isinstance(cause, ValueError):
        return str(cause), ()
    if item["type"] == "extra_forbidden":
        return "unknown field; check its spelling against /docs", ()
    if item["type"] in ("union_tag_invalid", "union_tag_not_found"):
        name = context["discriminator"].strip("'")
        if name.isidentifier():
            choices = context.get("expected_tags")
            return f"must be one of {choices}" if choices else "Field required", (name,)
    return item["msg"], ()
