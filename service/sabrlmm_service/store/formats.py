"""The stored form of a document or a request: JSON with a format version, and any summary on its
first line. The hash that gives content its id is here too."""

import hashlib
import json
from collections.abc import Mapping
from typing import NamedTuple

import pydantic_core

from sabrlmm.model import FORMAT, Document
from sabrlmm_service.errors import UnavailableError

__all__ = ["FORMAT", "Document"]

# A summary ends within so many bytes.
HEAD = 4096


def content_id(content: object) -> str:
    """The hash of JSON content, whatever the order of its keys, and with 1 equal to 1.0."""
    text = json.dumps(_plain(content), sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def pack(document: Document, summary: Document | None = None) -> bytes:
    """A `summary` has the first line, which `summary_in` reads."""
    if summary is None:
        return pydantic_core.to_json({"format": FORMAT, "value": document})
    head = pydantic_core.to_json({"format": FORMAT, "summary": summary})[:-1]
    return b"".join((head, b'\n,"value":', pydantic_core.to_json(document), b"}"))


def summary_in(head: bytes) -> Document | None:
    """None for a format that had none."""
    line, newline, _ = head.partition(b"\n")
    return pydantic_core.from_json(line + b"}").get("summary") if newline else None


class Stored(NamedTuple):
    format: int
    value: Document


def opened(stored: bytes) -> Stored:
    envelope = pydantic_core.from_json(stored)
    require_readable(envelope["format"])
    return Stored(envelope["format"], envelope["value"])


def unpack(stored: bytes) -> Document:
    return opened(stored).value


def require_readable(version: int) -> None:
    if version > FORMAT:
        raise UnavailableError(
            f"this was stored in format {version} by a newer sabrlmm, and this one reads up to "
            f"format {FORMAT}; upgrade every API and worker"
        )
