"""Upgrades a store that was written in formats 1 to 4, in place. Its keys had Redis expiries and no
owners, so each loses its expiry and is entered in today's records of owners and retention."""

from contextlib import suppress
from typing import cast

import redis

from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store
from sabrlmm_service.store.connection import PREFIX, connect

ITEM_KINDS = "market", "model", "book", "history", "retired", "job"
_SCANNED_AT_ONCE = 5000


def items_in(client: redis.Redis, kind: str) -> set[str]:
    keys = client.scan_iter(f"{PREFIX}{kind}:*", _SCANNED_AT_ONCE)
    return {key.decode().removeprefix(PREFIX) for key in keys}


def adopt_earlier(store: Store, settings: Settings) -> None:
    """Once for each store. It is safe to repeat, and to run in several processes at once."""
    if store.client.hexists(f"{PREFIX}clock", "adopted"):
        return
    _cancel_expiries(settings)
    for kind in ITEM_KINDS:
        for item in items_in(store.client, kind):
            if kind == "job":
                store.jobs.adopt(item.removeprefix("job:"))
            else:
                store.script("adopt", item=item, owners={})
    for name, stored in cast(dict[bytes, bytes], store.client.hgetall(f"{PREFIX}names")).items():
        store.names.adopt(name.decode(), stored, is_there=True)
    store.client.delete(f"{PREFIX}expiries")
    store.client.hset(f"{PREFIX}clock", "adopted", "1")


def _cancel_expiries(settings: Settings) -> None:
    """The embedded store deletes nothing by itself, and shows what has expired to a connection that
    asks. So an old copy of a data folder comes back whole."""
    with connect(settings, patient=True) as client:  # with one thread, it keeps to one connection
        if settings.store_folder:
            with suppress(redis.ResponseError):
                client.execute_command("CLIENT", "IMPORT-SOURCE", "ON")
        for kind in (*ITEM_KINDS, "claim"):
            with client.pipeline(transaction=False) as pipeline:
                for item in items_in(client, kind):
                    pipeline.persist(PREFIX + item)
                pipeline.execute()
