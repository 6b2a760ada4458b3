"""Trades and jobs from the release whose defaults were different."""

import json

import pytest

from api_tests.calls import PARAMETERS, job, ok, refused, submit
from api_tests.stacks import paused, serve, store_of

MARKET = {
    "as_of": "2026-01-15",
    "conventions": "USD-SOFR",
    "discount_curve": {"times": [1, 2], "zero_rates": [0.038, 0.04]},
}
CAP = {"type": "cap_floor", "start": "1Y", "maturity": "5Y", "side": "cap", "strike": 0.04}
AS_IT_WAS = CAP | {"rate": "term", "period": 1}


def model_on(client, market):
    body = {"market": market, "grid": {"maturity": 6}, "parameters": PARAMETERS, "shift": 0.03}
    return ok(client.post("/v1/models", json=body))["id"]


def test_upgrading_writes_out_the_old_defaults(client):
    body = {"trades": [CAP], "model_id": model_on(client, MARKET)}
    assert ok(client.post("/v1/trades/upgrade", json=body)) == {"trades": [AS_IT_WAS]}
    assert ok(client.post("/v1/trades/upgrade", json={"trades": [CAP]}))["trades"] == [
        CAP | {"rate": "term"}
    ]
    assert list(
        refused(client.post("/v1/trades/upgrade", json=body | {"model_id": "0" * 32}), 404)
    ) == ["/model_id"]


def test_an_unfinished_job_keeps_its_meaning():
    with serve(workers=1) as service:
        client, store, draws = service.client, store_of(service), {"paths": 4096}
        extended = model_on(client, MARKET | {"extrapolate_curves": True})
        meant = {"model_id": extended, "trades": [AS_IT_WAS], "simulation": draws}
        (expected,) = job(client, submit(client, meant), 300)["result"]["results"]

        # Its trade outran the curve, which needed no leave then.
        asked = {"model_id": model_on(client, MARKET), "trades": [CAP], "simulation": draws}
        with paused(*service.children("worker")):
            job_id = submit(client, asked | {"trades": [{"type": "zero_bond", "maturity": 1}]})
            stored = json.dumps({"format": 4, "value": asked})
            store.hset(f"sabrlmm:job:{job_id}", mapping={"version": "0.4.0", "request": stored})
        (result,) = job(client, job_id, 300)["result"]["results"]
        assert result["pv"] == pytest.approx(expected["pv"], rel=1e-9)
        assert ok(client.get(f"/v1/jobs/{job_id}/request"))["trades"] == [AS_IT_WAS]
