"""Turns any exception into an HTTP reply of type application/problem+json, with its status and
headers. `schemas/problems.py` words the body."""

import logging
from collections.abc import Mapping
from itertools import groupby
from typing import Any

import redis
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from sabrlmm.errors import ComputationError, InputError
from sabrlmm_service.errors import RefusalError, UnavailableError
from sabrlmm_service.logs import log
from sabrlmm_service.schemas.base import FieldError, Problem
from sabrlmm_service.schemas.problems import body_errors, field_error, problem, problem_from
from sabrlmm_service.store.check import cause_of

MEDIA_TYPE = "application/problem+json"
_MOST_ERRORS = 100


def problem_response(error: Exception) -> Response:
    headers: dict[str, str] = {}
    if isinstance(error, redis.RedisError):
        log("the store failed", logging.WARNING, cause=str(error), cure=cause_of(error))
        error = UnavailableError(cause_of(error))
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
    if body.status == 408:
        headers["Connection"] = "close"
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
    items = error.errors()[:_MOST_ERRORS]
    # A location starts with the part of the request: the body, the query or a header.
    parts = groupby(items, key=lambda item: item["loc"][0])
    return [
        each
        for part, own in parts
        for each in body_errors(
            [{**item, "loc": item["loc"][1:]} for item in own],
            error.body if part == "body" else None,
        )
    ]
