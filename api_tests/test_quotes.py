"""Cap quotes, the automatic grid, and prices straight from a market."""

import csv
import io
import math

import pytest

from api_tests.calls import BERMUDAN, SWAPTION, calibration_request, ok, refused

CAP = {"type": "cap_floor", "start": 1, "maturity": 3, "side": "cap", "strike": 0.04}
EUROPEAN = SWAPTION | {"expiry": 2, "tenor": 3, "strike": None, "strike_offset": 0}


@pytest.fixture(scope="module")
def market_id(client):
    market = calibration_request()["market"]
    market["swaption_quotes"].append(
        {"expiry": "1M", "tenor": 1, "vol_type": "normal", "vols": [0.0072]}
    )
    market["cap_quotes"] = [
        {"maturity": maturity, "strike": 0.04, "vol_type": "normal", "vol": vol}
        for maturity, vol in ((3, 0.0098), (2, 0.0099))
    ]
    return ok(client.post("/v1/markets", json=market))["id"]


def test_a_market_prices_its_own_quotes_with_no_model(client, market_id):
    body = {"market_id": market_id, "trades": [EUROPEAN, CAP, BERMUDAN], "greeks": ["vega"]}
    swaption, cap, bermudan = ok(client.post("/v1/price", json=body))["results"]
    assert [swaption["normal_vol"], cap["normal_vol"]] == pytest.approx([0.00975, 0.0098])
    (node,) = [each for each in swaption["greeks"]["vega"] if each["value"]]
    assert (node["expiry"], node["tenor"], node["instrument"]) == (2, 3, "swaption")
    assert node["value"] == pytest.approx(1e-4 * swaption["annuity"] / math.sqrt(math.pi))
    node = max(cap["greeks"]["vega"], key=lambda each: each["value"])
    assert (node["expiry"], node["instrument"]) == (3, "cap")
    assert "simulate" in bermudan["error"]


def test_a_price_needs_one_source(client, market_id, model_id):
    for ids in ({}, {"market_id": market_id, "model_id": model_id}):
        assert list(refused(client.post("/v1/price", json=ids | {"trades": [CAP]}))) == [
            "/model_id"
        ]
    unknown = client.post("/v1/price", json={"market_id": "gone", "trades": [CAP]})
    assert list(refused(unknown, 404)) == ["/market_id"]


def test_with_no_grid_a_model_fits_the_short_expiry_and_the_caps(client, market_id):
    request = {"market_id": market_id, "calibration": {"polish": False}}
    model = ok(client.post("/v1/models?wait=300", json=request))
    assert model["times"] == list(range(6))
    assert max(model["fit"]["max_error"], model["fit"]["cap_max_error"]) < 1e-4
    named = request | {"grid": {"maturity": 5}}
    assert ok(client.post("/v1/models", json=named), 200)["id"] == model["id"]

    short = EUROPEAN | {"expiry": "1M", "tenor": 1}
    priced = ok(client.post("/v1/price", json={"model_id": model["id"], "trades": [short]}))
    assert priced["results"][0]["normal_vol"] == pytest.approx(0.0072, abs=1e-4)
    table = csv.DictReader(io.StringIO(client.get(f"/v1/models/{model['id']}?format=csv").text))
    assert [float(row["market_vol"]) for row in table][-2:] == [0.0099, 0.0098]

    names = ("market_id", "grid", "shift", "parameters")
    given = ok(client.post("/v1/models", json={name: model[name] for name in names}))
    assert given["parameters"] == model["parameters"]


def test_a_bad_cap_quote_names_its_field(client):
    market = calibration_request()["market"]
    market["cap_quotes"] = [{"maturity": 3, "strike": 4, "vol_type": "normal", "vol": 0.01}]
    assert list(refused(client.post("/v1/markets", json=market))) == ["/cap_quotes/0/strike"]


def test_a_job_needs_a_model(client, market_id):
    job = client.post("/v1/jobs", json={"market_id": market_id, "trades": [BERMUDAN]})
    assert set(refused(job)) == {"/market_id", "/model_id"}
