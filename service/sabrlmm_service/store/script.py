"""Loads and calls the store's Lua script, which is `holdings.lua`, `names.lua` and `ledger.lua`
joined. Redis runs each call atomically, so the API and the workers need no locks."""

import json
from importlib.resources import files
from itertools import chain
from typing import Any

import redis

from sabrlmm_service.settings import Settings
from sabrlmm_service.store.connection import PREFIX

# Bytes in a piece of a large value. Any Redis takes twice as many in one value.
PIECE = 2**19
DAY_MS = 86_400_000

_PARTS = "holdings.lua", "names.lua", "ledger.lua"
_READING = "fetch", "live_workers", "touch", "lifetime"
_KEPT = "market", "model", "book", "history", "job", "close"


class Script:
    def __init__(self, client: redis.Redis, settings: Settings) -> None:
        text = "\n".join((files(__package__) / name).read_text("utf-8") for name in _PARTS)
        self._script = client.register_script(text)
        lifetimes = {
            kind: max(1, round(getattr(settings, f"{kind}_days") * DAY_MS)) for kind in _KEPT
        }
        given = settings.model_fields_set
        self._periods = {
            "lease_ms": round(settings.lease_seconds * 1000),
            "lifetimes": lifetimes,
            "stated": {kind: ms for kind, ms in lifetimes.items() if f"{kind}_days" in given},
        }

    def __call__(self, command: str, *values: bytes | memoryview, **args: object) -> Any:
        header = json.dumps(self._periods | args | {"writes": command not in _READING})
        return self._script([PREFIX], [command, header, *values])

    def in_pieces(self, command: str, *values: bytes, **args: object) -> Any:
        pieces = [
            [memoryview(value)[at : at + PIECE] for at in range(0, len(value), PIECE)]
            for value in values
        ]
        return self(command, *chain.from_iterable(pieces), pieces=list(map(len, pieces)), **args)

    def days(self, kind: str) -> float:
        """How long the store keeps things of this kind."""
        return float(self("lifetime", kind=kind) / DAY_MS)
