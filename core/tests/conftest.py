import json
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[3] / "shared"


@pytest.fixture(scope="session")
def shared_json():
    """Read a file of outside data, which is kept beside the repository, or skip."""

    def read(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is outside data and is not here")
        return json.loads((SHARED / name).read_text())

    return read
