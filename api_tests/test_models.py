from concurrent.futures import ThreadPoolExecutor

import pytest

from api_tests.calls import (
    CURVE,
    LONG_SWAPTION,
    PARAMETERS,
    SWAPTION,
    calibration_request,
    given_model,
    job_request,
    ok,
    refused,
    result,
    submit,
)
from api_tests.stacks import metric

GIVEN = {"market": {"discount_curve": CURVE}, "grid": {"maturity": 10}, "parameters": PARAMETERS}


def reordered(value):
    if isinstance(value, dict):
        return {key: reordered(value[key]) for key in reversed(value)}
    return [reordered(item) for item in value] if isinstance(value, list) else value


def test_a_real_cube_calibrates_and_prices_by_both_methods(client, shared_json):
    request = {
        "market": shared_json("markets/usd_sofr_2024.json"),
        "grid": {"maturity": 30, "period": 1},
        "calibration": {"method": "coterminal", "polish": False},
    }
    model = ok(client.post("/v1/models?wait=300", json=request))
    again = ok(client.post("/v1/models?wait=0", json=reordered(request)), 200)
    assert again == model | {"cached": True}

    trade = {"type": "swaption", "expiry": 10, "tenor": 20, "side": "payer", "strike_offset": 0}
    body = {"model_id": model["id"], "trades": [trade]}
    (analytic,) = ok(client.post("/v1/price", json=body))["results"]
    (simulated,) = result(client, submit(client, body))["results"]
    node = next(n for n in model["fit"]["nodes"] if (n["expiry"], n["tenor"]) == (10, 20))
    quote = node["market_vols"][node["strike_offsets"].index(0)]
    assert analytic["normal_vol"] == pytest.approx(quote, abs=1e-4)
    # Without the polish, the mapping is off by a few basis points.
    assert simulated["normal_vol"] == pytest.approx(quote, abs=5e-4)


def test_a_calibration_is_made_once_and_then_cached(client):
    request = calibration_request()
    hits = metric(client, "sabrlmm_model_cache_total", cache="store", outcome="hit")
    made = client.post("/v1/models?wait=300", json=request)
    model = ok(made, 201)
    assert not model["cached"]
    assert model["fit"]["rms_error"] < 1e-4
    assert ok(client.get(made.headers["location"])) == model | {"cached": True}

    by_id = {
        "market_id": model["market_id"],
        "grid": {"period": 1.0, "maturity": "5Y"},
        "calibration": {"method": "global", "polish": False},
    }
    for same in (reordered(request), by_id):
        assert ok(client.post("/v1/models", json=same), 200) == model | {"cached": True}
    assert metric(client, "sabrlmm_model_cache_total", cache="store", outcome="hit") == hits + 2


def test_with_no_wait_a_calibration_is_a_job_that_names_its_model(client):
    reply = client.post("/v1/models?wait=0", json=calibration_request(8))
    job = ok(reply, 202)
    assert (job["kind"], reply.headers["location"]) == ("calibration", f"/v1/jobs/{job['id']}")
    assert result(client, job["id"]) == {"model_id": job["model_id"]}
    assert len(ok(client.get(f"/v1/models/{job['model_id']}"))["times"]) == 9


def test_twenty_equal_requests_run_one_calibration(client):
    request = calibration_request(10)
    before = metric(client, "sabrlmm_calibrations_total")
    with ThreadPoolExecutor(20) as pool:
        replies = list(
            pool.map(lambda _: client.post("/v1/models?wait=300", json=request), range(20))
        )
    assert len({ok(reply)["id"] for reply in replies}) == 1
    assert metric(client, "sabrlmm_calibrations_total") == before + 1


def test_a_cancelled_calibration_can_be_asked_for_again(client):
    request = calibration_request(20, polish=True)
    ids = set()
    for _ in range(2):
        job = ok(client.post("/v1/models?wait=0.2", json=request), 202)
        assert ok(client.delete(f"/v1/jobs/{job['id']}"))["status"] == "cancelled"
        ids.add(job["id"])
    assert len(ids) == 2
    refused(client.get(f"/v1/models/{job['model_id']}"), 404)


def test_a_warm_start_refits_a_moved_market(client):
    request = calibration_request()
    morning = ok(client.post("/v1/models?wait=300", json=request))
    for node in request["market"]["swaption_quotes"]:
        node["vols"] = [vol + 2e-4 for vol in node["vols"]]
    noon = ok(client.post("/v1/models?wait=300", json=request | {"warm_start": morning["id"]}), 201)
    assert noon["warm_start"] == morning["id"]
    assert (noon["fit"]["polish"], noon["parameters"]["vol_ceiling"]) == ("none", None)
    assert noon["fit"]["rms_error"] < 1e-4
    moved = noon["parameters"]["vol"][0][2] - morning["parameters"]["vol"][0][2]
    assert moved == pytest.approx(2e-4, abs=1e-4)
    unknown = client.post("/v1/models", json=request | {"warm_start": "gone"})
    assert list(refused(unknown, 404)) == ["/warm_start"]


def test_parameters_posted_back_simulate_the_same_prices(client):
    fitted = ok(client.post("/v1/models?wait=300", json=calibration_request()))
    names = ("market_id", "grid", "local_vol", "shift", "parameters")
    given = ok(client.post("/v1/models", json={name: fitted[name] for name in names}), 201)
    assert given["fit"] is None
    trade = SWAPTION | {"expiry": 2, "tenor": 3}
    first, second = (
        result(client, submit(client, job_request(model["id"], trade, paths=4096)))["results"][0]
        for model in (fitted, given)
    )
    assert first["pv"] == second["pv"]

    forgetful = {name: fitted[name] for name in ("market_id", "grid", "parameters")}
    warnings = ok(client.post("/v1/models", json=forgetful))["warnings"]
    assert "no_shift" in [warning["code"] for warning in warnings]


def test_a_deleted_model_is_gone_but_its_jobs_finish(client):
    model_id = given_model(client, vol=0.0077)
    body = job_request(model_id, LONG_SWAPTION, paths=100_000)
    ok(client.post("/v1/price", json={"model_id": model_id, "trades": [SWAPTION]}))
    job_id = submit(client, body)
    assert client.delete(f"/v1/models/{model_id}").status_code == 204
    refused(client.delete(f"/v1/models/{model_id}"), 404)
    gone = client.post("/v1/price", json={"model_id": model_id, "trades": [SWAPTION]})
    assert list(refused(gone, 404)) == ["/model_id"]
    assert result(client, job_id)["results"][0]["pv"] > 0


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"market_id": "both"}, "/market_id"),
        ({"calibration": {}}, "/calibration"),
        ({"parameters": None}, "/calibration"),
        ({"grid": {"maturity": 2, "dates": [1, 2]}}, "/grid"),
        ({"grid": {"maturity": 1000}}, "/grid/maturity"),
        ({"grid": {"dates": [1, "soon"]}}, "/grid/dates/1"),
        ({"parameters": PARAMETERS | {"vol": 90}}, "/parameters/vol"),
        ({"parameters": PARAMETERS | {"skew": [[0.5], [0.5, 0.5]]}}, "/parameters/skew"),
        ({"shift": -1}, "/shift"),
        ({"market": {"discount_curve": CURVE, "fixed_period": -1}}, "/market/fixed_period"),
    ],
)
def test_a_bad_request_names_its_field(client, change, pointer):
    assert list(refused(client.post("/v1/models", json=GIVEN | change))) == [pointer]


def test_a_calibration_that_cannot_be_done_is_a_422(client):
    request = calibration_request(correlation_decay=[0.1, 0.1])
    (pointer,) = refused(client.post("/v1/models?wait=300", json=request))
    assert pointer == "/calibration/correlation_decay"
