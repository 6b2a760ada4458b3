"""The service under test: the one at SABRLMM_TEST_BASE_URL, or else one started here."""

import json
import os
from pathlib import Path

import httpx
import pytest

from api_tests.calls import given_model
from api_tests.stacks import START_SECONDS, is_ready, serve, until

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def base_url():
    if url := os.environ.get("SABRLMM_TEST_BASE_URL"):
        yield url
    else:
        with serve() as service:
            yield service.url()


@pytest.fixture(scope="session")
def client(base_url):
    key = os.environ.get("SABRLMM_TEST_API_KEY")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    with httpx.Client(base_url=base_url, headers=headers, timeout=330, trust_env=False) as client:
        until(lambda: is_ready(client), START_SECONDS, pause=0.2)
        yield client


@pytest.fixture(scope="session")
def model_id(client):
    return given_model(client)


@pytest.fixture(scope="session")
def shared_file():
    """The path of a file of outside data, which is kept beside the repository, or a skip."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is outside data and is not here")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def shared_json(shared_file):
    return lambda name: json.loads(shared_file(name).read_text())
