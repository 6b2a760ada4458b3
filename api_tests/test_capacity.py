"""A full queue, a full store, oversized input, and what expires."""

import io
import sys
import zipfile

import psutil
import pytest

from api_tests.calls import (
    CURVE,
    LONG_SWAPTION,
    PARAMETERS,
    calibration_request,
    given_model,
    job,
    job_request,
    ok,
    refused,
    result,
    submit,
)
from api_tests.stacks import is_alive, metric, paused, serve, store_of, until

SECOND = 1 / 86_400


@pytest.fixture(scope="module")
def service():
    limits = {"max_unfinished_jobs": 2, "market_days": SECOND, "job_days": 2 * SECOND}
    with serve(workers=1, **limits) as service:
        yield service


def test_a_full_queue_answers_429_until_there_is_room(service):
    client = service.client
    body = job_request(given_model(client), paths=1024)
    with paused(*service.children("worker")):
        first, second = submit(client, body), submit(client, body)
        for reply in (
            client.post("/v1/jobs", json=body),
            client.post("/v1/models", json=calibration_request()),
        ):
            assert "2 jobs" in refused(reply, 429)[""]
            assert int(reply.headers["retry-after"]) > 0
        ok(client.delete(f"/v1/jobs/{first}"))
        third = submit(client, body)
    assert result(client, second) == result(client, third)


def test_a_full_store_refuses_new_work_and_finishes_the_old(service):
    client = service.client
    body = job_request(given_model(client), LONG_SWAPTION, paths=20_000)
    with store_of(service) as store:
        with paused(*service.children("worker")):
            accepted = submit(client, body)
            store.set("ballast", bytes(20 * 2**20))
            store.config_set("maxmemory", int(1.15 * metric(client, "sabrlmm_store_bytes")))
        try:
            assert "full" in refused(client.post("/v1/jobs", json=body), 503)[""]
            market = {"discount_curve": CURVE, "description": "one more"}
            assert "full" in refused(client.post("/v1/markets", json=market), 503)[""]
            assert result(client, accepted)["paths"] == 20_000
        finally:
            store.delete("ballast")
            store.config_set("maxmemory", 0)
    result(client, submit(client, body))


def test_a_long_job_keeps_one_sum_in_place_of_its_chunks(service):
    client = service.client
    job_id = submit(client, job_request(given_model(client), paths=10**8, target_error=1e-9))
    until(lambda: (job(client, job_id)["partial_result"] or {}).get("paths", 0) > 200_000)
    with store_of(service) as store:
        kept = store.hkeys(f"sabrlmm:parts:{job_id}")
    ok(client.delete(f"/v1/jobs/{job_id}"))
    assert b"merged" in kept
    assert not {b"0", b"1", b"2", b"3"} & set(kept)


@pytest.mark.skipif(sys.platform != "linux", reason="caps another process's memory")
def test_oversized_input_is_refused_within_200_spare_megabytes(service):
    client, processes = service.client, service.children("api") + service.children("helper")
    model_id, megabyte, packed = given_model(client), bytes(2**20), io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", 300 * megabyte)
    fine = {"market": {"discount_curve": CURVE}, "grid": {"maturity": 40, "period": 0.003}}
    as_json = {"headers": {"Content-Type": "application/json"}}
    requests = [
        ("price", as_json | {"content": (megabyte for _ in range(300))}, 413),
        ("price", as_json | {"content": b"[" + b"{}," * 2_700_000 + b"{}]"}, 413),
        ("price", as_json | {"content": b"[" * 100_000}, 422),
        ("price", {"json": {"model_id": model_id, "trades": [{}] * 190_000}}, 422),
        (
            "jobs",
            {"json": job_request(model_id, LONG_SWAPTION, paths=1e9, steps_per_year=366)},
            422,
        ),
        ("models", {"json": fine | {"parameters": PARAMETERS}}, 422),
        ("markets/import", {"files": {"files": packed.getvalue()}}, 413),
        ("markets/import", {"files": {"files": b"1," * 2_600_000}}, 413),
    ]
    limits = processes[0].rlimit(psutil.RLIMIT_DATA)
    for each in processes:
        each.rlimit(psutil.RLIMIT_DATA, (each.memory_info().data + 200 * 2**20, limits[1]))
    try:
        for route, request, status in requests:
            refused(client.post(f"/v1/{route}", **request), status)
    finally:
        for each in processes:
            each.rlimit(psutil.RLIMIT_DATA, limits)
    assert all(map(is_alive, processes))


def test_markets_and_ended_jobs_expire_and_a_model_needs_neither(service):
    client = service.client
    model_id = given_model(client)
    market_id = ok(client.get(f"/v1/models/{model_id}"))["market_id"]
    body, headers = job_request(model_id, paths=1024), {"Idempotency-Key": "once"}
    job_id = ok(client.post("/v1/jobs?wait=60", json=body, headers=headers), 200)["id"]
    until(lambda: client.get(f"/v1/jobs/{job_id}").status_code == 404, pause=0.2)
    assert job_id not in [item["id"] for item in ok(client.get("/v1/jobs"))["jobs"]]
    refused(client.get(f"/v1/markets/{market_id}"), 404)
    again = ok(client.post("/v1/jobs?wait=60", json=body, headers=headers), 200)
    assert again["id"] != job_id
    assert job(client, again["id"])["status"] == "succeeded"
