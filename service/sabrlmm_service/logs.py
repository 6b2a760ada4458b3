"""The service's log: one JSON object a line, on stderr or in a file. Each line has the id of the
request or job that was being worked on."""

import json
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from functools import partial
from io import TextIOWrapper
from logging.handlers import WatchedFileHandler
from pathlib import Path
from types import MappingProxyType

_ids: ContextVar[Mapping[str, str]] = ContextVar("ids", default=MappingProxyType({}))
_logger = logging.getLogger("sabrlmm")


@contextmanager
def tagged(**ids: str) -> Iterator[None]:
    """Add `ids` to every line logged in the block."""
    token = _ids.set({**_ids.get(), **ids})
    try:
        yield
    finally:
        _ids.reset(token)


def current_request_id() -> str:
    return _ids.get().get("request_id", "")


def log(message: str, level: int = logging.INFO, *, trace: bool = False, **fields: object) -> None:
    _logger.log(level, message, exc_info=trace, extra={"fields": fields})


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "pid": record.process,
            "message": record.getMessage(),
            **_ids.get(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["trace"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _LogFile(WatchedFileHandler):
    """It follows a rotation. A new file is its owner's alone, as a job's id opens that job."""

    def _open(self) -> TextIOWrapper:
        return open(self.baseFilename, "a", encoding="utf-8", opener=partial(os.open, mode=0o600))


def configure_logs(level: str, file: Path | None) -> None:
    """Our own lines from `level` up, and libraries' from warnings up."""
    handler = logging.StreamHandler() if file is None else _LogFile(file)
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())
