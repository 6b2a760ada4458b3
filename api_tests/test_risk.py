"""Greeks and scenarios over HTTP, and the CSV downloads."""

import csv
import io
import math

import pytest

from api_tests.calls import BERMUDAN, SWAPTION, job_request, ok, refused, result, submit

EUROPEAN = SWAPTION | {"id": "=1+1", "expiry": 2, "tenor": 3, "strike": 0.0408}
CALLABLE = BERMUDAN | {"id": 'a,"b"\n@c', "maturity": 5, "notional": -2}


def rows(response):
    assert response.headers["content-type"].startswith("text/csv"), response.text
    assert "attachment" in response.headers["content-disposition"]
    return list(csv.DictReader(io.StringIO(response.text, newline="")))


@pytest.fixture(scope="module")
def job_id(client, small_model):
    body = job_request(small_model["id"], EUROPEAN, CALLABLE, paths=16_384)
    moves = [{"id": "+10 bp", "curve_shift": 0.001}, {"vol_shift": [{"shift": 0.0002}]}]
    return submit(client, body | {"greeks": ["delta", "vega", "gamma"], "scenarios": moves})


def test_both_methods_give_a_european_bachelier_s_vega(client, small_model, job_id):
    body = {"model_id": small_model["id"], "trades": [EUROPEAN], "greeks": ["delta", "vega"]}
    (analytic,) = ok(client.post("/v1/price", json=body))["results"]
    simulated = result(client, job_id)["results"][0]
    bachelier = 1e-4 * analytic["annuity"] * math.sqrt(2 / (2 * math.pi))
    for greeks in (analytic["greeks"], simulated["greeks"]):
        assert sum(node["value"] for node in greeks["vega"]) == pytest.approx(bachelier, rel=0.05)
        largest = max(greeks["vega"], key=lambda node: node["value"])
        assert (largest["expiry"], largest["tenor"]) == (2, 3)
        assert [(each["curve"], each["time"]) for each in greeks["delta"]] == [
            ("discount", 1),
            ("discount", 40),
        ]
    assert all(node["std_error"] > 0 for node in simulated["greeks"]["delta"])


def test_the_book_is_the_sum_and_its_greeks_explain_the_scenarios(client, job_id):
    outcome = result(client, job_id)
    totals = outcome["book"]["greeks"]["totals"]
    for name, total in totals.items():
        own = [each["greeks"]["totals"][name]["value"] for each in outcome["results"]]
        assert total["value"] == pytest.approx(sum(own), rel=1e-4)
    curve, vols = outcome["book"]["scenarios"]
    gamma = outcome["book"]["greeks"]["gamma"]["value"]
    assert curve["id"] == "+10 bp"
    assert curve["change"] == pytest.approx(10 * totals["delta"]["value"] + 50 * gamma, rel=0.05)
    assert vols["change"] == pytest.approx(2 * totals["vega"]["value"], rel=0.05)


def test_results_download_with_every_digit_and_no_formula(client, job_id):
    results = result(client, job_id)["results"]
    table = rows(client.get(f"/v1/jobs/{job_id}?format=csv"))
    assert [row["id"] for row in table] == ["'=1+1", 'a,"b"\n\'@c']
    assert [float(row["pv"]) for row in table] == [each["pv"] for each in results]
    assert table[1]["pv"].startswith("-")

    greeks = rows(client.get(f"/v1/jobs/{job_id}?format=csv&table=greeks"))
    vegas = [float(row["value"]) for row in greeks if (row["trade"], row["greek"]) == ("1", "vega")]
    assert vegas == [node["value"] for node in results[1]["greeks"]["vega"]]
    scenarios = rows(client.get(f"/v1/jobs/{job_id}?format=csv&table=scenarios"))
    assert [row["scenario_id"] for row in scenarios] == ["'+10 bp", ""] * 3


def test_a_fit_downloads_with_a_row_for_each_quote(client, small_model, model_id):
    table = rows(client.get(f"/v1/models/{small_model['id']}", headers={"Accept": "text/csv"}))
    vols = [vol for node in small_model["fit"]["nodes"] for vol in node["analytic_vols"]]
    assert [float(row["analytic_vol"]) for row in table] == vols
    assert "no fit" in refused(client.get(f"/v1/models/{model_id}?format=csv"))["/format"]


def test_a_scenario_names_a_node_that_is_not_quoted(client, small_model):
    move = {"vol_shift": [{"expiry": 9, "shift": 0.0001}]}
    body = job_request(small_model["id"], EUROPEAN) | {"scenarios": [move]}
    (pointer,) = refused(client.post("/v1/jobs", json=body))
    assert pointer.startswith("/scenarios/0/vol_shift/0")


def test_a_book_s_hedges_can_be_priced_as_they_stand(client, small_model):
    body = job_request(small_model["id"], EUROPEAN, CALLABLE, target_error={"vega": 5e-6})
    job_id = submit(client, body | {"hedges": True, "book_only": True})
    outcome = result(client, job_id)
    book, (european, bermudan) = outcome["book"], outcome["results"]
    assert european["greeks"] is european["hedges"] is european["europeans"] is None
    assert bermudan["switch_value"]["pv"] < 0
    assert len(bermudan["europeans"]) == 4
    assert max(node["std_error"] for node in book["greeks"]["vega"]) <= 5e-6

    trades = [each["trade"] for each in book["hedges"]]
    request = {"market_id": small_model["market_id"], "trades": trades, "greeks": ["delta", "vega"]}
    totals = ok(client.post("/v1/price", json=request))["book"]["greeks"]["totals"]
    for name, total in book["greeks"]["totals"].items():
        assert totals[name]["value"] == pytest.approx(-total["value"], rel=1e-3)
    table = rows(client.get(f"/v1/jobs/{job_id}?format=csv&table=hedges"))
    assert [float(row["notional"]) for row in table] == [each["notional"] for each in trades]
