"""Solving, explained changes, exposure and totals over HTTP, against the library."""

import csv
import io

import pytest

from api_tests.calls import (
    BERMUDAN,
    CURVE,
    PARAMETERS,
    SWAPTION,
    job,
    job_request,
    ok,
    refused,
    result,
    submit,
)
from sabrlmm import products as p
from sabrlmm.model import Model
from sabrlmm.risk import Solve
from sabrlmm.simulation import Credit, Exposure, Simulation, simulate

SWAP = {"type": "swap", "start": 1, "maturity": 6, "side": "payer", "strike": 0.03}
CALLABLE = p.BermudanSwaption(first_exercise=1, maturity=10, side="payer", strike=0.04)


@pytest.fixture(scope="module")
def days(client):
    def model(day, rise, vol):
        curve = CURVE | {
            "discount_factors": [x * rise**t for t, x in zip(*CURVE.values(), strict=True)]
        }
        body = {"market": {"as_of": day, "discount_curve": curve}, "grid": {"maturity": 12}}
        return ok(client.post("/v1/models", json=body | {"parameters": PARAMETERS | {"vol": vol}}))[
            "id"
        ]

    return model("2026-03-10", 1.0, 0.009), model("2026-03-11", 0.9995, 0.0092)


def test_a_job_gives_what_the_library_does(client, days, tmp_path):
    for model_id in days:
        (tmp_path / model_id).write_bytes(client.get(f"/v1/models/{model_id}/file").content)
    earlier, later = (Model.load(tmp_path / model_id) for model_id in days)
    solve, credit = (
        {"pointer": "/trades/0/strike", "pv": 0.03},
        {"hazard_rate": 0.02, "recovery": 0.4},
    )
    options = {"solve": solve, "explain_from": days[0][:12], "greeks": ["theta"]}
    options["exposure"] = {"period": "1Y", "counterparty": credit}
    job_id = submit(client, job_request(days[1], BERMUDAN, paths=8192) | options)
    reply = result(client, job_id)
    here = simulate(
        later,
        [CALLABLE],
        Simulation(paths=8192),
        solve=Solve(**solve),
        explain_from=earlier,
        greeks=["theta"],
        exposure=Exposure(period="1Y", counterparty=Credit(**credit)),
    )
    assert job(client, job_id)["explain_from"] == days[0]
    assert reply["solved"] == pytest.approx(
        {
            "value": here.solved.value,
            "std_error": here.solved.std_error,
            "change": here.solved.change,
        }
    )
    assert reply["total"] == pytest.approx(vars(here.total))
    assert reply["results"][0]["explain"] == pytest.approx(vars(here.results[0].explain))
    assert reply["book"]["greeks"]["theta"]["value"] == pytest.approx(here.book.greeks.theta.value)
    assert reply["exposure"]["cva"]["pv"] == pytest.approx(here.exposure.cva.pv)
    for table, count in (("explain", 2), ("exposure", 10), ("greeks", 2)):
        text = client.get(f"/v1/jobs/{job_id}", params={"format": "csv", "table": table}).text
        assert len(list(csv.DictReader(io.StringIO(text)))) == count


def test_formulas_solve_explain_and_total(client, days):
    body = {"model_id": days[1], "trades": [SWAP], "solve": {"pointer": "/trades/0/strike"}}
    reply = ok(client.post("/v1/price", json=body | {"explain_from": days[0]}))
    (swap,) = reply["results"]
    assert reply["solved"] == {
        "value": pytest.approx(swap["forward"], abs=1e-13),
        "change": pytest.approx(swap["forward"] - 0.03),
        "std_error": None,
    }
    assert swap["explain"]["from_pv"] < 0 < swap["explain"]["delta"]
    both = ok(client.post("/v1/price", json={"model_id": days[1], "trades": [SWAP, SWAPTION]}))
    assert both["total"] == {
        "pv": sum(each["pv"] for each in both["results"]),
        "std_error": None,
        "left_out": 0,
    }
    part = ok(client.post("/v1/price", json={"model_id": days[1], "trades": [SWAP, BERMUDAN]}))
    assert (part["total"], part["warnings"][0]["code"]) == (None, "no_total")
    assert "/v1/jobs" in refused(client.post("/v1/price", json=body | {"trades": [BERMUDAN]}))[""]


def test_a_solve_with_no_answer_fails_its_job_with_both_ends(client, model_id):
    solve = {"pointer": "/trades/0/strike", "pv": 5, "range": [0.02, 0.06]}
    ended = job(client, submit(client, job_request(model_id, BERMUDAN) | {"solve": solve}), 300)
    (error,) = ended["error"]["errors"]
    assert (ended["status"], error["pointer"]) == ("failed", "/solve/pv")
    assert " at 0.02, and " in error["detail"]


@pytest.mark.parametrize(
    ("options", "pointer"),
    [
        ({"solve": {"pointer": "/trades/0/side"}}, "/solve/pointer"),
        ({"solve": {"pointer": "/trades/0/strike", "range": [1, 0]}}, "/solve/range"),
        ({"exposure": {"times": [3, 2]}}, "/exposure/times/1"),
        ({"exposure": {"own": {"recovery": 40, "hazard_rate": 0.01}}}, "/exposure/own/recovery"),
        ({"exposure": {"period": "2030-01-01"}}, "/exposure/period"),
    ],
)
def test_bad_options_are_refused_at_once(client, model_id, options, pointer):
    assert refused(client.post("/v1/jobs", json=job_request(model_id) | options)).keys() == {
        pointer
    }


def test_a_netting_set_that_is_too_large_is_not_told_to_come_in_parts(client, model_id):
    trades = [BERMUDAN | {"maturity": 20 + k / 500} for k in range(2000)]
    request = {"model_id": model_id, "trades": trades, "exposure": {"period": "1M"}}
    (error,) = ok(client.post("/v1/jobs", json=request), 422)["errors"]
    assert "longer `period`" in error["detail"]
    assert "at a time" not in error["detail"]
