import json
import math
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from api_tests.calls import (
    BERMUDAN,
    LONG_SWAPTION,
    SWAPTION,
    job,
    job_request,
    ok,
    refused,
    result,
    submit,
    under_way,
)
from api_tests.stacks import metric, until

BOND = {"type": "zero_bond", "maturity": 7, "id": "<b>bond</b>\n"}


def test_simulated_prices_agree_with_analytic_ones(client, model_id):
    trades = [BOND, SWAPTION, BERMUDAN]
    analytic = ok(client.post("/v1/price", json={"model_id": model_id, "trades": trades}))[
        "results"
    ]
    reply = client.post("/v1/jobs?wait=300", json=job_request(model_id, *trades, seed=0))
    ended = ok(reply, 200)
    assert reply.headers["location"] == f"/v1/jobs/{ended['id']}"
    assert (ended["status"], ended["progress"], ended["error"]) == ("succeeded", 1, None)
    bond, swaption, bermudan = ended["result"]["results"]

    assert bond["id"] == analytic[0]["id"] == BOND["id"]
    assert analytic[0]["pv"] == pytest.approx(math.exp(-0.28))
    assert abs(bond["pv"] - math.exp(-0.28)) <= 4 * bond["std_error"] + 1e-12
    assert swaption["normal_vol"] == pytest.approx(analytic[1]["normal_vol"], abs=1e-4)
    assert analytic[2]["pv"] is None
    assert "/v1/jobs" in analytic[2]["error"]
    assert bermudan["pv"] > swaption["pv"]


def test_events_show_the_price_converge(client, model_id):
    job_id = submit(client, job_request(model_id, LONG_SWAPTION, paths=1e6, sampler="pseudo"))
    with client.stream("GET", f"/v1/jobs/{job_id}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        events = [json.loads(line[6:]) for line in stream.iter_lines() if line.startswith("data: ")]
    progress = [event["progress"] for event in events]
    assert progress == sorted(progress)
    assert events[-1] == job(client, job_id)
    final = events[-1]["result"]
    early = next(event["partial_result"] for event in events if event["partial_result"])
    assert early["paths"] < final["paths"] == 1_000_000
    first, last = early["results"][0], final["results"][0]
    assert first["std_error"] > last["std_error"]
    assert abs(first["pv"] - last["pv"]) < 4 * first["std_error"]


def test_a_browser_that_has_had_the_last_event_is_told_to_stop(client, model_id):
    job_id = ok(client.post("/v1/jobs?wait=300", json=job_request(model_id, paths=128)))["id"]
    ending, mark, _ = client.get(f"/v1/jobs/{job_id}/events").text.split("\n\n")
    assert json.loads(ending.removeprefix("data: "))["status"] == "succeeded"
    again = client.get(f"/v1/jobs/{job_id}/events", headers={"Last-Event-ID": mark[len("id: ") :]})
    assert again.status_code == 204


def test_a_purged_job_is_gone_with_its_idempotency_key(client, model_id):
    body, headers = job_request(model_id, paths=128), {"Idempotency-Key": uuid.uuid4().hex}
    job_id = ok(client.post("/v1/jobs?wait=300", json=body, headers=headers))["id"]
    purged = ok(client.delete(f"/v1/jobs/{job_id}?purge=true"))
    assert (purged["status"], purged["result"]) == ("succeeded", None)
    refused(client.get(f"/v1/jobs/{job_id}"), 404)
    assert job_id not in [each["id"] for each in ok(client.get("/v1/jobs"))["jobs"]]
    assert ok(client.post("/v1/jobs?wait=300", json=body, headers=headers))["id"] != job_id

    running = submit(client, job_request(model_id, LONG_SWAPTION, paths=10**7))
    under_way(client, running)
    assert ok(client.delete(f"/v1/jobs/{running}?purge=true"))["status"] == "cancelled"
    assert result(client, submit(client, body))["paths"] == 128


def test_a_term_that_is_null_against_its_default_reaches_the_worker(client, model_id):
    coupon = {"type": "inverse_floating", "strike": 0.02, "floor": None}
    trade = {"type": "structured_swap", "start": 0, "maturity": 5, "side": "payer"}
    trades = [trade | {"coupon": coupon}]
    exact = ok(client.post("/v1/price", json={"model_id": model_id, "trades": trades}))
    (simulated,) = result(client, submit(client, job_request(model_id, *trades)))["results"]
    assert simulated["pv"] == pytest.approx(exact["results"][0]["pv"], rel=1e-3)


@pytest.mark.parametrize("path", ["/health", "/ready", "/metrics", "/"])
def test_a_probe_may_use_head(client, path):
    reply = client.head(path)
    assert (reply.status_code, reply.content) == (200, b"")


def test_a_target_error_stops_a_job_early(client, model_id):
    body = job_request(model_id, LONG_SWAPTION, paths=10**7, sampler="pseudo", target_error=3e-4)
    outcome = result(client, submit(client, body))
    assert outcome["paths"] < 10**7
    assert 1.5e-4 < outcome["results"][0]["std_error"] <= 3e-4


def test_a_small_job_passes_a_large_one_and_cancel_frees_the_workers(client, model_id):
    large = submit(client, job_request(model_id, LONG_SWAPTION, paths=10**7, steps_per_year=12))
    under_way(client, large)
    workers = ok(client.get("/ready"))["workers"]
    before = metric(client, "sabrlmm_chunks_total")
    result(client, submit(client, job_request(model_id, paths=4096)))
    assert metric(client, "sabrlmm_chunks_total") - before <= 1 + 3 * workers
    assert metric(client, "sabrlmm_queue_depth", queue="long") == 1

    cancelled = ok(client.delete(f"/v1/jobs/{large}"))
    assert (cancelled["status"], cancelled["result"]) == ("cancelled", None)
    assert metric(client, "sabrlmm_queue_depth") == 0
    following = submit(client, job_request(model_id, LONG_SWAPTION, paths=10**7, seed=1))
    until(lambda: job(client, following)["status"] == "running")
    ok(client.delete(f"/v1/jobs/{following}"))
    assert job(client, large) == cancelled


def test_cancelling_an_ended_job_changes_nothing(client, model_id):
    ended = ok(client.post("/v1/jobs?wait=300", json=job_request(model_id, paths=1024)), 200)
    assert ok(client.delete(f"/v1/jobs/{ended['id']}")) == ended


def test_an_idempotency_key_gives_one_job(client, model_id):
    body, headers = job_request(model_id, paths=1024), {"Idempotency-Key": f"a/b {uuid.uuid4()}"}

    def post(_):
        return ok(client.post("/v1/jobs", json=body, headers=headers), 202)["id"]

    with ThreadPoolExecutor(8) as pool:
        (job_id,) = set(pool.map(post, range(8)))
    result(client, job_id)
    assert post(0) == job_id
    other = client.post("/v1/jobs", json=job_request(model_id, paths=2048), headers=headers)
    assert list(refused(other)) == ["/Idempotency-Key"]


def test_pages_run_newest_first_and_hold_still(client, model_id):
    made = [submit(client, job_request(model_id, paths=128, seed=seed)) for seed in range(5)]
    first = ok(client.get("/v1/jobs", params={"limit": 3}))
    submit(client, job_request(model_id, paths=128))
    second = ok(client.get("/v1/jobs", params={"limit": 2, "cursor": first["next_cursor"]}))
    assert [item["id"] for item in first["jobs"] + second["jobs"]] == made[::-1]
    assert "result" not in first["jobs"][0]


@pytest.mark.parametrize(
    ("change", "status", "pointer"),
    [
        ({"model_id": "unknown"}, 404, "/model_id"),
        ({"trades": [SWAPTION, SWAPTION | {"tenor": 50}]}, 422, "/trades/1/tenor"),
        ({"simulation": {"paths": 2}}, 422, "/simulation/paths"),
        ({"simulation": {"paths": 1000.5}}, 422, "/simulation/paths"),
        ({"simulation": {"steps_per_year": 0}}, 422, "/simulation/steps_per_year"),
    ],
)
def test_a_bad_job_is_refused_before_it_is_queued(client, model_id, change, status, pointer):
    newest = [item["id"] for item in ok(client.get("/v1/jobs?limit=1"))["jobs"]]
    reply = client.post("/v1/jobs", json=job_request(model_id) | change)
    assert list(refused(reply, status)) == [pointer]
    assert [item["id"] for item in ok(client.get("/v1/jobs?limit=1"))["jobs"]] == newest


@pytest.mark.parametrize(("method", "tail"), [("GET", ""), ("GET", "/events"), ("DELETE", "")])
def test_an_unknown_job_is_a_404(client, method, tail):
    assert "7 days" in refused(client.request(method, f"/v1/jobs/unknown{tail}"), 404)[""]
