"""The store's room: what is used, what is kept for jobs and for other desks, and what is left.

Half of the store is promised to the desks in equal shares. The rest goes to whoever comes first.
"""

import logging
import shutil
from typing import NamedTuple, cast

import redis

from sabrlmm_service.errors import RefusalError, TooLargeError, UnavailableError
from sabrlmm_service.logs import log
from sabrlmm_service.settings import GUEST, Settings
from sabrlmm_service.store.connection import PREFIX
from sabrlmm_service.store.script import Script

# New work stops at this share of the server's own limit. The rest is for its buffers.
_ADMITTED_SHARE = 0.8
_PROMISED_SHARE = 0.5
# With less than either of these left, a large model would not fit, and the store counts as full.
_LEAST_BYTES, _LEAST_SHARE = 4 * 2**20, 0.1
# A store that cannot write stops, so new work stops while the disk has either of these left.
_LEAST_DISK_BYTES, _LEAST_DISK_SHARE = 256 * 2**20, 0.05
_MORE_MEMORY = "give it more memory (SABRLMM_MAX_STORE_MEGABYTES, and Redis's maxmemory)"
_CURES = (
    "purge ended jobs (DELETE /v1/jobs/ID?purge=true), delete models, markets or names, or "
    + _MORE_MEMORY
)


class Usage(NamedTuple):
    """In bytes. `empty` is what the server uses with no data, and `spare` what could make way.
    `promised` is what other desks have yet to use of their shares."""

    used: int
    reserved: int
    limit: int
    empty: int
    spare: int
    promised: int

    @property
    def free(self) -> int:
        return self.limit - self.used - self.reserved - self.promised

    def refusal(self, wanted: int) -> RefusalError:
        used, reserved, limit, needed = (each / 2**20 for each in (*self[:3], wanted))
        if wanted > (most := self.limit - self.empty - self.promised):
            return TooLargeError(
                f"this needs {needed:.1f} MB of the store, which may hold {most / 2**20:.1f} MB "
                f"for you in all; send it as several smaller requests, or {_MORE_MEMORY}"
            )
        what = "your share of the store" if wanted <= self.free + self.promised else "the store"
        log(f"{what} is full", logging.WARNING, cure=_CURES)
        others = f", {self.promised / 2**20:.1f} for other desks" * bool(self.promised)
        return UnavailableError(
            f"{what} is full: of {limit:.1f} MB, {used:.1f} are used and {reserved:.1f} are kept "
            f"for unfinished jobs{others}, and this needs {needed:.1f}; "
            f"wait for those jobs to end, {_CURES}"
        )


class Space:
    def __init__(self, client: redis.Redis, script: Script, settings: Settings) -> None:
        self._client, self._run, self._settings = client, script, settings

    def usage(self, desk: str | None = None) -> Usage:
        info, limit = self._client.info("memory"), self._settings.max_store_megabytes * 2**20
        if info.get("maxmemory"):
            limit = min(limit, _ADMITTED_SHARE * info["maxmemory"])
        empty, desks = info.get("used_memory_startup", 0), self._settings.desks
        reserved, spare = self._numbers("counters", ["reserved", "spare"])
        others = [] if desk is None else [each for each in desks if each not in (desk, GUEST)]
        share = _PROMISED_SHARE * (limit - empty) / len(desks)
        promised = sum(max(share - held, 0) for held in self._numbers("shares", others))
        # Buffers for the disk and for replicas come and go, and Redis does not count them either.
        used = info["used_memory"] - info.get("mem_not_counted_for_evict", 0)
        return Usage(used, reserved, int(limit), empty, spare, int(promised))

    def _numbers(self, key: str, fields: list[str]) -> list[int]:
        stored = self._client.hmget(PREFIX + key, fields) if fields else []
        return [int(each or 0) for each in cast(list[bytes | None], stored)]

    def make_room(self, wanted: int, desk: str) -> Usage:
        """Drop what is spare until `wanted` fits, if it can. Returns the usage then."""
        if trouble := self.disk_trouble(wanted):
            log(trouble, logging.WARNING)
            raise UnavailableError(trouble)
        usage = self.usage(desk)
        while usage.free < wanted <= usage.limit - usage.empty - usage.promised:
            if not self._run("make_room", bytes=wanted - usage.free):
                break
            usage = self.usage(desk)
        return usage

    def require(self, wanted: int, desk: str) -> None:
        if (usage := self.make_room(wanted, desk)).free < wanted:
            raise usage.refusal(wanted)

    def memory_trouble(self) -> str | None:
        usage = self.usage()
        short = min(_LEAST_BYTES, _LEAST_SHARE * usage.limit) + usage.used - usage.limit
        if short <= usage.spare or self._run("make_room", bytes=short) >= short:
            return None
        return f"the store is full, at {usage.used / 2**20:.1f} MB; {_CURES}"

    def disk_trouble(self, wanted: int = 0) -> str | None:
        if (folder := self._settings.store_folder) is None:
            return None
        disk = shutil.disk_usage(folder)
        if disk.free - wanted >= min(_LEAST_DISK_BYTES, _LEAST_DISK_SHARE * disk.total):
            return None
        return (
            f"the store's disk is full, with {disk.free / 2**20:.1f} MB left; free some space "
            "there, or move the data folder to a larger disk"
        )
