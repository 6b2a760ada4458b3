"""Checks that a Redis server can serve as the store: its password, its version and our user's
rights. It also words the store's errors, and the risks of its configuration, for an operator."""

import re
import secrets

import redis
from redis import exceptions

from sabrlmm_service.store.connection import PREFIX, is_from_replica, is_passing

_OLDEST = (6, 2)
_ACL = f"~{PREFIX}* +@all -@dangerous +info +keys"
# Each command that we or Dramatiq send, in a form that does no harm. K is a scratch key.
_COMMANDS = (
    "TIME, KEYS K, SCRIPT LOAD return, EVALSHA 0 0, "
    "SET K 1 PX 1000, GET K, MGET K, STRLEN K, EXISTS K, "
    "SCAN 0 COUNT 1, GETRANGE K 0 0, PERSIST K, "
    "HKEYS K, HSTRLEN K a, HSETNX K a 1, ZRANGE K 0 0, RENAME K K, "
    "HSET K a 1, HGET K a, HMGET K a, HGETALL K, HDEL K a, "
    "HEXISTS K a, HINCRBY K a 1, HLEN K, SADD K a, SREM K a, SCARD K, SISMEMBER K a, SMEMBERS K, "
    "ZADD K 1 a, ZREM K a, ZSCORE K a, ZCOUNT K 0 0, ZRANGEBYSCORE K 0 0, ZREVRANGEBYSCORE K 0 0, "
    "ZREMRANGEBYSCORE K 0 0, RPUSH K a, LPOP K, LLEN K, LREM K 0 a, LRANGE K 0 0, "
    "LMOVE K K LEFT LEFT, DEL K"
)


class UnfitStoreError(Exception):
    """The server answers, but cannot serve until someone changes it or our settings."""


def cause_of(error: redis.RedisError) -> str:
    """What to tell an operator of an error."""
    if isinstance(error, exceptions.AuthenticationError):
        return f"the store refused the user or the password ({error}); mend SABRLMM_REDIS_URL"
    if isinstance(error, exceptions.NoPermissionError):
        return f"the store's user lacks a right ({error}); give it `{_ACL}`"
    if is_from_replica(error):
        return "the store is a replica; await its failover, or point SABRLMM_REDIS_URL at a master"
    if "MISCONF" in str(error):
        return "the store cannot write to its disk; free some space there"
    if isinstance(error, exceptions.OutOfMemoryError):
        return "the store is full; raise Redis's maxmemory, or delete jobs and models"
    if is_passing(error):
        return "the store is not answering; try again shortly, and if that lasts, read its log"
    return f"the store refused a command ({error})"


def require_fit(client: redis.Redis) -> None:
    """Raises UnfitStoreError; or the client's own error, if the server is out of reach."""
    try:
        _require_fit(client)
    except redis.RedisError as error:
        if is_passing(error):
            raise
        raise UnfitStoreError(cause_of(error)) from None


def _require_fit(client: redis.Redis) -> None:
    info, oldest = client.info(), ".".join(map(str, _OLDEST))
    version = str(info.get("redis_version", oldest))
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST:
        raise UnfitStoreError(f"the store is Redis {version}; use {oldest} or later, or Valkey")
    if info.get("cluster_enabled"):
        raise UnfitStoreError("the store is a cluster; point SABRLMM_REDIS_URL at a single server")
    key = f"{PREFIX}check:{secrets.token_hex(8)}"
    for command in (each.split() for each in _COMMANDS.split(", ")):
        try:
            client.execute_command(*(key if word == "K" else word for word in command))  # type: ignore[no-untyped-call]
        except (exceptions.NoPermissionError, exceptions.ReadOnlyError):
            raise
        except exceptions.ResponseError as error:  # most are only of the wrong type for the key
            if "unknown command" in str(error):
                raise UnfitStoreError(
                    f"the store has no {command[0]}; use Redis {oldest} or later, or Valkey, with "
                    "no command renamed"
                ) from None


def risks(client: redis.Redis) -> list[str]:
    """The ways in which this server's configuration could lose an accepted job."""
    info, found = client.info(), []
    if not info.get("aof_enabled"):
        found.append("the store forgets jobs when it restarts: set `appendonly yes`")
    if info.get("maxmemory") and info.get("maxmemory_policy") != "noeviction":
        found.append("the store may evict jobs: set `maxmemory-policy noeviction`")
    return found
