"""Who may call /v1: the holder of a key or, with no keys, anyone but another site's web page."""

import hashlib
import hmac
import ipaddress
from typing import NamedTuple
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from sabrlmm_service.api.problems import problem_response
from sabrlmm_service.errors import ForbiddenError, RefusalError, UnauthorizedError
from sabrlmm_service.settings import Settings

# A read-only key may change nothing but what is under these, so a new resource starts out closed.
_NOT_SHARED = ("price", "jobs", "sabr", "trades")


class _Caller(NamedTuple):
    """One with no `name` sees every job."""

    name: str = ""
    read_only: bool = False


class Access:
    """It leaves the caller's name in the scope, as "owner"."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        keys = [(key, _Caller()) for key in settings.api_keys]
        keys += [(key, _Caller(name)) for name, key in settings.named_keys]
        keys += [(key, _Caller(name, read_only=True)) for name, key in settings.read_only_keys]
        self._callers = {_digest(key.get_secret_value().encode()): each for key, each in keys}
        self._hosts = {host.lower() for host in settings.allowed_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and scope["path"].startswith("/v1"):
            try:
                scope["owner"] = self._admit(scope).name
            except RefusalError as refusal:
                app = problem_response(refusal)
        await app(scope, receive, send)

    def _admit(self, scope: Scope) -> _Caller:
        if not self._callers:
            self._require_own_site(Headers(scope=scope))
            return _Caller()
        caller = self._holder(Headers(scope=scope))
        resource = scope["path"].removeprefix("/v1/").partition("/")[0]
        if caller.read_only and scope["method"] != "GET" and resource not in _NOT_SHARED:
            raise ForbiddenError(
                "this key is read-only: it can price on markets and models and run its own jobs, "
                "but not add, calibrate, name or delete them; use a key that can"
            )
        return caller

    def _holder(self, headers: Headers) -> _Caller:
        scheme, _, key = headers.get("authorization", "").partition(" ")
        offered = _digest(key.strip().encode("latin-1"))
        found = [each for own, each in self._callers.items() if hmac.compare_digest(offered, own)]
        if scheme.lower() != "bearer" or not found:
            raise UnauthorizedError("send a valid API key, as `Authorization: Bearer KEY`")
        return found[0]

    def _require_own_site(self, headers: Headers) -> None:
        host = headers.get("host", "").lower()
        if not self._is_our_name(host):
            raise ForbiddenError(
                "with no API keys, the service answers only to localhost, to an IP address and to "
                "the names in SABRLMM_ALLOWED_HOSTS"
            )
        origin = headers.get("origin")
        if origin is None or origin.lower().partition("://")[2] == host:
            return
        if not {origin, "*"} & set(self._settings.cors_origins):
            raise ForbiddenError(
                "a web page on another origin may not use this service; if the page is yours, "
                "add its origin to SABRLMM_CORS_ORIGINS"
            )

    def _is_our_name(self, host: str) -> bool:
        # A site can point its own DNS name at this machine, and its pages then share our origin.
        if self._settings.allow_no_keys and not self._hosts:
            return True
        try:
            name = urlsplit(f"//{host}").hostname or "localhost"
            if name != "localhost" and name not in self._hosts:
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True


def _digest(key: bytes) -> bytes:
    # Digests have one length, so comparing them does not even tell the length of a key.
    return hashlib.sha256(key).digest()
