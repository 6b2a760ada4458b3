"""Trouble with the store: what cannot pass stops a command, and the rest is told and survived."""

import contextlib
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import redis

import sabrlmm_service
from api_tests.calls import (
    LONG_SWAPTION,
    calibration_request,
    given_model,
    job_request,
    ok,
    opens,
    published,
    refused,
    result,
    submit,
    under_way,
)
from api_tests.stacks import (
    Command,
    api_and_worker,
    is_ready,
    metric,
    outside_store,
    replicated_store,
    scratch,
    serve,
    until,
)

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
        ("worker", [*USER, "+@all", "--rename-command", "lmove", ""], "secret-word", "6.2"),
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


def test_a_failover_behind_one_address_is_told_and_survived():
    with replicated_store() as pair, api_and_worker(pair.url, {"lease_seconds": 2}) as api:
        client = api.client
        body = job_request(given_model(client), LONG_SWAPTION, paths=200_000)
        expected, running = result(client, submit(client, body)), submit(client, body)
        under_way(client, running)
        pair.swap()
        assert "replica" in refused(client.get("/ready"), 503)[""]
        assert metric(client, "sabrlmm_store_up") == 0
        pair.lead_to_master()
        assert result(client, submit(client, body)) == result(client, running) == expected
        assert metric(client, "sabrlmm_store_up") == 1


def test_a_full_disk_is_told_and_survived():
    with scratch() as folder:
        mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder]
        if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
            pytest.skip("needs the right to mount a small disk")
        try:
            with serve(workers=1, data_dir=folder, lease_seconds=1) as service:
                client, model = service.client, published(service.client, "live")
                with contextlib.suppress(OSError):
                    (folder / "ballast").write_bytes(bytes(8 * 2**20))
                assert "disk is full" in refused(client.get("/ready"), 503)[""]
                until(lambda: any("disk is full or" in each["message"] for each in service.logs()))
                (folder / "ballast").unlink()
                until(lambda: is_ready(client))
                assert opens(client, model)
                published(client, "live", 1)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


def test_two_builds_of_one_version_never_mix_their_chunks(tmp_path):
    other = shutil.copytree(Path(sabrlmm_service.__file__).parent, tmp_path / "sabrlmm_service")
    (other / "patch.py").write_text("")
    python = "env", f"PYTHONPATH={tmp_path}", sys.executable
    with outside_store() as url, api_and_worker(url, {"lease_seconds": 2}) as api:
        client = api.client
        body = job_request(given_model(client), LONG_SWAPTION, paths=400_000)
        under_way(client, job_id := submit(client, body))
        api.worker.stop()
        patched = Command(tmp_path, "worker", "--processes", 1, python=python, redis_url=url)
        try:
            assert result(client, job_id)["paths"] == 400_000
        finally:
            patched.stop()
    assert any("job restarted" in line["message"] for line in patched.logs())
