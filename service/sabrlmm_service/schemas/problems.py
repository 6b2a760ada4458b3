"""Exceptions as RFC 9457 problems."""

from collections.abc import Iterable, Sequence
from http import HTTPStatus

from sabrlmm.errors import ComputationError, InputError
from sabrlmm_service.errors import RefusalError
from sabrlmm_service.schemas.base import FieldError, Problem

_LONGEST_DETAIL = 2000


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
    if isinstance(error, InputError):
        return problem(422, [field_error(error.detail, error.field)])
    if isinstance(error, ComputationError):
        return problem(422, [field_error(str(error))])
    detail = "the service failed; its log has the cause under this request's or job's id"
    return problem(500, [field_error(detail)])
