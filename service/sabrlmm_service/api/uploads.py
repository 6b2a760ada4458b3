"""Uploaded files, read no further than their limit."""

from collections.abc import Sequence

from fastapi import UploadFile

from sabrlmm_service.errors import TooLargeError
from sabrlmm_service.importers import MAX_FILE_BYTES, MAX_FILES


def read_uploads(files: Sequence[UploadFile], most: int = MAX_FILES) -> list[tuple[str, bytes]]:
    """Names and bytes. One byte past the limit is read, so that a reader can refuse it."""
    if len(files) > most:
        raise TooLargeError(f"send {most} files at most", "files")
    return [(file.filename or "", file.file.read(MAX_FILE_BYTES + 1)) for file in files]
