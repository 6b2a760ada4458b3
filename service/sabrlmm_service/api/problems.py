"""Every error leaves as application/problem+json."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import redis
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from sabrlmm.errors import ComputationError, InputError
from sabrlmm_service.errors import RefusalError, UnavailableError
from sabrlmm_service.logs import log
from sabrlmm_service.schemas.base import FieldError, Problem
from sabrlmm_service.schemas.problems import field_error, problem, problem_from

MEDIA_TYPE = "application/problem+json"
_MOST_ERRORS = 100


def problem_response(error: Exception) -> Response:
    headers: dict[str, str] = {}
    if isinstance(error, redis.RedisError):
        log("the store failed", logging.WARNING, cause=str(error))
        error = UnavailableError("the store is not answering; try again shortly")
    if isinstance(error, RequestValidationError):
        body = problem(422, _field_errors(error))
    elif isinstance(error, HTTPException):
        headers.update(error.headers or {})
        # FastAPI says 400 for a body that it cannot parse; the contract says 422 for bad input.
        status = 422 if error.status_code == 400 else error.status_code
        body = problem(status, [field_error(error.detail)])
    else:
        body = problem_from(error)
    if isinstance(error, RefusalError) and error.retry_after:
        headers["Retry-After"] = str(error.retry_after)
    if body.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return send_problem(body, headers)


def send_problem(body: Problem, headers: Mapping[str, str] | None = None) -> Response:
    return Response(body.model_dump_json(), body.status, headers, MEDIA_TYPE)


def handle_problems(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        return problem_response(error)

    for kind in (
        RequestValidationError,
        HTTPException,
        InputError,
        ComputationError,
        RefusalError,
        redis.RedisError,
    ):
        app.add_exception_handler(kind, handle)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can answer with these problems."""
    return {status: {"model": Problem} for status in statuses}


def _field_errors(error: RequestValidationError) -> list[FieldError]:
    if isinstance(error.body, bytes):
        return [field_error("send the body as JSON, with `Content-Type: application/json`")]
    reasons: dict[tuple[str | int, ...], list[str]] = {}
    for item in error.errors()[:_MOST_ERRORS]:
        place, *path = item["loc"]
        if item["type"] == "json_invalid":
            return [field_error(f"not JSON: {item['ctx']['error']} at character {path[0]}")]
        if place == "body" and isinstance(error.body, dict | list):
            path = _path_in(error.body, path, missing=item["type"] == "missing")
        reason, further = _reason(item)
        known = reasons.setdefault((*path, *further), [])
        if reason not in known:
            known.append(reason)
    return [field_error("; or ".join(why), path) for path, why in reasons.items()]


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
