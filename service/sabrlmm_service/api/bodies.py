"""Bodies are measured before they are parsed, so that refusing one costs little time or memory."""

import numpy as np
import pydantic_core
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sabrlmm.errors import InputError
from sabrlmm_service import limits
from sabrlmm_service.api.problems import problem_response
from sabrlmm_service.errors import RefusalError, TooLargeError, UnavailableError

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_SMALL_BYTES = 2**16


class BodyLimits:
    """Reads each body whole. Those in hand share a limit, as they may wait for a helper."""

    def __init__(self, app: ASGIApp) -> None:
        self._app, self._held = app, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request, pieces = Request(scope, receive), list[bytes]()
        held, limit = 0, body_limit(request)
        try:
            _require_size(int(request.headers.get("content-length", 0)), limit)
            async for piece in request.stream():
                held, self._held = held + len(piece), self._held + len(piece)
                _require_size(held, limit)
                if held > _SMALL_BYTES and self._held > limits.HELD_BYTES:
                    raise UnavailableError("too many large requests are in hand; try again shortly")
                pieces.append(piece)
        except RefusalError as refusal:
            await problem_response(refusal)(scope, receive, send)
        except ClientDisconnect:
            pass
        else:
            unread: list[Message] = [{"type": "http.request", "body": b"".join(pieces)}]
            pieces.clear()

            async def replay() -> Message:
                return unread.pop() if unread else await receive()

            await self._app(scope, replay, send)
        finally:
            self._held -= held
        return None


def _require_size(size: int, limit: limits.Body) -> None:
    if size > limit.bytes:
        most = limit.bytes // 2**20
        raise TooLargeError(f"the body is over {most} MB; send it as several requests")


def body_limit(request: Request) -> limits.Body:
    is_large = is_upload(request.headers) or request.scope["path"] in limits.LARGE_ROUTES
    return limits.LARGE_BODY if is_large else limits.BODY


def is_upload(headers: Headers) -> bool:
    return headers.get("content-type", "").lower().startswith("multipart/")


def check_json(body: bytes, most_values: int) -> None:
    if body.count(b"[") + body.count(b"{") > limits.NESTING or len(body) > most_values:
        _check_shape(body, most_values)
    if b"\\ud" in body or b"\\uD" in body:
        # Python's parser lets half a surrogate pair through, which no reply could then carry.
        try:
            pydantic_core.from_json(body)
        except ValueError as error:
            raise InputError(f"not JSON: {error}") from None


def _check_shape(body: bytes, most_values: int) -> None:
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    marks = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    opens = (marks == ord("[")) | (marks == ord("{"))
    commas = marks == ord(",")
    if np.count_nonzero(opens | commas) > most_values:
        raise TooLargeError(
            f"the body holds over {most_values:,} values; send it as several requests"
        )
    steps = np.where(opens[~commas], np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > limits.NESTING:
        raise InputError(f"the body nests more than {limits.NESTING} deep; no request needs to")
