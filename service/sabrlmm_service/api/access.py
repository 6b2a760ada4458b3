"""The middleware that decides who may call /v1, and names the caller's desk.

The holder of a key may. Where guests are allowed, a caller with no key may do what neither lists
nor deletes shared things. A service with no keys is open to anyone. Without a key, a page on
another site is refused unless the settings list its origin.
"""

import hashlib
import hmac
import ipaddress
from typing import NamedTuple
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from sabrlmm_service.api.problems import problem_response
from sabrlmm_service.errors import ForbiddenError, RefusalError, UnauthorizedError
from sabrlmm_service.logs import tagged
from sabrlmm_service.settings import GUEST, Settings

# A read-only key may change nothing but what is under these, so a new resource starts out closed.
_NOT_SHARED = ("price", "jobs", "sabr", "trades")
_KEY_NEEDED = (
    "this needs the service's key, as `Authorization: Bearer KEY`. It is in the file `key` of the "
    "data folder, and in the link that the service printed as it started"
)


class _Caller(NamedTuple):
    """One with no `name` is an administrator."""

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
                self._admit(scope)
            except RefusalError as refusal:
                app = problem_response(refusal)
        with tagged(**desk_of(scope)):
            await app(scope, receive, send)

    def _admit(self, scope: Scope) -> None:
        headers = Headers(scope=scope)
        resource, _, item = scope["path"].removeprefix("/v1/").partition("/")
        if (caller := self._holder(headers)) is None:
            if self._callers and not self._settings.allow_guests:
                raise UnauthorizedError("send a valid API key, as `Authorization: Bearer KEY`")
            self._require_own_site(headers)
            caller = _Caller(GUEST if self._callers else "")
        scope["owner"] = caller.name
        if caller.name == GUEST and not _is_for_guests(scope["method"], resource, item):
            raise UnauthorizedError(_KEY_NEEDED)
        if caller.read_only and scope["method"] != "GET" and resource not in _NOT_SHARED:
            raise ForbiddenError(
                "this key is read-only: it can price on markets and models and run its own jobs, "
                "but not add, calibrate, name or delete them; use a key that can"
            )

    def _holder(self, headers: Headers) -> _Caller | None:
        scheme, _, key = headers.get("authorization", "").partition(" ")
        offered = _digest(key.strip().encode("latin-1"))
        found = [each for own, each in self._callers.items() if hmac.compare_digest(offered, own)]
        return found[0] if found and scheme.lower() == "bearer" else None

    def _require_own_site(self, headers: Headers) -> None:
        host = headers.get("host", "").lower()
        if not self._is_our_name(host):
            raise ForbiddenError(
                "with no key, the service answers only to localhost, to an IP address and to "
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


def desk_of(scope: Scope) -> dict[str, str]:
    """For the log."""
    return {"desk": scope["owner"] or "(administrator)"} if "owner" in scope else {}


def _is_for_guests(method: str, resource: str, item: str) -> bool:
    """A job's id cannot be guessed, so whoever has it may cancel it. A model's may be known to
    anyone who prices on its name."""
    if method == "POST":
        return True
    if method == "GET":
        return bool(item) and resource != "names"
    return resource == "jobs"


def _digest(key: bytes) -> bytes:
    # Digests have one length, so comparing them does not even tell the length of a key.
    return hashlib.sha256(key).digest()
