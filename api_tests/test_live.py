"""Ticks, lists of solves, labels and the stream of events."""

import json
import math
import uuid

import pytest

from api_tests.calls import BERMUDAN, SWAPTION, ok, refused, result, submit

CURVES = {"discount_curve": {"times": [1, 30], "zero_rates": [0.0403, 0.0403]}}
FEW = {"simulation": {"paths": 8192}}


def test_a_tick_stores_nothing(client, model_id):
    before = [ok(client.get(f"/v1/{kind}")) for kind in ("markets", "models")]
    trades = [{"type": "zero_bond", "maturity": 5}, SWAPTION]
    body = {"model_id": model_id, "trades": trades, "curves": CURVES}
    for reply in (
        ok(client.post("/v1/price", json=body)),
        result(client, submit(client, body | FEW)),
    ):
        assert reply["results"][0]["pv"] == pytest.approx(math.exp(-0.0403 * 5), abs=3e-4)
    alone = ok(client.post("/v1/price", json=body | {"trades": trades[:1]}))
    assert alone["total"]["pv"] == pytest.approx(math.exp(-0.0403 * 5))
    assert before == [ok(client.get(f"/v1/{kind}")) for kind in ("markets", "models")]
    bad = {"discount_curve": {"times": [1, 30], "zero_rates": [4, 4]}}
    errors = refused(client.post("/v1/price", json=body | {"curves": bad}))
    assert list(errors) == ["/curves/discount_curve/zero_rates/0"]


@pytest.mark.parametrize("curves", [None, CURVES])
def test_a_list_of_solves_gives_a_list(client, model_id, curves):
    solves = [{"pointer": f"/trades/{k}/strike", "pv": 0.02 * (1 + k)} for k in range(2)]
    body = {"model_id": model_id, "trades": [BERMUDAN | {"notional": 1}] * 2, "curves": curves}
    found = result(client, submit(client, body | FEW | {"solve": solves}))
    assert [each["pv"] for each in found["results"]] == pytest.approx([0.02, 0.04], abs=3e-4)
    assert found["solved"][0]["value"] > found["solved"][1]["value"]
    errors = refused(client.post("/v1/jobs", json=body | {"solve": [solves[0], {"pv": "1"}]}))
    assert list(errors) == ["/solve/1/pv"]


def test_jobs_are_found_by_label_and_status(client, model_id):
    label = f"<b>grid</b> \u00e9 {uuid.uuid4()}"
    body = {"model_id": model_id, "trades": [SWAPTION], **FEW}
    ids = [submit(client, body | {"label": x}) for x in (label, "other", label)]
    for job_id in ids:
        result(client, job_id)
    page = ok(client.get("/v1/jobs", params={"label": label, "status": "succeeded", "limit": 1}))
    rest = ok(client.get("/v1/jobs", params={"label": label, "cursor": page["next_cursor"]}))
    assert [(x["id"], x["label"]) for x in page["jobs"] + rest["jobs"]] == [
        (k, label) for k in ids[::-2]
    ]
    assert not ok(client.get("/v1/jobs", params={"label": label, "status": "failed"}))["jobs"]


def test_one_stream_has_jobs_and_names(client, model_id):
    name = uuid.uuid4().hex
    with client.stream("GET", "/v1/events") as stream:
        job_id = submit(client, {"model_id": model_id, "trades": [SWAPTION], **FEW})
        ok(client.put(f"/v1/names/{name}", json={"model_id": model_id}))
        awaited = {("job", job_id, "succeeded"), ("name", name, model_id)}
        lines = stream.iter_lines()
        while awaited:
            if (line := next(lines)).startswith("event: "):
                data = json.loads(next(lines).removeprefix("data: "))
                what = (
                    (data["id"], data["status"])
                    if "id" in data
                    else (data["name"], data["model_id"])
                )
                awaited.discard((line.removeprefix("event: "), *what))
