"""Bodies are measured before they are parsed, so that refusing one costs little time or memory."""

import numpy as np
import pydantic_core
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sabrlmm.errors import InputError
from sabrlmm_service import limits
from sabrlmm_service.api.problems import problem_response
from sabrlmm_service.errors import TooLargeError

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))


class BodyLimits:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST":
            return await self._app(scope, receive, send)
        upload = Headers(scope=scope).get("content-type", "").lower().startswith("multipart/")
        try:
            limit = limits.UPLOAD_BYTES if upload else limits.BODY_BYTES
            body = await _read(Request(scope, receive), limit)
            if not upload:
                _check_json(body)
        except (TooLargeError, InputError) as refusal:
            return await problem_response(refusal)(scope, receive, send)
        except ClientDisconnect:
            return None
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, replay, send)


async def _read(request: Request, limit: int) -> bytes:
    too_large = f"the body is over {limit // 2**20} MB; send it as several requests"
    if int(request.headers.get("content-length", 0)) > limit:
        raise TooLargeError(too_large)
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > limit:
            raise TooLargeError(too_large)
    return bytes(body)


def _check_json(body: bytes) -> None:
    if body.count(b"[") + body.count(b"{") > limits.NESTING or len(body) > limits.JSON_VALUES:
        _check_shape(body)
    if b"\\ud" in body or b"\\uD" in body:
        # Python's parser lets half a surrogate pair through, which no reply could then carry.
        try:
            pydantic_core.from_json(body)
        except ValueError as error:
            raise InputError(f"not JSON: {error}") from None


def _check_shape(body: bytes) -> None:
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    marks = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    opens = (marks == ord("[")) | (marks == ord("{"))
    commas = marks == ord(",")
    if np.count_nonzero(opens | commas) > limits.JSON_VALUES:
        raise TooLargeError(
            f"the body holds over {limits.JSON_VALUES:,} values; send it as several requests"
        )
    steps = np.where(opens[~commas], np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > limits.NESTING:
        raise InputError(f"the body nests more than {limits.NESTING} deep; no request needs to")
