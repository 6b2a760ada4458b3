"""Keys, other origins, and what the logs hold."""

import socket
import stat

import psutil
import pytest

from api_tests.calls import given_model, job_request, ok, refused, result, submit
from api_tests.stacks import Command, serve, until

KEYS = ("first-key-for-tests", "second-key-for-tests")
DESK = "https://desk.example"


@pytest.fixture(scope="module")
def keyed():
    with serve(
        workers=1, api_keys=" , ".join(KEYS), cors_origins=DESK, log_level="debug"
    ) as service:
        yield service


@pytest.fixture(scope="module")
def keyless():
    with serve(workers=1, cors_origins=DESK, allowed_hosts="pricing.example") as service:
        service.job = f"/v1/jobs/{submit(service.client, job_request(given_model(service.client)))}"
        del service.client.headers["Authorization"]
        yield service


@pytest.mark.parametrize(
    "header", [None, "Bearer", "Bearer wrong", KEYS[0], f"Basic {KEYS[0]}", b"Bearer \xe9"]
)
def test_v1_needs_a_key(keyed, header):
    headers = {} if header is None else {"Authorization": header}
    reply = keyed.client.post("/v1/markets", content="not even read", headers=headers)
    assert "Bearer" in refused(reply, 401)[""]
    assert reply.headers["www-authenticate"] == "Bearer"


def test_each_key_works_and_probes_need_none(keyed):
    for key in KEYS:
        ok(keyed.client.get("/v1/jobs", headers={"Authorization": f"Bearer {key}"}))
    for path in ("/health", "/ready", "/metrics", "/docs", "/openapi.json"):
        assert keyed.client.get(path).status_code == 200


def test_logs_tie_a_job_to_its_request_and_hold_no_key(keyed):
    client = keyed.client
    client.headers["Authorization"] = f"Bearer {KEYS[0]}"
    try:
        body = job_request(given_model(client), paths=1024)
        reply = client.post("/v1/jobs", json=body, headers={"X-Request-ID": "ticket-7"})
        job_id = ok(reply, 202)["id"]
        result(client, job_id)
        odd = client.get(f"/v1/jobs/a%0Ab?key={KEYS[1]}", headers={"X-Request-ID": 'a "b"'})
    finally:
        del client.headers["Authorization"]
    assert reply.headers["x-request-id"] == "ticket-7"
    assert odd.headers["x-request-id"].isalnum()

    def story():
        lines = [line for line in keyed.logs() if line.get("request_id") == "ticket-7"]
        return {line["message"]: line.get("job_id") for line in lines}

    until(lambda: "job succeeded" in story())
    assert story() == {"job accepted": job_id, "request": None, "job succeeded": job_id}
    assert not any(key in keyed.err.read_text() + keyed.out.read_text() for key in KEYS)


def test_only_listed_origins_pass_the_browsers_check(keyed):
    asks = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization,content-type,idempotency-key",
    }
    listed = keyed.client.options("/v1/jobs", headers=asks | {"Origin": DESK})
    assert (listed.status_code, listed.headers["access-control-allow-origin"]) == (200, DESK)
    other = keyed.client.options("/v1/jobs", headers=asks | {"Origin": "https://other.example"})
    assert "access-control-allow-origin" not in other.headers
    unauthorized = keyed.client.get("/v1/jobs", headers={"Origin": DESK})
    assert unauthorized.headers["access-control-allow-origin"] == DESK


@pytest.mark.parametrize("origin", ["https://other.example", "null", "http://127.0.0.1:1"])
def test_with_no_keys_another_origin_cannot_submit_work(keyless, origin):
    # A form upload is the request that a browser sends without asking first.
    reply = keyless.client.post(
        "/v1/markets/import", files={"files": b"x"}, headers={"Origin": origin}
    )
    assert "SABRLMM_CORS_ORIGINS" in refused(reply, 403)[""]


def test_with_no_keys_our_own_and_listed_pages_and_names_are_served(keyless):
    for headers in (
        {"Origin": keyless.url()},
        {"Origin": DESK},
        {"Host": "localhost:8000"},
        {"Host": "[::1]"},
        {"Host": "pricing.example"},
    ):
        ok(keyless.client.get(keyless.job, headers=headers))
    rebound = {"Host": "other.example", "Origin": "http://other.example"}
    assert (
        "SABRLMM_ALLOWED_HOSTS"
        in refused(keyless.client.get(keyless.job, headers=rebound), 403)[""]
    )


def test_the_embedded_store_is_its_owners_alone(keyless):
    (store,) = keyless.children("store")
    assert {link.family for link in store.net_connections("all")} == {socket.AF_UNIX}
    folder = keyless.data_dir / "store"
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert stat.S_IMODE((folder / "socket").stat().st_mode) == 0o600


def test_the_default_address_is_loopback(keyless):
    (api,) = keyless.children("api")
    listening = [link for link in api.net_connections() if link.status == psutil.CONN_LISTEN]
    assert [link.laddr.ip for link in listening] == ["127.0.0.1"]


def test_another_address_needs_keys_or_an_opt_out(tmp_path):
    command = Command(tmp_path, "api", "--host", "0.0.0.0", "--port", 0)
    try:
        assert command.process.wait(60) == 1
    finally:
        command.stop()
    assert "SABRLMM_API_KEYS" in command.err.read_text()
