"""The service under test: the one at SABRLMM_TEST_BASE_URL, or else one started here."""

import os
from pathlib import Path

import pytest

from api_tests.calls import calibration_request, given_model, ok
from api_tests.stacks import START_SECONDS, caller, is_ready, serve, until


@pytest.fixture(scope="session")
def _shared():
    """Its address and its key."""
    if url := os.environ.get("SABRLMM_TEST_BASE_URL"):
        key, file = os.environ.get("SABRLMM_TEST_API_KEY"), os.environ.get("SABRLMM_TEST_KEY_FILE")
        yield url, key or (Path(file).read_text().strip() if file else None)
    else:
        with serve() as service:
            yield service.url(), service.key


@pytest.fixture(scope="session")
def base_url(_shared):
    return _shared[0]


@pytest.fixture(scope="session")
def api_key(_shared):
    return _shared[1]


@pytest.fixture(scope="session")
def client(base_url, api_key):
    with caller(base_url, api_key) as client:
        until(lambda: is_ready(client), START_SECONDS, pause=0.2)
        yield client


@pytest.fixture(scope="session")
def model_id(client):
    return given_model(client)


@pytest.fixture(scope="session")
def small_model(client):
    """A quickly calibrated model of five annual rates."""
    return ok(client.post("/v1/models?wait=300", json=calibration_request()))
