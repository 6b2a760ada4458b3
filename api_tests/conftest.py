"""The service under test: the one at SABRLMM_TEST_BASE_URL, or else one started here."""

import os

import httpx
import pytest

from api_tests.calls import calibration_request, given_model, ok
from api_tests.stacks import START_SECONDS, is_ready, serve, until


@pytest.fixture(scope="session")
def base_url():
    if url := os.environ.get("SABRLMM_TEST_BASE_URL"):
        yield url
    else:
        with serve() as service:
            yield service.url()


@pytest.fixture(scope="session")
def api_key():
    return os.environ.get("SABRLMM_TEST_API_KEY") or None


@pytest.fixture(scope="session")
def client(base_url, api_key):
    headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
    with httpx.Client(base_url=base_url, headers=headers, timeout=330, trust_env=False) as client:
        until(lambda: is_ready(client), START_SECONDS, pause=0.2)
        yield client


@pytest.fixture(scope="session")
def model_id(client):
    return given_model(client)


@pytest.fixture(scope="session")
def small_model(client):
    """A quickly calibrated model of five annual rates."""
    return ok(client.post("/v1/models?wait=300", json=calibration_request()))
