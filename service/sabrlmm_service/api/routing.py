"""Where a request to /v1 is answered: in the API's own process if it is light, or by a helper.

A route finds out as it goes. It calls `hand_over` before it changes anything, and a helper then
runs it again from the start.
"""

from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute

from sabrlmm_service.api.bodies import body_limit, checked, is_json, parsed

# A body of up to this many bytes is parsed in a few milliseconds.
_LIGHT_BYTES = 2**15
# A stored value of up to this many is read with no pause that another caller would notice.
LIGHT_STORED_BYTES = 2**22
# And one of this many is checked against a reply's schema, and written out again.
LIGHT_REPLY_BYTES = 2**19
_WAIT = "x-sabrlmm-wait"

_has_helpers = ContextVar("has_helpers", default=False)

Sequel = Callable[[Request, Response, float], Awaitable[Response]]


class _HandedOverError(Exception):
    pass


def hand_over(is_heavy: bool = True) -> None:
    if is_heavy and _has_helpers.get():
        raise _HandedOverError


async def _always() -> None:
    hand_over()


HEAVY = [Depends(_always)]
"""The `dependencies` of a route whose work its body's size does not tell."""


def to_follow(response: Response, seconds: float) -> Response:
    """Mark a reply as one for the route's sequel, which may wait for `seconds` and replace it."""
    if seconds:
        response.headers[_WAIT] = repr(seconds)
    return response


def followed_by(sequel: Sequel) -> Callable[[Any], Any]:
    """Give a route a sequel. That runs in the API's own process, so waiting holds no helper."""

    def mark(endpoint: Any) -> Any:
        endpoint.sequel = sequel
        return endpoint

    return mark


class Route(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle, schema = super().get_route_handler(), self.endpoint.__annotations__.get("body")

        async def here(request: Request) -> Response:
            if (body := await request.body()) and is_json(request.headers):
                # FastAPI takes this as the parsed body.
                request._json = parsed(body, body_limit(request).values)
                if schema and len(body) > _LIGHT_BYTES:
                    request._json = checked(request._json, schema)
            return await handle(request)

        async def route(request: Request) -> Response:
            helpers, response = request.app.state.helpers, None
            token = _has_helpers.set(helpers is not None)
            try:
                with suppress(_HandedOverError):
                    hand_over(len(await request.body()) > _LIGHT_BYTES)
                    response = await here(request)
            finally:
                _has_helpers.reset(token)
            response = response or await helpers.answer(request)
            if not request.app.state.is_helper and (seconds := response.headers.get(_WAIT)):
                del response.headers[_WAIT]
                response = await self.endpoint.sequel(request, response, float(seconds))  # type: ignore[attr-defined]
            return response

        return route
