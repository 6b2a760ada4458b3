"""Uploaded files, read no further than their limit."""

from collections.abc import Sequence

from fastapi import UploadFile

from sabrlmm.files import MAX_FILE_BYTES, MAX_FILES
from sabrlmm_service.errors import TooLargeError


def read_uploads(files: Sequence[UploadFile]) -> list[tuple[str, bytes]]:
    """Names and bytes. One byte past the limit is read, so that a reader can refuse it."""
    if len(files) > MAX_FILES:
        raise TooLargeError(f"send {MAX_FILES} files at most", "files")
    return [(file.filename or "", file.file.read(MAX_FILE_BYTES + 1)) for file in files]
