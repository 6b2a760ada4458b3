"""Clients of the store. The API's gives up at once; a worker's never does."""

import redis
from redis.backoff import ConstantBackoff, NoBackoff
from redis.retry import Retry

from sabrlmm_service.settings import Settings

PREFIX = "sabrlmm:"

# The API promises a 503 within two seconds.
_API_TIMEOUT = 1.5
_WORKER_TIMEOUT = 10.0


def connect(settings: Settings, *, patient: bool) -> redis.Redis:
    """A `patient` client repeats a command until it is answered, so each must be safe to repeat."""
    timeout = _WORKER_TIMEOUT if patient else _API_TIMEOUT
    return redis.Redis.from_url(
        settings.redis_url.get_secret_value(),
        socket_timeout=timeout,
        socket_connect_timeout=timeout,
        retry=Retry(ConstantBackoff(0.25), -1) if patient else Retry(NoBackoff(), 0),
        protocol=2,
    )
