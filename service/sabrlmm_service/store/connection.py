"""The Redis client. It tells an outage, which a worker waits out, from a fault that waiting will
not mend, and it reconnects after a failover."""

import logging
import time
from typing import Any

import redis
from redis import exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry

from sabrlmm_service.errors import TooLargeError
from sabrlmm_service.logs import log
from sabrlmm_service.settings import Settings

PREFIX = "sabrlmm:"

# The API promises a 503 within two seconds.
_API_TIMEOUT = 1.5
_WORKER_TIMEOUT = 10.0
_PAUSE_SECONDS, _SECONDS_BETWEEN_WARNINGS = 0.25, 10.0
# A command that loses its connection this often, while the server answers others, is the cause.
_MOST_DROPS = 3
_LARGE = 2**20
# What a server says while it is full, short of disk, busy, or between masters.
_PASSING = ("OOM", "MISCONF", "BUSY", "MASTERDOWN", "NOREPLICAS", "TRYAGAIN", "READONLY")
DENIALS = (
    exceptions.AuthenticationError,
    exceptions.AuthorizationError,
    exceptions.NoPermissionError,
)


def is_passing(error: redis.RedisError) -> bool:
    """Whether the same command may work later, with no change of settings."""
    if isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError):
        return not isinstance(error, DENIALS)
    # A script is missing if the server has restarted again since it was loaded.
    known = exceptions.OutOfMemoryError | exceptions.ReadOnlyError | exceptions.NoScriptError
    return isinstance(error, known) or any(word in str(error) for word in _PASSING)


def is_from_replica(error: redis.RedisError) -> bool:
    """Inside a script, some servers word it as any other error."""
    return isinstance(error, exceptions.ReadOnlyError) or "READONLY" in str(error)


class _Client(redis.Redis):
    """It may repeat a command, so each must be safe to repeat."""

    patient = False
    _warned = -_SECONDS_BETWEEN_WARNINGS

    def execute_command(self, *args: Any, **options: Any) -> Any:
        drops, waited, reconnected = 0, False, False
        while True:
            try:
                reply = self._send(*args, **options)
            except (exceptions.ConnectionError, exceptions.TimeoutError) as error:
                hung = isinstance(error, exceptions.TimeoutError)
                if not is_passing(error) or (hung and not self.patient):
                    raise
                if self._answers():
                    if (drops := drops + 1) == _MOST_DROPS:
                        raise _dropped(args, error) from None
                elif self.patient:
                    drops, waited = 0, self._wait(error) or waited
                else:
                    raise
            except exceptions.ResponseError as error:
                if "Protocol error" in str(error):
                    self.connection_pool.disconnect(inuse_connections=False)
                    raise _dropped(args, error) from None
                if not is_from_replica(error):
                    raise
                # After a failover the address leads to the new master, but open connections do not.
                self.connection_pool.disconnect(inuse_connections=False)
                if reconnected and not self.patient:
                    raise
                waited = (reconnected and self._wait(error)) or waited
                reconnected = True
            else:
                if waited:
                    log("the store answers again")
                return reply

    def _send(self, *args: Any, **options: Any) -> Any:
        return super().execute_command(*args, **options)  # type: ignore[no-untyped-call]

    def _answers(self) -> bool:
        try:
            return bool(self._send("PING"))
        except redis.RedisError:
            return False

    def _wait(self, error: redis.RedisError) -> bool:
        """Returns whether it has said so in the log."""
        if is_due := time.monotonic() - self._warned >= _SECONDS_BETWEEN_WARNINGS:
            self._warned = time.monotonic()
            log("the store is not answering; waiting for it", logging.WARNING, cause=str(error))
        time.sleep(_PAUSE_SECONDS)
        return is_due


def _dropped(args: tuple[Any, ...], error: redis.RedisError) -> Exception:
    size = sum(len(each) for each in args if isinstance(each, bytes | memoryview))
    if size < _LARGE:
        return exceptions.ResponseError(f"it answers others, but keeps dropping {args[0]}: {error}")
    return TooLargeError(
        f"the store will not take a write of {size / 2**20:.1f} MB; raise Redis's "
        "proto-max-bulk-len and client-query-buffer-limit, or send a smaller request"
    )


def connect(settings: Settings, *, patient: bool, seconds: float | None = None) -> redis.Redis:
    """A `patient` client waits out an outage, and any other gives up at once. Each command has
    `seconds`."""
    timeout = seconds or (_WORKER_TIMEOUT if patient else _API_TIMEOUT)
    client = _Client.from_url(
        settings.redis_url.get_secret_value(),
        socket_timeout=timeout,
        socket_connect_timeout=timeout,
        retry=Retry(NoBackoff(), 0),
        protocol=2,
    )
    assert isinstance(client, _Client)
    client.patient = patient
    return client
