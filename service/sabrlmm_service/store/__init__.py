"""Everything that is kept, in one Redis."""

from sabrlmm_service.errors import UnavailableError
from sabrlmm_service.settings import Settings
from sabrlmm_service.store.connection import connect
from sabrlmm_service.store.documents import Documents
from sabrlmm_service.store.ledger import Ledger

__all__ = ["Store"]

# New work stops at this share of the server's own limit; the rest lets accepted jobs finish.
_ADMITTED_SHARE = 0.8


class Store:
    def __init__(self, settings: Settings, *, patient: bool = False) -> None:
        self._settings = settings
        self.client = connect(settings, patient=patient)
        self.markets = Documents(self.client, "market", settings.market_days, self.require_room)
        self.models = Documents(self.client, "model", settings.model_days, self.require_room)
        self.jobs = Ledger(self.client, settings, self.models)

    def memory(self) -> tuple[int, int]:
        """Bytes in use, and the number past which new work is refused."""
        info = self.client.info("memory")
        limit = self._settings.max_store_megabytes * 2**20
        if info.get("maxmemory"):
            limit = min(limit, _ADMITTED_SHARE * info["maxmemory"])
        return info["used_memory"], int(limit)

    def require_room(self) -> None:
        used, limit = self.memory()
        if used >= limit:
            raise UnavailableError(
                f"the store is full ({used / 2**20:.0f} MB of {limit / 2**20:.0f} MB) and takes no "
                "new work; delete models, wait for old jobs to expire, or give it more memory "
                "(SABRLMM_MAX_STORE_MEGABYTES)"
            )

    def risks(self) -> list[str]:
        """The ways in which this server's configuration could lose an accepted job."""
        info = self.client.info()
        risks = []
        if not info.get("aof_enabled"):
            risks.append("the store forgets jobs when it restarts: set `appendonly yes`")
        if info.get("maxmemory") and info.get("maxmemory_policy") != "noeviction":
            risks.append("the store may evict jobs: set `maxmemory-policy noeviction`")
        return risks
