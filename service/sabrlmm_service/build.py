"""`BUILD` identifies the running code: its version, and a hash of its sources. Two commits can
share a version and yet draw different paths, so jobs and their outputs are marked with this."""

from importlib.metadata import version
from pathlib import Path

import sabrlmm
from sabrlmm.engine import digest_of_sources

_PACKAGES = Path(sabrlmm.__file__).parent, Path(__file__).parent
BUILD = f"{version('sabrlmm')}+{digest_of_sources(*_PACKAGES)}"


def release_of(build: str) -> list[int]:
    return [int(part) for part in build.partition("+")[0].split(".") if part.isdecimal()]
