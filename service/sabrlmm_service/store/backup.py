"""A store's content as one zip file, which any later release and any Redis can take in.

    backup.json      the format, the retention, the names, and the owners of each item
    model/ID         a model as it is stored; so too market/ID, book/ID and retired/ID
    job/ID/FIELD     each field of a job

Markets, models, books and ended jobs never change, so they can be copied while the service runs. An
unfinished job is kept as its request, and starts again.
"""

import json
import os
import time
import zipfile
import zlib
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, cast

from sabrlmm.errors import InputError
from sabrlmm_service.store import Store
from sabrlmm_service.store.adoption import ITEM_KINDS, items_in
from sabrlmm_service.store.connection import PREFIX
from sabrlmm_service.store.formats import FORMAT, require_readable, unpack

_INDEX = "backup.json"
# The fields of an unfinished job that speak of work in hand.
_OF_A_RUN = ("partial_result", "attempts", "left", "recorded", "finished_parts", "answers", "paths")


def back_up(store: Store, path: Path) -> Counter[str]:
    """Write the file whole or not at all, for its owner alone. Returns the count of each kind."""
    if path.is_file() and path.stat().st_size and not _is_backup(path):
        raise InputError(f"{path} is some other file; name a new one")
    draft = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        draft.touch(0o600, exist_ok=False)
        with draft.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                index = _write(store, archive)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return _counted(index)


def _is_backup(path: Path) -> bool:
    return zipfile.is_zipfile(path) and zipfile.Path(path, _INDEX).exists()


def _write(store: Store, archive: zipfile.ZipFile) -> dict[str, Any]:
    items: dict[str, Any] = {}

    def copy(*kinds: str) -> None:
        for item in (
            each for kind in kinds for each in items_in(store.client, kind) - items.keys()
        ):
            record = store.client.hget(f"{PREFIX}holdings", item) or b"{}"
            for name, value in _entries(store, item).items():
                archive.writestr(name, value)
                items[item] = json.loads(cast(bytes, record))

    # Names and jobs are read after most documents and before the rest, so all they need is there.
    copy(*ITEM_KINDS)
    index = {name: _hash(store, name) for name in ("names", "retention")}
    copy(*ITEM_KINDS[:-1])
    whole = {"format": FORMAT, "made_at": time.time(), **index, "items": items}
    archive.writestr(_INDEX, json.dumps(whole))
    return whole


def _hash(store: Store, name: str) -> dict[str, str]:
    stored = cast(dict[bytes, bytes], store.client.hgetall(PREFIX + name))
    return {field.decode(): value.decode() for field, value in stored.items()}


def _entries(store: Store, item: str) -> dict[str, bytes]:
    """Empty if it has just gone."""
    place = item.replace(":", "/")
    if not item.startswith("job:"):
        stored = cast(bytes | None, store.client.get(PREFIX + item))
        return {place: stored} if stored else {}
    job = cast(dict[bytes, bytes], store.client.hgetall(PREFIX + item))
    left_out = _OF_A_RUN if b"request" in job else ()
    fields = {name.decode(): value for name, value in job.items()}
    return {f"{place}/{name}": fields[name] for name in fields if not name.startswith(left_out)}


def restore(store: Store, path: Path) -> tuple[Counter[str], list[str]]:
    """Add what the store lacks, and change nothing that it has. Retention starts again.

    Returns how many of each the file holds, and the names that the store has otherwise.
    """
    with _checked(path) as archive:
        index = json.loads(archive.read(_INDEX))
        require_readable(index["format"])
        for kind, lifetime in index["retention"].items():
            store.client.hsetnx(f"{PREFIX}retention", kind, lifetime)
        for item, record in index["items"].items():
            if not item.startswith("job:"):
                terms = {"owners": record.get("owners", {}), "spare": record.get("spare", False)}
                store.script("adopt", archive.read(item.replace(":", "/")), item=item, **terms)
        _restore_jobs(store, archive)
    others = []
    for name, stored in index["names"].items():
        store.names.adopt(name, stored.encode(), is_there=False)
        if store.names.get(name)["moves"][0]["id"] != unpack(stored.encode())["moves"][0]["id"]:
            others.append(name)
    return _counted(index), others


def _checked(path: Path) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(path)
        if _INDEX in archive.namelist() and archive.testzip() is None:
            return archive
        archive.close()
    except (zipfile.BadZipFile, zlib.error, EOFError):
        pass
    raise InputError(f"{path} is damaged, or not from `sabrlmm backup`; nothing was restored")


def _restore_jobs(store: Store, archive: zipfile.ZipFile) -> None:
    fields = defaultdict[str, list[str]](list)
    for name in archive.namelist():
        if name.startswith("job/"):
            _, job_id, field = name.split("/")
            fields[job_id].append(field)
    for job_id in sorted(fields, key=lambda each: int(archive.read(f"job/{each}/created"))):
        if not store.client.exists(key := f"{PREFIX}job:{job_id}"):
            job = {field: archive.read(f"job/{job_id}/{field}") for field in fields[job_id]}
            store.client.hset(key, mapping=job)  # type: ignore[arg-type]
        store.jobs.adopt(job_id)


def _counted(index: dict[str, Any]) -> Counter[str]:
    kinds = Counter(item.partition(":")[0] for item in index["items"])
    return kinds + Counter(name=len(index["names"]))
