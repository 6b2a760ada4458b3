"""How `backup` and `restore` reach a store: a data folder's, running or not, or an outside one."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import SecretStr

from sabrlmm_service.cli import _servers
from sabrlmm_service.cli._connection import refusals
from sabrlmm_service.local import default_data_dir, served_from

if TYPE_CHECKING:
    from sabrlmm_service.store import Store

_PATIENCE_SECONDS = 60.0


def add_store(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument(
        "--data-dir",
        type=Path,
        help=f"default: the store at SABRLMM_REDIS_URL, or else {default_data_dir()}",
    )


@contextmanager
def opened_store(data_dir: Path | None, *, must_exist: bool) -> Iterator["Store"]:
    import redis

    from sabrlmm_service.store import Store
    from sabrlmm_service.store.adoption import adopt_earlier
    from sabrlmm_service.store.check import cause_of

    settings = _servers.prepare()
    with refusals(), ExitStack() as stack:
        is_ours = False
        if data_dir or "redis_url" not in settings.model_fields_set:
            data_dir = data_dir or default_data_dir()
            if must_exist and not (data_dir / "store").is_dir():
                sys.exit(f"sabrlmm: {data_dir} has no store; give --data-dir or SABRLMM_REDIS_URL")
            if served := served_from(data_dir):
                url = served.store_url
            else:
                url, is_ours = stack.enter_context(_started(data_dir)), True
            where = {"redis_url": SecretStr(url), "store_folder": data_dir / "store"}
            settings = settings.model_copy(update=where)
        try:
            store = Store(settings, seconds=_PATIENCE_SECONDS)
            if is_ours:
                adopt_earlier(store, settings)
            yield store
        except redis.RedisError as error:
            sys.exit(f"sabrlmm: {cause_of(error)} ({error})")


@contextmanager
def _started(data_dir: Path) -> Iterator[str]:
    from sabrlmm_service.store.check import UnfitStoreError
    from sabrlmm_service.supervisor import Supervisor

    with _servers.data_folder(data_dir) as store, Supervisor(_PATIENCE_SECONDS) as supervisor:
        server = supervisor.start("store", store.run, restart=False)
        while not store.wait(1.0):
            if not server.is_alive():
                raise UnfitStoreError("the store did not start")
        yield store.url


def listed(counts: Counter[str]) -> str:
    kinds = "market", "model", "book", "name", "job"
    plurals = {kind: f"{kind}s" for kind in kinds} | {"history": "histories"}
    found = [(counts[x], x if counts[x] == 1 else plurals[x]) for x in plurals if counts[x]]
    return ", ".join(f"{count:,} {word}" for count, word in found) or "nothing"
