"""An accepted job ends with the right answer or a clear failure, whatever dies."""

import time

import httpx
import pytest

from api_tests.calls import (
    BERMUDAN,
    LONG_SWAPTION,
    calibration_request,
    given_model,
    job,
    job_request,
    ok,
    refused,
    result,
    submit,
    under_way,
)
from api_tests.stacks import is_alive, is_ready, metric, paused, serve, store_of, until

PATHS = 400_000


@pytest.fixture(scope="module")
def running_service():
    with serve(lease_seconds=1.5) as service:
        yield service


@pytest.fixture
def service(running_service):
    until(lambda: is_ready(running_service.client) and len(running_service.children("worker")) == 6)
    return running_service


@pytest.fixture(scope="module")
def request_body(running_service):
    return job_request(given_model(running_service.client), BERMUDAN, LONG_SWAPTION, paths=PATHS)


@pytest.fixture(scope="module")
def undisturbed(running_service, request_body):
    return result(running_service.client, submit(running_service.client, request_body))


def kill(processes):
    for process in processes:
        process.kill()
    until(lambda: not any(map(is_alive, processes)))


@pytest.mark.parametrize("victim", ["worker", "store", "api"])
def test_a_job_survives_a_kill_bit_for_bit(service, request_body, undisturbed, victim):
    client = service.client
    paths = metric(client, "sabrlmm_paths_total")
    job_id = submit(client, request_body)
    under_way(client, job_id)
    kill(service.children(victim))
    until(lambda: is_ready(client))
    assert result(client, job_id) == undisturbed
    assert metric(client, "sabrlmm_paths_total") == paths + PATHS


@pytest.mark.parametrize("version", ["0.1.0", "99.0.0"])
def test_a_job_from_an_earlier_release_starts_again_and_one_from_a_later_fails(
    service, request_body, undisturbed, version
):
    client = service.client
    job_id = submit(client, request_body)
    under_way(client, job_id)
    store = store_of(service)
    kill(service.children("worker"))
    store.hset(f"sabrlmm:job:{job_id}", mapping={"version": version, "tasks": 99})
    store.hset(f"sabrlmm:parts:{job_id}", "merged", "as another release wrote it")
    if version == "0.1.0":
        assert result(client, job_id) == undisturbed
    else:
        assert "upgrade them all" in job(client, job_id, wait=300)["error"]["detail"]


def test_workers_drain_on_sigterm(service, request_body, undisturbed):
    client = service.client
    retries = metric(client, "sabrlmm_retries_total")
    simulation = submit(client, request_body)
    calibration = ok(
        client.post("/v1/models?wait=0", json=calibration_request(20, polish=True)), 202
    )
    under_way(client, simulation)
    under_way(client, calibration["id"])
    workers = service.children("worker")
    for worker in workers:
        worker.terminate()
    until(lambda: not any(map(is_alive, workers)))
    until(lambda: metric(client, "sabrlmm_calibrations_total") >= 2)
    assert ok(client.delete(f"/v1/jobs/{calibration['id']}"))["status"] == "cancelled"
    assert result(client, simulation) == undisturbed
    assert metric(client, "sabrlmm_retries_total") == retries


def test_a_chunk_that_keeps_losing_workers_fails_its_job(service, request_body):
    client = service.client
    # Fitting this exercise rule is one task, and takes far longer than noticing it and killing.
    trade = BERMUDAN | {"maturity": 30}
    body = job_request(request_body["model_id"], trade, paths=2**18, steps_per_year=366)
    retries = metric(client, "sabrlmm_retries_total")
    job_id = submit(client, body)
    until(lambda: job(client, job_id)["status"] == "running")
    for attempt in range(4):
        until(lambda n=attempt: metric(client, "sabrlmm_retries_total") >= retries + n)
        kill(service.children("worker"))
    failed = job(client, job_id, wait=60)
    assert failed["status"] == "failed"
    assert "4 workers" in failed["error"]["detail"]


def test_a_job_whose_messages_are_lost_is_taken_up_again(service, request_body):
    with paused(*service.children("worker")):
        job_id = submit(service.client, job_request(request_body["model_id"], paths=1024))
        with store_of(service) as store:
            assert store.delete("sabrlmm:queue:short", "sabrlmm:queue:short.msgs") == 2
    assert result(service.client, job_id)["paths"] == 1024


@pytest.mark.parametrize("hung", [False, True], ids=["dead", "hung"])
def test_with_the_store_down_requests_get_a_503_and_then_recover(service, request_body, hung):
    client, (store,) = service.client, service.children("store")
    small = job_request(request_body["model_id"], paths=1024)
    # A paused supervisor cannot restart the store.
    with paused(store if hung else service.process):
        if not hung:
            kill([store])
        reply = client.post("/v1/jobs", json=small, timeout=httpx.Timeout(5))
        assert "store" in refused(reply, 503)[""]
        assert reply.headers["retry-after"]
        ok(client.get("/health"))
        if not hung:
            refused(client.get("/ready"), 503)
            assert metric(client, "sabrlmm_store_up") == 0
            time.sleep(2)  # longer than a lease
    until(lambda: is_ready(client, workers=2))
    assert result(client, submit(client, small))["paths"] == 1024


def test_one_worker_gives_the_bits_of_two(service, request_body, undisturbed):
    with serve(workers=1) as alone:
        given_model(alone.client)
        assert result(alone.client, submit(alone.client, request_body)) == undisturbed
