"""Names, lists and the starts of ids."""

import json
import signal
import time
import uuid

import pytest

from api_tests.calls import (
    CURVE,
    PARAMETERS,
    SWAPTION,
    given_model,
    job_request,
    ok,
    refused,
    result,
)
from api_tests.stacks import scratch, serve, store_of, until
from sabrlmm_service.store.formats import FORMAT


@pytest.fixture
def name(client):
    yield (name := uuid.uuid4().hex)
    client.delete(f"/v1/names/{name}")


def point(client, name, **target):
    return client.put(f"/v1/names/{name}", json=target)


def price(client, **source):
    return client.post("/v1/price", json={"trades": [SWAPTION], **source})


def test_a_name_moves_and_replies_give_the_id_that_was_used(client, name):
    first, second = given_model(client, vol=0.0071), given_model(client, vol=0.0072)
    assert ok(point(client, name, model_id=first), 201)["model_id"] == first
    assert ok(price(client, model_id=f"@{name}")) == ok(price(client, model_id=first))
    for _ in range(2):  # a repeat is no move
        moved = ok(point(client, name, model_id=second[:10]), 200)
    assert [move["model_id"] for move in moved["history"]] == [second, first]
    assert ok(price(client, model_id=f"@{name}"))["model_id"] == second
    assert ok(client.get(f"/v1/models/@{name}"))["id"] == second
    for k in range(25):  # of one date
        moved = ok(point(client, name, model_id=(first, second)[k % 2]))
    assert len(moved["history"]) == 20


def test_a_markets_name_stands_for_a_market_alone(client, name, model_id):
    market = ok(client.get(f"/v1/models/{model_id}"))["market_id"]
    ok(point(client, name, market_id=market))
    body = {
        "market_id": f"@{name}",
        "grid": {"maturity": 30},
        "shift": 0.02,
        "parameters": PARAMETERS,
    }
    assert ok(client.post("/v1/models", json=body))["id"] == model_id
    assert ok(client.get(f"/v1/markets/@{name}/levels"))["curves"][0][
        "zero_rates"
    ] == pytest.approx([0.04] * 2)
    assert "of a market" in refused(price(client, model_id=f"@{name}"))["/model_id"]
    assert "delete" in refused(point(client, name, model_id=model_id), 409)["/model_id"]


def test_what_is_not_there_is_refused_by_its_field(client, name, model_id):
    assert "no such name" in refused(price(client, model_id=f"@{name}"), 404)["/model_id"]
    assert "/explain_from" in refused(price(client, model_id=model_id, explain_from="0" * 32), 404)
    assert "/model_id" in refused(point(client, name, model_id="0" * 32), 404)
    assert refused(point(client, name)).keys() == {"/model_id"}
    assert refused(point(client, "a b", model_id=model_id)).keys() == {"/name"}
    refused(client.delete(f"/v1/names/{name}"), 404)


def test_a_job_holds_its_model_and_a_repeat_gets_the_same_job(client, name):
    first, second = given_model(client, vol=0.0073), given_model(client, vol=0.0074)
    ok(point(client, name, model_id=first))
    assert name in refused(client.delete(f"/v1/models/{first}"), 409)[""]
    request = {"json": job_request(f"@{name}", paths=2**20), "headers": {"Idempotency-Key": name}}
    accepted = ok(client.post("/v1/jobs", **request), 202)
    ok(point(client, name, model_id=second))
    assert client.delete(f"/v1/models/{first}").status_code == 204
    assert ok(client.post("/v1/jobs", **request), 202)["id"] == accepted["id"]
    assert accepted["model_id"] == first
    assert result(client, accepted["id"])["results"][0]["normal_vol"] == pytest.approx(
        0.0073, rel=0.05
    )
    asked = ok(client.get(f"/v1/jobs/{accepted['id']}/request"))
    assert asked == job_request(first, paths=2**20)


def test_lists_are_paged_and_say_what_each_one_is(client, name, small_model):
    market = {
        "as_of": "2026-02-03",
        "currency": "GBP",
        "description": name,
        "discount_curve": CURVE,
    }
    market_id = ok(client.post("/v1/markets", json=market))["id"]
    ok(point(client, name, market_id=market_id))
    (newest,) = ok(client.get("/v1/markets", params={"prefix": market_id[:12]}))["markets"]
    assert (newest["as_of"], newest["currency"], newest["names"]) == ("2026-02-03", "GBP", [name])
    (listed,) = ok(client.get("/v1/models", params={"prefix": small_model["id"]}))["models"]
    assert listed["fit"]["rms_error"] == small_model["fit"]["rms_error"]
    for kind in ("names", "markets", "models"):
        whole, paged, query = ok(client.get(f"/v1/{kind}?limit=200"))[kind], [], {"limit": 7}
        while "cursor" not in query or query["cursor"]:
            page = ok(client.get(f"/v1/{kind}", params=query))
            paged, query["cursor"] = paged + page[kind], page["next_cursor"]
        assert paged[:200] == whole != []


def test_names_keep_their_models_and_survive_a_kill():
    with scratch() as folder:
        with serve(workers=1, data_dir=folder, model_days=4 / 86400, job_days=4 / 86400) as service:
            client, store = service.client, store_of(service)
            left = given_model(client, vol=0.008)
            ok(point(client, "gone", model_id=left))
            client.delete("/v1/names/gone")
            kept = given_model(client)
            ok(point(client, "live", model_id=kept))
            ok(point(client, "close", model_id=kept))
            client.delete("/v1/names/close")
            ok(client.post("/v1/jobs?wait=60", json=job_request("@live")))
            before = ok(client.get("/v1/names/live"))
            assert json.loads(store.hget("sabrlmm:names", "live"))["format"] == FORMAT
            store.set(f"sabrlmm:model:{kept[:6]}{'0' * 26}", store.get(f"sabrlmm:model:{kept}"))
            assert "2 ids" in refused(client.get(f"/v1/models/{kept[:6]}"))[""]
            until(lambda: not store.exists(f"sabrlmm:model:{left}"))
            time.sleep(1)
            for process in (*service.process.children(), service.process):
                process.send_signal(signal.SIGKILL)
        with serve(workers=1, data_dir=folder) as service:
            assert ok(service.client.get("/v1/names/live")) == before
            assert ok(price(service.client, model_id="@live"))["model_id"] == kept
