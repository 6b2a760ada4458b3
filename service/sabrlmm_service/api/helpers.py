"""Helper processes, which answer the requests that would hold up the API's own.

Python runs one thread at a time, so a large body or a long price would stall every other caller.
A helper has the same routes and takes one request at a time. It ends, and is started again, if its
caller leaves or if it has grown large. So work stops with its caller, and memory is given back.

The API sends one end of a new socket down a shared one, where an idle helper takes it. A message on
the new socket is a line of JSON, and then as many bytes as that line says.
"""

import asyncio
import contextvars
import json
import logging
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from fastapi import FastAPI, Request, Response
from starlette.responses import StreamingResponse
from starlette.types import Message

from sabrlmm.errors import ComputationError
from sabrlmm_service.api.problems import problem_response
from sabrlmm_service.api.turns import Turns
from sabrlmm_service.errors import UnavailableError
from sabrlmm_service.logs import current_request_id, log, tagged
from sabrlmm_service.memory import give_back, megabytes_in_use
from sabrlmm_service.settings import Settings

CALLER_LEFT = 499  # nginx's code
_PIECE = 2**18
# Estimates of work are rough, and a machine may be busy. This many times the limit is too long.
_PATIENCE = 3
_LEAST_PATIENCE_SECONDS = 120
# Enough to keep the set-up of a model's Greeks between requests.
_MOST_GROWTH_MEGABYTES = 200
_PASSED_ON = ("method", "path", "scheme", "http_version")
_LOST = (
    "the process that had this request was lost; send it again, and if that recurs it is short of "
    "memory, so send smaller ones"
)


class Helpers:
    """The API's side."""

    def __init__(self, calls: socket.socket, settings: Settings) -> None:
        self._calls = calls
        self._turns = Turns(settings.api_helpers, shared=len(settings.desks) > 1)
        self._seconds = max(_PATIENCE * settings.max_price_core_seconds, _LEAST_PATIENCE_SECONDS)

    async def answer(self, request: Request) -> Response:
        body = await request.body()
        # With the body read, the only message still to come says that the caller has left.
        leaving = asyncio.ensure_future(request.receive())
        asking = asyncio.ensure_future(self._ask(request, body))
        try:
            await asyncio.wait((leaving, asking), return_when=asyncio.FIRST_COMPLETED)
            return asking.result() if asking.done() else Response(status_code=CALLER_LEFT)
        finally:
            leaving.cancel()
            asking.cancel()

    async def _ask(self, request: Request, body: bytes) -> Response:
        head = {name: request.scope[name] for name in _PASSED_ON} | {
            "query": request.scope["query_string"].decode("latin-1"),
            "headers": request.headers.items(),
            "request_id": current_request_id(),
        }
        async with self._turns.taken(request.scope["owner"]):
            ours, theirs = socket.socketpair()
            with theirs:
                socket.send_fds(self._calls, [b"."], [theirs.fileno()])
            reader, writer = await asyncio.open_unix_connection(sock=ours, limit=_PIECE)
            try:
                async with asyncio.timeout(self._seconds):
                    writer.writelines((_line(head, body), body))
                    return await _reply(reader, request)
            except TimeoutError:
                detail = f"this was stopped after {self._seconds:g} s; send it as smaller requests"
                raise ComputationError(detail) from None
            except (asyncio.IncompleteReadError, ConnectionError):
                log("a helper was lost", logging.WARNING)
                raise UnavailableError(_LOST) from None
            finally:
                writer.transport.abort()


def _line(head: dict[str, Any], body: bytes) -> bytes:
    return json.dumps(head | {"bytes": len(body)}).encode() + b"\n"


async def _reply(reader: asyncio.StreamReader, request: Request) -> Response:
    head = json.loads(await reader.readuntil())
    status, headers, size = head["status"], dict(head["headers"]), head["bytes"]
    for cache, hit in head["look_ups"]:
        request.app.state.metrics.count_look_up(cache, hit=hit)
    if size <= _PIECE:
        return Response(await reader.readexactly(size), status, headers)
    # All of it is read at once, so that a slow caller holds neither a helper nor much memory.
    spool = SpooledTemporaryFile(16 * _PIECE)  # noqa: SIM115
    for at in range(0, size, _PIECE):
        spool.write(await reader.readexactly(min(_PIECE, size - at)))
    return StreamingResponse(_pieces(spool), status, headers)


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(lambda: file.read(_PIECE), b"")


class LookUps(list[tuple[str, bool]]):
    """Stands for the metrics in a helper, which tells the API what to count."""

    def count_look_up(self, cache: str, *, hit: bool) -> None:
        self.append((cache, hit))


def take_calls(app: FastAPI, calls: socket.socket) -> None:
    """A helper's side. It returns when it should make way for a fresh process."""
    too_large = megabytes_in_use() + _MOST_GROWTH_MEGABYTES
    with asyncio.Runner() as runner:
        while megabytes_in_use() < too_large:
            (number,) = socket.recv_fds(calls, 1, 1)[1]
            with closing(socket.socket(fileno=number)) as line:
                line.setblocking(True)
                _take(app, runner, line)
            if megabytes_in_use() >= too_large:
                give_back()


def _take(app: FastAPI, runner: asyncio.Runner, line: socket.socket) -> None:
    try:
        with line.makefile("rb") as incoming:
            head = json.loads(incoming.readline())
            body = incoming.read(head["bytes"])
    except (ValueError, OSError):
        return  # the caller left while the request was on its way
    done = threading.Event()
    watch = threading.Thread(target=_end_with_caller, args=(line, done), daemon=True)
    watch.start()
    with tagged(request_id=head["request_id"]):
        reply, content = runner.run(_answer(app, head, body), context=contextvars.copy_context())
    done.set()
    with suppress(OSError):
        line.sendall(_line(reply, content))
        line.sendall(content)
        line.shutdown(socket.SHUT_RDWR)
    watch.join()


def _end_with_caller(line: socket.socket, done: threading.Event) -> None:
    with suppress(OSError):
        line.recv(1)
    if not done.is_set():
        os._exit(0)


async def _answer(app: FastAPI, head: dict[str, Any], body: bytes) -> tuple[dict[str, Any], bytes]:
    headers = [(name.encode("latin-1"), text.encode("latin-1")) for name, text in head["headers"]]
    scope = {name: head[name] for name in _PASSED_ON}
    scope |= {"type": "http", "headers": headers, "query_string": head["query"].encode("latin-1")}
    sent: list[Message] = []

    async def receive() -> Message:
        return {"type": "http.request", "body": body}

    async def send(message: Message) -> None:
        sent.append(message)

    app.state.metrics.clear()
    try:
        await app(scope, receive, send)
    except Exception as error:
        log("the request failed", logging.ERROR, trace=True)
        sent.clear()
        await problem_response(error)(scope, receive, send)
    reply = {
        "status": sent[0]["status"],
        "headers": [[part.decode("latin-1") for part in pair] for pair in sent[0]["headers"]],
        "look_ups": app.state.metrics,
    }
    return reply, b"".join(message["body"] for message in sent[1:])
