"""What every folder of tests shares: seeded property tests, and outside data."""

import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# Tests run side by side, and have no cores to spare for the library's own pool.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"

SHARED = Path(__file__).resolve().parents[1] / "shared"


@pytest.fixture(scope="session")
def shared_file():
    """The path of a file of outside data, which is kept beside the repository, or a skip."""

    def find(name):
        if not (SHARED / name).exists():
            # Where the data is expected, a skip would hide a comparison that never ran.
            stop = pytest.fail if os.environ.get("SABRLMM_TEST_NEEDS_SHARED") else pytest.skip
            stop(f"../shared/{name} is outside data and is not here")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def shared_json(shared_file):
    return lambda name: json.loads(shared_file(name).read_text())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In parallel, tests of the shared service take turns, since some read its counters."""
    for item in items:
        if is_shared := "base_url" in item.fixturenames:
            item.add_marker(pytest.mark.shared_service)
        item.add_marker(pytest.mark.xdist_group("shared service" if is_shared else item.path.stem))
