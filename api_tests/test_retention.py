"""What the store keeps, for how long, and what makes way when it is short of room."""

import pytest
import redis

from api_tests.calls import (
    CURVE,
    SWAPTION,
    given_model,
    job,
    job_request,
    ok,
    opens,
    published,
    refused,
    result,
    submit,
)
from api_tests.stacks import (
    api_and_worker,
    caller,
    days_pass,
    is_ready,
    metric,
    outside_store,
    serve,
    store_of,
    until,
)

KEYS = {"named_keys": "feed:f, rates:r", "read_only_keys": "sales:s"}


@pytest.fixture(scope="module")
def service():
    with serve(workers=1, max_store_megabytes=6, lease_seconds=1, **KEYS) as service:
        service.feed, service.rates, service.sales = (caller(service.url(), key) for key in "frs")
        service.store = store_of(service)
        yield service


def test_a_feed_never_fills_the_store_and_its_closes_stay_for_400_days(service):
    feed, others = service.feed, given_model(service.rates, vol=0.0081)
    ticks = [[published(feed, "live", day, tick) for tick in range(60)] for day in range(4)]
    ok(service.client.get("/ready"))
    assert not opens(feed, ticks[0][0])
    assert all(opens(feed, each) for each in ticks[-1][-20:])
    ok(service.rates.get(f"/v1/models/{others}"))

    days_pass(service.store, 399)
    published(feed, "live", 399)
    history = ok(feed.get("/v1/names/live"))["history"]
    closes = [day[-1] for day in ticks]
    assert [move["model_id"] for move in history[20:]] == [each["id"] for each in closes[2::-1]]
    assert history[-1]["as_of"] == "2026-01-01"
    assert all(opens(feed, each) for each in closes)
    refused(service.rates.get(f"/v1/models/{others}"), 404)

    days_pass(service.store, 2)
    published(feed, "live", 401)
    assert len(ok(feed.get("/v1/names/live"))["history"]) == 20
    days_pass(service.store, 31)
    assert not opens(feed, closes[0])
    assert metric(service.client, "sabrlmm_store_spare_bytes") == 0


def test_a_name_cannot_make_another_desk_s_model_spare(service):
    theirs = given_model(service.rates, vol=0.0082)
    market = ok(service.rates.get(f"/v1/models/{theirs}"))["market_id"]
    ok(service.feed.put("/v1/names/borrowed", json={"market_id": market}))
    for tick in range(22):
        other = ok(
            service.feed.post(
                "/v1/markets", json={"discount_curve": CURVE, "description": str(tick)}
            )
        )
        ok(service.feed.put("/v1/names/borrowed", json={"market_id": other["id"]}))
    spare = {each.decode() for each in service.store.zrange("sabrlmm:spare", 0, -1)}
    assert spare
    assert f"market:{market}" not in spare


def test_a_desk_that_fills_its_share_leaves_the_others_theirs(service):
    body = job_request(given_model(service.rates), *[SWAPTION] * 150, paths=64)
    ended = []
    while (reply := service.sales.post("/v1/jobs?wait=60", json=body)).is_success:
        ended.append(reply.json()["id"])
    assert "your share of the store is full" in refused(reply, 503)[""]
    ok(service.client.get("/ready"))
    result(service.rates, submit(service.rates, body))
    published(service.feed, "live", 500)
    for job_id in ended:
        ok(service.sales.delete(f"/v1/jobs/{job_id}?purge=true"))
    submit(service.sales, body)


def test_a_full_store_is_not_ready_and_says_why(service):
    service.store.set("ballast", bytes(6 * 2**20))
    try:
        assert "SABRLMM_MAX_STORE_MEGABYTES" in refused(service.client.get("/ready"), 503)[""]
    finally:
        service.store.delete("ballast")
    until(lambda: is_ready(service.client))
    until(lambda: any("store is full" in each["message"] for each in service.logs()))


def test_retention_is_the_store_s_own():
    with (
        outside_store() as url,
        api_and_worker(url, {"lease_seconds": 1}, job_days=365, model_days=365) as api,
    ):
        client, store = api.client, redis.Redis.from_url(url)
        job_id = submit(client, job_request(model_id := given_model(client), paths=64))
        result(client, job_id)
        days_pass(store, 364)
        assert job(client, job_id)["status"] == "succeeded"
        days_pass(store, 2)
        assert "365 days" in refused(client.get(f"/v1/jobs/{job_id}"), 404)[""]
        refused(client.get(f"/v1/models/{model_id}"), 404)
        left = {key.decode() for key in store.scan_iter() if b":queue" not in key}
        own = "clock", "counters", "retention", "shares"
        own += "workers:short", "workers:long", "workers:calibration"
        assert left == {f"sabrlmm:{name}" for name in own}
        assert store.hvals("sabrlmm:shares") == [b"0"]
