"""A note's call between coupon dates and its bond measures, over HTTP and from the command line."""

import csv
import io
import json

import pytest

from api_tests.calls import SWAPTION, job_request, ok, refused, result, submit
from api_tests.stacks import ran

LEG = {"side": "receiver", "start": -0.25, "maturity": 3.75, "period": 0.5, "principal": "repaid"}
BULLET = {"type": "multi_leg", "legs": [LEG | {"coupon": {"type": "fixed", "rate": 0.2}}]}
CALLED = BULLET | {"right": {"action": "cancel", "holder": "counterparty", "dates": [0.5]}}


def test_a_job_gives_a_note_s_measures_at_the_spread_that_gave_its_price(client, model_id):
    def job_id(*trades):
        return submit(client, job_request(model_id, *trades, paths=4096) | {"bond_measures": True})

    wide, other = result(client, job_id(CALLED | {"discount_spread": 0.01}, SWAPTION))["results"]
    assert other["bond"] is None
    assert wide["expected_life"] == pytest.approx(0.5)
    assert wide["bond"]["accrued"] == pytest.approx(0.05)
    quoted = job_id(CALLED | {"quoted_price": wide["bond"]["clean_price"]})
    assert result(client, quoted)["results"][0]["bond"]["oas"] == pytest.approx(0.01, abs=1e-4)
    (row,) = csv.DictReader(
        io.StringIO(client.get(f"/v1/jobs/{quoted}?format=csv&table=bond").text)
    )
    assert float(row["yield_to_worst"]) < float(row["yield_to_maturity"])


def test_a_formula_gives_them_too_and_a_price_in_points_is_refused(
    client, model_id, base_url, api_key, tmp_path
):
    body = {"model_id": model_id, "trades": [BULLET], "bond_measures": True}
    (note,) = ok(client.post("/v1/price", json=body))["results"]
    assert note["bond"]["dirty_price"] == pytest.approx(note["pv"])
    reply = client.post("/v1/price", json=body | {"trades": [BULLET | {"quoted_price": 98.5}]})
    assert list(refused(reply)) == ["/trades/0/quoted_price"]
    (file := tmp_path / "note.json").write_text(json.dumps([BULLET]))
    shown = ran(
        "price",
        file,
        "--model",
        model_id,
        "--analytic",
        "--bond-measures",
        "--url",
        base_url,
        api_key=api_key or "",
    ).stdout
    assert f"{100 * note['bond']['clean_price']:.4f}" in shown


def test_a_call_that_was_stored_earlier_still_waits_for_the_next_coupon(client, model_id):
    body = {"model_id": model_id, "trades": [CALLED]}
    (trade,) = ok(client.post("/v1/trades/upgrade", json=body))["trades"]
    (old,) = result(client, submit(client, job_request(model_id, trade, paths=4096)))["results"]
    assert old["expected_life"] == pytest.approx(0.5)
    assert [flow["time"] for flow in old["cash_flows"] if flow["pv"]] == [0.25, 0.75]
