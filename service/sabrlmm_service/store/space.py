"""The store's memory: what is used, what accepted jobs still need, and what is left."""

from typing import NamedTuple

import redis

from sabrlmm_service.errors import RefusalError, TooLargeError, UnavailableError
from sabrlmm_service.settings import Settings
from sabrlmm_service.store.connection import PREFIX

# New work stops at this share of the server's own limit. The rest is for its buffers.
_ADMITTED_SHARE = 0.8
_MORE_MEMORY = "give it more memory (SABRLMM_MAX_STORE_MEGABYTES, and Redis's maxmemory)"


class Usage(NamedTuple):
    """In bytes. `empty` is what the server uses with no data."""

    used: int
    reserved: int
    limit: int
    empty: int

    def refusal(self, wanted: int) -> RefusalError:
        used, reserved, limit, needed = (each / 2**20 for each in (*self[:3], wanted))
        if wanted > self.limit - self.empty:
            return TooLargeError(
                f"this needs {needed:.1f} MB of the store, which may hold {limit:.1f} MB in all; "
                f"send it as several smaller requests, or {_MORE_MEMORY}"
            )
        return UnavailableError(
            f"the store is full: of {limit:.1f} MB, {used:.1f} are used and {reserved:.1f} are "
            f"kept for unfinished jobs, and this needs {needed:.1f}; wait for those to end, purge "
            f"ended ones (DELETE /v1/jobs/ID?purge=true), delete models, or {_MORE_MEMORY}"
        )


class Space:
    def __init__(self, client: redis.Redis, settings: Settings) -> None:
        self._client, self._most = client, settings.max_store_megabytes * 2**20

    def usage(self) -> Usage:
        info, limit = self._client.info("memory"), self._most
        if info.get("maxmemory"):
            limit = min(limit, _ADMITTED_SHARE * info["maxmemory"])
        reserved = int(self._client.hget(f"{PREFIX}counters", "reserved") or 0)
        return Usage(info["used_memory"], reserved, int(limit), info.get("used_memory_startup", 0))

    def require(self, wanted: int) -> None:
        usage = self.usage()
        if usage.used + usage.reserved + wanted > usage.limit:
            raise usage.refusal(wanted)
