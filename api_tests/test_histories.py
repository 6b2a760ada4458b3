"""Histories in the store, and the measures of docs/risk.md through a job."""

import json
import math

import pytest

from api_tests.calls import BERMUDAN, ok, result, submit
from api_tests.stacks import ROOT
from sabrlmm_service.cli import main

FILE = ROOT / "examples/history.csv"


def imported(client, data):
    return client.post("/v1/histories/import", files=[("files", ("history.csv", data))])


def test_a_history_gives_var_and_correlations(client, model_id):
    reply = imported(client, FILE.read_bytes().replace(b"USD ", b"")).json()
    assert (reply["days"], reply["warnings"]) == (251, [])
    bond = {"type": "zero_bond", "maturity": 5, "notional": 1e6}
    var = {"history_id": reply["id"][:12], "days": 100}
    found = result(
        client, submit(client, {"model_id": model_id, "trades": [bond, BERMUDAN], "var": var})
    )
    rates = [float(line.split(",")[4]) / 100 for line in FILE.read_text().splitlines()[-2:]]
    own = found["results"][0]
    last = own["pv"] * math.expm1(-5 * (rates[1] - rates[0]))
    assert own["var"]["pnl"][-1] == {
        "date": reply["last_date"],
        "value": pytest.approx(last, rel=1e-4),
    }
    assert found["var"] == found["book"]["var"]
    assert found["var"]["value"] == -min(day["value"] for day in found["var"]["pnl"])
    quotes = ok(client.get(f"/v1/histories/{reply['id']}/correlations"))["cms_spread_quotes"]
    assert quotes[0].keys() == {"expiry", "long_tenor", "short_tenor", "correlation"}
    assert client.delete(f"/v1/histories/{reply['id']}").status_code == 204
    again = client.post("/v1/jobs", json={"model_id": model_id, "trades": [bond], "var": var})
    assert again.json()["errors"][0]["pointer"] == "/var/history_id"


def test_a_file_that_is_no_history_is_refused(client):
    reply = imported(client, b"tenor,zero rate\n1Y,4%\n2Y,4%")
    assert (reply.status_code, "a row for each day" in reply.json()["detail"]) == (422, True)


@pytest.mark.parametrize("options", [-1, 1.5, "8"])
def test_a_bad_count_of_options_is_named(client, model_id, options):
    body = {"model_id": model_id, "trades": [BERMUDAN], "hedges": {"options": options}}
    errors = client.post("/v1/jobs", json=body).json()["errors"]
    assert errors[0]["pointer"] == "/hedges/options"


def test_a_job_gives_reserves_and_a_few_hedges(client, small_model):
    asked = {"reserves": True, "hedges": {"options": 2}, "simulation": {"paths": 4096}}
    asked |= {"model_id": small_model["id"], "trades": [BERMUDAN | {"maturity": 5}]}
    (own,) = result(client, submit(client, asked))["results"]
    assert all(each["low"] <= 0 <= each["high"] for each in own["reserves"])
    assert "correlation_decay" in {each["input"] for each in own["reserves"]}
    assert sum(each["trade"]["type"] == "swaption" for each in own["hedges"]) == 2
    assert 0 < own["unhedged_share"] < 0.3


def test_the_command_line_says_what_var_and_reserves_mean(
    base_url, api_key, model_id, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("SABRLMM_API_KEY", api_key or "")
    swap = {"type": "swap", "start": 0, "maturity": 5, "side": "payer", "strike": 0.04}
    (book := tmp_path / "book.json").write_text(json.dumps({"trades": [swap], "var": None}))
    price = ["price", str(book), "--url", base_url, "--paths", "64"]
    main([*price, "--model", model_id, "--reserves", "--var", str(FILE)])
    printed = capsys.readouterr().out
    assert "one-day VaR" in printed
    assert "No trade has a reserve." in printed
    with pytest.raises(SystemExit, match="--quantile is for --exposure"):
        main([*price, "--model", model_id, "--var", str(FILE), "--quantile", "0.975"])
    # The history is refused before any market is read.
    curve = str(ROOT / "examples/market/curve.csv")
    with pytest.raises(SystemExit, match="this is no history"):
        main([*price, "--market", "missing.csv", "--var", curve])
