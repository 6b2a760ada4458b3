"""`sabrlmm serve`, `api` and `worker` as an operator meets them."""

import shutil
import signal
import subprocess
import sys

import httpx
import pytest

from api_tests.calls import (
    LONG_SWAPTION,
    given_model,
    job,
    job_request,
    ok,
    refused,
    result,
    submit,
    under_way,
)
from api_tests.stacks import Command, free_port, is_alive, is_ready, scratch, serve, until


def test_a_first_start_answers_while_it_compiles(monkeypatch):
    with scratch() as directory:
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(directory / "kernels"))
        command = Command(directory, "serve", "--port", 0, "--data-dir", directory)
        try:
            with httpx.Client(base_url=command.url(), timeout=60, trust_env=False) as client:
                assert "the kernels for Greeks" in ok(client.get("/health"))["waiting_for"]
                assert "waiting for the kernels" in refused(client.get("/ready"), 503)[""]
                assert "<main" in client.get("/").text
            children = until(lambda: command.children("compiler"))
        finally:
            assert command.stop(signal.SIGINT) == 0
        assert not any(map(is_alive, children))


def test_serve_keeps_its_data_and_leaves_no_process_however_it_ends(tmp_path):
    # The folder's path is too long for a socket, and has a space in it.
    data_dir = tmp_path / ("my data " * 12).strip()
    endings = [signal.SIGINT, signal.SIGTERM] + [signal.SIGKILL] * (sys.platform == "linux")
    job_id = None
    for ending in endings:
        with serve(data_dir=data_dir) as service:
            client = service.client
            if job_id is None:
                body = job_request(given_model(client), LONG_SWAPTION, paths=500_000)
                job_id = submit(client, body)
                under_way(client, job_id)
            else:
                assert result(client, job_id)["paths"] == 500_000
            children = service.process.children(recursive=True)
            assert len(children) >= 4
            assert service.stop(ending) == (-ending if ending == signal.SIGKILL else 0)
            until(lambda left=children: not any(map(is_alive, left)), seconds=5)
            assert {line["level"] for line in service.logs()} <= {"info"}


@pytest.mark.parametrize(
    ("arguments", "settings", "cure"),
    [
        (["serve", "--workers", "0"], {}, "1 or more"),
        (["api", "--port", "99999"], {}, "--port"),
        (["worker"], {"job_days": "a week"}, "SABRLMM_JOB_DAYS"),
        (["worker"], {"redis_url": "localhost"}, "redis://"),
    ],
)
def test_a_mistake_gets_one_line_and_no_traceback(tmp_path, arguments, settings, cure):
    command = Command(tmp_path, *arguments, **settings)
    try:
        assert command.process.wait(60) != 0
    finally:
        command.stop()
    assert cure in command.err.read_text()
    assert "Traceback" not in command.err.read_text()


@pytest.fixture
def tls_redis_url():
    """An outside Redis that wants TLS and a password."""
    if not (shutil.which("redis-server") and shutil.which("openssl")):
        pytest.skip("needs redis-server and openssl")
    with scratch() as folder:
        certify = (
            "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -keyout key -out cert "
            "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
        )
        subprocess.run(certify.split(), cwd=folder, check=True, capture_output=True)
        port = free_port()
        start = (
            f"redis-server --bind 127.0.0.1 --port 0 --tls-port {port} --tls-cert-file cert "
            "--tls-key-file key --tls-auth-clients no --requirepass pass@word"
        )
        with subprocess.Popen(start.split(), cwd=folder, stdout=subprocess.DEVNULL) as server:
            try:
                yield f"rediss://:pass%40word@127.0.0.1:{port}/0?ssl_ca_certs={folder}/cert"
            finally:
                server.terminate()


def test_api_and_worker_share_an_outside_redis_with_tls_and_a_password(tmp_path, tls_redis_url):
    commands = [Command(tmp_path, "api", "--port", 0, redis_url=tls_redis_url)]
    try:
        with httpx.Client(base_url=commands[0].url(), timeout=330, trust_env=False) as client:
            assert "worker" in refused(client.get("/ready"), 503)[""]
            job_id = submit(client, job_request(given_model(client), paths=1024))
            assert job(client, job_id)["status"] == "queued"
            commands.append(Command(tmp_path, "worker", "--processes", 1, redis_url=tls_redis_url))
            assert result(client, job_id)["paths"] == 1024
            until(lambda: is_ready(client))
            assert ok(client.get("/ready"))["workers"] == 1
    finally:
        for command in commands:
            command.stop()
    logs = "".join(command.err.read_text() for command in commands)
    assert "appendonly yes" in logs
    assert "pass@word" not in logs
    assert "pass%40word" not in logs
