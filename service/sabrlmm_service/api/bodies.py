"""Reads and parses request bodies, within limits on their bytes, their count of values and the time
that they take to arrive. A body is measured before it is parsed, so that refusing one costs little
time or memory."""

import asyncio
import json
from collections import Counter
from tempfile import SpooledTemporaryFile

import jiter
import numpy as np
from pydantic import BaseModel, ValidationError
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sabrlmm.errors import InputError
from sabrlmm_service import limits
from sabrlmm_service.api.problems import problem_response
from sabrlmm_service.errors import RefusalError, SlowBodyError, TooLargeError, UnavailableError
from sabrlmm_service.schemas.problems import require_few

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[{,:'))
_SMALL_BYTES = 2**16
_LEAST_BYTES_A_SECOND = 2**14
_CROWDED = "too many of your large requests are in hand; try again shortly"


class BodyLimits:
    """Reads each body whole. A large one arrives in a file, so one that stalls holds no memory.

    Whole ones may wait for a helper, so they share a limit. Past it, a desk may have one.
    """

    def __init__(self, app: ASGIApp, seconds: float) -> None:
        self._app, self._seconds = app, seconds
        self._arriving, self._held = Counter[str](), Counter[str]()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if (desk := scope.get("owner")) is None:  # no route outside /v1 reads a body
            return await self._app(scope, receive, send)
        try:
            body = await self._read(Request(scope, receive), desk)
        except RefusalError as refusal:
            return await problem_response(refusal)(scope, receive, send)
        except ClientDisconnect:
            return None
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        size = len(body) if len(body) > _SMALL_BYTES else 0
        self._held[desk] += size
        try:
            return await self._app(scope, replay, send)
        finally:
            self._held[desk] -= size

    async def _read(self, request: Request, desk: str) -> bytes:
        size, limit, clock = 0, body_limit(request), asyncio.get_running_loop().time
        _require_size(int(request.headers.get("content-length", 0)), limit)
        started = clock()
        try:
            with SpooledTemporaryFile(_SMALL_BYTES) as file:
                async with asyncio.timeout(self._seconds) as deadline:
                    async for piece in request.stream():
                        size += len(piece)
                        self._arriving[desk] += len(piece)
                        _require_size(size, limit)
                        if size > _SMALL_BYTES and self._arriving[desk] > limits.ARRIVING_BYTES:
                            raise UnavailableError(_CROWDED)
                        file.write(piece)
                        earned = min(clock(), started + size / _LEAST_BYTES_A_SECOND)
                        deadline.reschedule(earned + self._seconds)
                is_crowded = self._held[desk] and self._held.total() + size > limits.HELD_BYTES
                if size > _SMALL_BYTES and is_crowded:
                    raise UnavailableError(_CROWDED)
                file.seek(0)
                return file.read()
        except TimeoutError:
            raise SlowBodyError(f"the body stalled after {size:,} bytes; send it again") from None
        except OSError as error:
            detail = f"a large body needs room in the service's temporary folder ({error.strerror})"
            raise UnavailableError(detail) from None
        finally:
            self._arriving[desk] -= size


def _require_size(size: int, limit: limits.Body) -> None:
    if size > limit.bytes:
        most = limit.bytes // 2**20
        raise TooLargeError(f"the body is over {most} MB; send it as several requests")


def body_limit(request: Request) -> limits.Body:
    is_large = is_upload(request.headers) or request.scope["path"] in limits.LARGE_ROUTES
    return limits.LARGE_BODY if is_large else limits.BODY


def is_upload(headers: Headers) -> bool:
    return headers.get("content-type", "").lower().startswith("multipart/")


def is_json(headers: Headers) -> bool:
    return headers.get("content-type", "").partition(";")[0].strip().lower().endswith("json")


def parsed(body: bytes, most_values: int) -> object:
    try:
        # Values are counted in UTF-8, but PowerShell writes UTF-16.
        if (encoding := json.detect_encoding(body)) != "utf-8":
            body = body.decode(encoding).encode()
        if len(body) > most_values:
            _require_few_values(body, most_values)
        return jiter.from_json(body, catch_duplicate_keys=True)
    except ValueError as error:
        raise InputError(f"not JSON: {error}") from None


def checked(content: object, schema: type[BaseModel]) -> object:
    """The request that `content` makes. With a few faults it is left for FastAPI to word them."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        require_few(error)
        return content


def _require_few_values(body: bytes, most: int) -> None:
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    marks = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    fields = np.count_nonzero(marks == ord(":"))
    if len(marks) - fields > most or fields > limits.FIELDS:
        raise TooLargeError(
            f"the body holds over {most:,} values or {limits.FIELDS:,} fields; "
            "send it as several requests"
        )
