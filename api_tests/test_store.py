"""A store that can never serve stops a command with the cause. One that is down is waited for."""

import httpx
import numpy as np
import pytest
import redis

from api_tests.calls import calibration_request, given_model, job_request, ok, result, submit
from api_tests.stacks import Command, outside_store, until
from sabrlmm_service.store.formats import pack_arrays, unpack_arrays

USER = ["--user", "desk", "on", ">secret-word", "~sabrlmm:*", "+@all", "-@dangerous"]


def signed_in(url, password="secret-word"):
    return url.replace("unix://", f"unix://desk:{password}@")


@pytest.mark.parametrize(
    ("command", "options", "password", "cause"),
    [
        ("worker", [*USER, "+info", "+keys"], "wrong-word", "password"),
        ("api", [*USER, "+info", "+keys"], "wrong-word", "password"),
        ("worker", [*USER, "+keys"], "secret-word", "'info'"),
        ("worker", [*USER, "+info", "+keys", "-@scripting"], "secret-word", "lacks a right"),
        # A Redis before 6.2 lacks this command.
        ("worker", [*USER, "+@all", "--rename-command", "blmove", ""], "secret-word", "6.2"),
    ],
)
def test_an_unfit_store_stops_the_command(tmp_path, command, options, password, cause):
    with outside_store(*options) as url:
        arguments = [command, *(["--port", 0] if command == "api" else [])]
        started = Command(tmp_path, *arguments, redis_url=signed_in(url, password))
        try:
            assert started.process.wait(60) == 1
        finally:
            started.stop()
    (line,) = started.err.read_text().splitlines()
    assert cause in line
    assert password not in line


def test_the_manual_s_rights_suffice_and_a_worker_that_loses_them_stops(tmp_path):
    with outside_store(*USER, "+info", "+keys") as url:
        api = Command(tmp_path, "api", "--port", 0, redis_url=signed_in(url))
        worker = Command(tmp_path, "worker", "--processes", 1, redis_url=signed_in(url))
        try:
            with httpx.Client(base_url=api.url(), timeout=330, trust_env=False) as client:
                job_id = submit(client, job_request(given_model(client), paths=20_000))
                assert result(client, job_id)["paths"] == 20_000
                ok(client.delete(f"/v1/jobs/{job_id}?purge=true"))
                ok(client.post("/v1/models?wait=300", json=calibration_request()))
                with redis.Redis.from_url(url) as admin:
                    assert admin.execute_command("ACL", "LOG") in ([], {})
                    admin.execute_command("ACL", "SETUSER", "desk", "resetpass", ">another")
                    admin.client_kill_filter(user="desk")
                assert worker.process.wait(60) == 1
                assert "password" in ok(client.get("/ready"), 503)["detail"]
        finally:
            api.stop()
            worker.stop()
    assert any("password" in line.get("cause", "") for line in worker.logs())


def test_a_worker_says_that_it_is_waiting_for_its_store(tmp_path):
    worker = Command(tmp_path, "worker", "--processes", 1, redis_url=f"unix://{tmp_path}/none")
    try:
        until(lambda: any("waiting for it" in line["message"] for line in worker.logs()), 600)
        assert worker.process.poll() is None
    finally:
        worker.process.kill()
        worker.stop()


def test_stored_arrays_come_back_with_no_others():
    # Before 2.2, numpy took an option of `savez` for one more array.
    assert list(unpack_arrays(pack_arrays({"sums": np.ones(3)}))) == ["sums"]
