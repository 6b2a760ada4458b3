"""Several desks on one service, each with a named key."""

import contextlib
import select
import time

import httpx
import pytest

from api_tests.calls import (
    CURVE,
    LONG_SWAPTION,
    SWAPTION,
    begun,
    calibration_request,
    given_model,
    job,
    job_request,
    ok,
    published,
    refused,
    result,
    submit,
)
from api_tests.stacks import Command, metric, paused, serve, until

SHARE = 12


@pytest.fixture(scope="module")
def service():
    keys = {"api_keys": "a:b", "named_keys": "rates:r, credit:c", "read_only_keys": "sales:s"}
    with serve(workers=1, max_unfinished_jobs=3 * SHARE, **keys) as service:
        for name, key in {"admin": "a:b", "rates": "r", "credit": "c", "sales": "s"}.items():
            headers = {"Authorization": f"Bearer {key}"}
            client = httpx.Client(base_url=service.url(), headers=headers, trust_env=False)
            client.timeout = 330
            setattr(service, name, client)
        service.model_id = given_model(service.rates)
        yield service


def listed(client):
    return {each["id"] for each in ok(client.get("/v1/jobs?limit=200"))["jobs"]}


def test_a_desk_sees_and_cancels_only_its_own_jobs(service):
    body, headers = job_request(service.model_id, paths=128), {"Idempotency-Key": "same"}
    ours, theirs = (
        ok(desk.post("/v1/jobs?wait=300", json=body, headers=headers))["id"]
        for desk in (service.rates, service.credit)
    )
    assert ours != theirs
    assert (ours in listed(service.rates), theirs in listed(service.rates)) == (True, False)
    assert {ours, theirs} <= listed(service.admin)
    for method, tail in [
        ("GET", ""),
        ("GET", "?wait=1"),
        ("GET", "/events"),
        ("DELETE", "?purge=1"),
    ]:
        refused(service.rates.request(method, f"/v1/jobs/{theirs}{tail}"), 404)
    assert job(service.admin, theirs) == job(service.credit, theirs)


def test_two_desks_can_each_follow_the_same_calibration(service):
    body = calibration_request()
    with paused(*service.children("worker")):
        jobs = [
            (desk, ok(desk.post("/v1/models?wait=0", json=body), 202)["id"])
            for desk in (service.rates, service.credit)
        ]
    assert len({result(*each)["model_id"] for each in jobs}) == 1


def test_a_desk_that_fills_its_share_neither_shuts_out_nor_holds_up_another(service):
    long = job_request(service.model_id, LONG_SWAPTION, paths=10**7)
    with paused(*service.children("worker")):
        flood = [submit(service.rates, long) for _ in range(SHARE)]
        assert "of this key" in refused(service.rates.post("/v1/jobs", json=long), 429)[""]
        other = submit(service.credit, long)
        before = metric(service.client, "sabrlmm_chunks_total")
    while not job(service.credit, other, wait=0.05)["progress"]:
        pass
    assert metric(service.client, "sabrlmm_chunks_total") - before < SHARE / 2
    for job_id in (*flood, other):
        assert ok(service.admin.delete(f"/v1/jobs/{job_id}"))["status"] == "cancelled"


def test_a_read_only_key_prices_but_changes_nothing_shared(service):
    sales, model = service.sales, f"/v1/models/{service.model_id}"
    ok(sales.get(model))
    ok(sales.post("/v1/price", json={"model_id": service.model_id, "trades": [SWAPTION]}))
    assert result(sales, submit(sales, job_request(service.model_id, paths=128)))["paths"] == 128
    for reply in (
        sales.delete(model),
        sales.post("/v1/markets", json={"discount_curve": CURVE}),
        sales.post("/v1/markets/import", files={"files": b"x"}),
        sales.post("/v1/models", json=calibration_request()),
    ):
        assert "read-only" in refused(reply, 403)[""]


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"named_keys": "hidden-key"}, "NAME:KEY"),
        ({"named_keys": "a:hidden-key", "read_only_keys": "b:hidden-key"}, "twice"),
    ],
)
def test_a_mistake_in_the_keys_is_named_but_the_key_is_not(tmp_path, settings, cure):
    command = Command(tmp_path, "api", "--port", 0, **settings)
    try:
        assert command.process.wait(60) == 1
    finally:
        command.stop()
    assert cure in command.err.read_text()
    assert "hidden-key" not in command.err.read_text()


def test_only_its_owner_or_an_administrator_moves_or_deletes(service):
    rates, credit = service.rates, service.credit
    model = published(rates, "usd", tick="owned")
    paths = "/v1/names/usd", f"/v1/models/{model['id']}", f"/v1/markets/{model['market_id']}"
    move = {"model_id": service.model_id}
    assert "the desk rates" in refused(credit.put(paths[0], json=move), 403)[""]
    for path in paths:
        refused(credit.delete(path), 403)
    assert "(usd)" in refused(rates.delete(paths[2]), 409)[""]
    name = ok(service.admin.put(paths[0], json=move))
    assert (name["owner"], [each["moved_by"] for each in name["history"]]) == (
        "rates",
        [None, "rates"],
    )
    for path in paths:
        assert rates.delete(path).status_code == 204
        refused(rates.get(path), 404)

    def deletions():
        lines = [each for each in service.logs() if each.get("method") == "DELETE"]
        return [(each["desk"], each["status"]) for each in lines if each["path"] == paths[0]]

    until(lambda: deletions() == [("credit", 403), ("rates", 204)])


def test_what_two_desks_made_stays_until_both_delete_it(service):
    (model_id,) = {given_model(desk, vol=0.0066) for desk in (service.rates, service.credit)}
    path = f"/v1/models/{model_id}"
    file = ok(service.credit.get(f"{path}/file"))
    assert service.credit.delete(path).status_code == 204
    refused(service.credit.delete(path), 403)
    ok(service.rates.get(path))
    assert service.rates.delete(path).status_code == 204
    # Nor can a desk put a fit of its own under the id that another's request would get.
    assert ok(service.credit.post("/v1/models/import", json=file), 201)["id"] != model_id


def test_a_flood_of_heavy_prices_leaves_a_helper_for_another_desk(service):
    cap = {"type": "cap_floor", "start": 1, "maturity": 28, "period": "1M", "side": "cap"}
    trades = [cap | {"strike": 0.03 + k / 1e4} for k in range(100)]
    heavy = {"model_id": service.model_id, "trades": trades, "greeks": ["delta"]}
    light = {"model_id": service.model_id, "trades": [SWAPTION], "greeks": ["delta"]}
    with contextlib.ExitStack() as stack:
        flood = [stack.enter_context(begun(service.url(), "price", heavy, "s")) for _ in range(12)]
        time.sleep(0.3)
        ok(service.credit.post("/v1/price", json=light))
        assert select.select(flood, [], [], 0)[0] == []
