"""What is accepted fits in memory and in the store, and what would not is refused first."""

import json
import re

import httpx
import pytest

from api_tests.calls import (
    CURVE,
    SWAPTION,
    calibration_request,
    given_model,
    job,
    job_request,
    ok,
    refused,
    result,
    submit,
)
from api_tests.stacks import configured, is_alive, metric, paused, serve, store_of, until

MONTHLY = {"start": 0, "maturity": 30, "period": "1M"}
CAP = {"type": "cap_floor", "side": "cap", "strike": 0.04, **MONTHLY}
COUPON = {"type": "floating", "cap": 0.05}
FLOATER = {"type": "structured_swap", "side": "payer", "coupon": COUPON, **MONTHLY}


@pytest.fixture(scope="module")
def service():
    with serve(workers=1) as service:
        service.model_id, service.store = given_model(service.client), store_of(service)
        yield service


def swaptions(service, count, **simulation):
    trades = (SWAPTION | {"strike": 0.03 + 1e-6 * k} for k in range(count))
    return job_request(service.model_id, *trades, **simulation)


def dense_market(count):
    offsets = [(k - 50) / 2500 for k in range(101)]
    smile = {"vol_type": "normal", "strike_offsets": offsets}
    smile["vols"] = [0.01 + x * x / 3 for x in offsets]
    nodes = [smile | {"expiry": 1 + k // 40 / 2, "tenor": 1 + k % 40 / 4} for k in range(count)]
    return {"discount_curve": CURVE, "swaption_quotes": nodes}


def purge(client, job_id):
    ok(client.delete(f"/v1/jobs/{job_id}", params={"purge": True}))


@pytest.mark.parametrize(
    ("route", "trade", "limit"),
    [("jobs", FLOATER, "the result would be over"), ("price", CAP, "core-seconds")],
)
def test_too_large_a_book_is_refused_with_the_size_that_would_fit(service, route, trade, limit):
    body = {"model_id": service.model_id, "trades": [trade] * 10_000}
    detail = refused(service.client.post(f"/v1/{route}", json=body))["/trades"]
    assert limit in detail
    assert 200 < int(re.search(r"send ([\d,]+) like", detail)[1].replace(",", "")) < 5000


def test_a_listing_of_too_many_flows_is_refused(service):
    body = {"model_id": service.model_id, "trades": [CAP] * 1200, "flows": True}
    assert "which is the limit" in refused(service.client.post("/v1/jobs", json=body))["/trades"]


def test_too_large_a_calibration_is_refused(service):
    body = {"market": dense_market(400), "grid": {"maturity": 30}}
    assert "fewer rates" in refused(service.client.post("/v1/models", json=body))["/grid"]


def test_a_job_that_is_slow_to_set_up_does_not_go_among_the_short_ones(service):
    client = service.client
    with paused(*service.children("worker")):
        job_id = submit(client, job_request(service.model_id, *[FLOATER] * 45, paths=128))
        assert metric(client, "sabrlmm_queue_depth", queue="long") == 1
        purge(client, job_id)


def test_a_small_store_takes_only_the_jobs_that_it_can_finish(service):
    client, body = service.client, swaptions(service, 2000, paths=4096)
    with configured(service.store, "maxmemory", 20 * 2**20):
        with paused(*service.children("worker")):
            replies = [client.post("/v1/jobs", json=body) for _ in range(12)]
        accepted = [reply.json()["id"] for reply in replies if reply.status_code == 202]
        assert len(accepted) >= 3
        assert "purge" in refused(replies[-1], 503)[""]
        assert all(len(result(client, job_id)["results"]) == 2000 for job_id in accepted)
        assert metric(client, "sabrlmm_store_reserved_bytes") == 0

        used = metric(client, "sabrlmm_store_bytes")
        for job_id in accepted:
            purge(client, job_id)
        assert metric(client, "sabrlmm_store_bytes") < used - len(accepted) * 900_000
        never = swaptions(service, 10_000, paths=10**6)
        assert "smaller requests" in refused(client.post("/v1/jobs", json=never), 413)[""]


def test_accepted_jobs_finish_in_a_store_that_something_else_has_filled(service):
    client, store = service.client, service.store
    with paused(*service.children("worker")):
        simulation = submit(client, job_request(service.model_id, paths=100_000))
        fit = ok(client.post("/v1/models?wait=0", json=calibration_request()), 202)["id"]
        store.set("ballast", bytes(30 * 2**20))
    with configured(store, "maxmemory", 20 * 2**20):
        assert result(client, simulation)["paths"] == 100_000
        assert result(client, fit)["model_id"]
        assert "full" in refused(client.post("/v1/jobs", json=swaptions(service, 1)), 503)[""]
    store.delete("ballast")


def test_a_result_larger_than_the_store_takes_at_once_is_kept_in_pieces(service):
    client = service.client
    with configured(service.store, "proto-max-bulk-len", 2**20):
        job_id = submit(client, swaptions(service, 5000, paths=2**14))
        prices = [each["pv"] for each in result(client, job_id)["results"]]
        event = client.get(f"/v1/jobs/{job_id}/events").text.partition("\n")[0]
        table = client.get(f"/v1/jobs/{job_id}?format=csv").text
    assert len(event) > 2 * 2**20
    assert prices == sorted(prices, reverse=True)
    assert json.loads(event.removeprefix("data: ")) == job(client, job_id)
    assert len(table.splitlines()) == 1 + len(prices) == 5001
    purge(client, job_id)


def test_a_write_that_the_store_will_never_take_fails_with_the_cause(service):
    client = service.client
    body, days = calibration_request(), range(1, 25_000)
    daily = {"times": [day / 365 for day in days], "zero_rates": [day**0.1 / 70 for day in days]}
    body["market"] |= {"discount_curve": daily, "forward_curve": daily}
    with paused(*service.children("worker")):
        job_id = ok(client.post("/v1/models?wait=0", json=body), 202)["id"]
    with configured(service.store, "proto-max-bulk-len", 2**20):
        assert "proto-max-bulk-len" in job(client, job_id, wait=60)["error"]["detail"]
        another = body["market"] | {"description": "another"}
        assert "proto-max" in refused(client.post("/v1/markets", json=another), 413)[""]
        assert result(client, submit(client, swaptions(service, 1, paths=128)))["paths"] == 128
    assert any("will not take" in line.get("cause", "") for line in service.logs())


def test_a_price_stops_when_its_caller_leaves(service):
    client, helpers = service.client, service.children("helper")
    body = {"model_id": service.model_id, "trades": [CAP] * 1000}
    with pytest.raises(httpx.ReadTimeout):
        client.post("/v1/price", json=body, timeout=1)
    until(lambda: sum(map(is_alive, helpers)) == len(helpers) - 1, seconds=10)
    until(lambda: len(service.children("helper")) == len(helpers))
    assert len(ok(client.post("/v1/price", json=body | {"trades": [CAP] * 2}))["results"]) == 2


def test_light_requests_need_no_helper(service):
    client, helpers = service.client, service.children("helper")
    for helper in helpers:
        helper.suspend()
    try:
        body = {"model_id": service.model_id, "trades": [SWAPTION] * 5}
        assert len(ok(client.post("/v1/price", json=body, timeout=30))["results"]) == 5
        assert result(client, submit(client, swaptions(service, 1, paths=128)))["paths"] == 128
    finally:
        for helper in helpers:
            helper.resume()


def test_a_market_of_the_most_nodes_and_strikes_is_kept(service):
    text = json.dumps(dense_market(2000), indent=4)
    headers = {"Content-Type": "application/json"}
    saved = ok(service.client.post("/v1/markets", content=text, headers=headers))
    kept = ok(service.client.get(f"/v1/markets/{saved['id']}"))["market"]
    assert sum(len(node["vols"]) for node in kept["swaption_quotes"]) == 202_000
