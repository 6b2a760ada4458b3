"""The general trade over HTTP: files of trades, dated flows, and terms that are declared once."""

import csv
import dataclasses
import io
import json
import subprocess
import sys
from typing import get_args

import pytest

from api_tests.calls import job, ok, refused, submit
from api_tests.stacks import ROOT, environment
from sabrlmm import products
from sabrlmm_service.client import Client, ServiceError

PORTFOLIO = ROOT / "examples/portfolio.xml"
MARKET = {
    "as_of": "2026-01-15",
    "conventions": "USD-SOFR",
    "discount_curve": {"times": [10], "zero_rates": [0.04]},
}
TABLE = """id,type,legs.0.side,legs.0.start,legs.0.maturity,legs.0.notional,legs.0.coupon.type,legs.0.coupon.formula
capped,multi_leg,receiver,0,3Y,3|2|1,formula,"min(CMS2Y, 4%)"
broken,multi_leg,receiver,0,3Y,1,formula,cms2y.real
"""  # noqa: E501


def imported(client, name, data):
    return client.post("/v1/trades/import", files=[("files", (name, data))])


def test_imported_trades_price_as_they_stand_with_dated_flows(client):
    odd = PORTFOLIO.read_text().replace("<PaymentLag>", "<Novel>1</Novel><PaymentLag>", 1)
    files = [("files", ("a.xml", PORTFOLIO.read_bytes())), ("files", ("b.xml", odd))]
    reply = ok(client.post("/v1/trades/import", files=files))
    assert "<Novel>" in reply["skipped"][0]["detail"]
    market_id = ok(client.post("/v1/markets", json=MARKET))["id"]
    body = {"market_id": market_id, "trades": reply["trades"], "flows": True}
    (result,) = ok(client.post("/v1/price", json=body))["results"]
    first = result["flows"][0]
    assert (first["accrual_end"], first["payment_date"]) == ("2026-09-18", "2026-09-22")
    assert first["amount"] == pytest.approx(-200_000)
    assert sum(flow["pv"] for flow in result["flows"]) == pytest.approx(result["pv"])
    text = client.post("/v1/price?format=csv&table=flows", json=body).text
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["payment_date"] for row in rows] == [f["payment_date"] for f in result["flows"]]


def test_a_table_of_legs_prices_by_formula_and_by_simulation(client, model_id):
    assert "row 3: `legs.0.coupon.formula`" in refused(imported(client, "a.csv", TABLE))["/files/0"]
    reply = ok(imported(client, "book.csv", TABLE.partition("broken")[0]))
    body = {"model_id": model_id, "trades": reply["trades"], "flows": True}
    (formula,) = ok(client.post("/v1/price", json=body))["results"]
    (paths,) = job(client, submit(client, body), 120)["result"]["results"]
    assert [flow["notional"] for flow in paths["flows"]] == [3, 2, 1]
    for ours, theirs in zip(formula["flows"], paths["flows"], strict=True):
        assert ours["rate"] == pytest.approx(theirs["rate"], abs=1e-4)


def test_bad_files_and_terms_name_their_place(client, model_id):
    with_dtd = PORTFOLIO.read_text().replace("<Portfolio>", "<!DOCTYPE a><Portfolio>")
    assert "DTD" in refused(imported(client, "a.xml", with_dtd))["/files/0"]
    coupon = {"type": "floating", "index": "EUR-EURIBOR-3M", "spread": [0.01, 4]}
    trade = {"side": "payer", "start": 0, "maturity": 2, "coupon": coupon}
    body = {"model_id": model_id, "trades": [{"type": "multi_leg", "legs": [trade]}]}
    assert list(refused(client.post("/v1/price", json=body))) == [
        "/trades/0/legs/0/coupon/spread/1"
    ]
    coupon["spread"] = 0.01
    assert "index_curves" in refused(client.post("/v1/price", json=body))["/trades/0/legs/0/coupon"]


def test_the_client_and_the_command_line_read_ores_file(base_url, api_key, tmp_path):
    with Client(base_url, api_key=api_key) as client:
        trades = client.import_trades(PORTFOLIO).trades
        market = client.add_market(MARKET)
        (result,) = client.price_from_market(market.id, trades, flows=True).results
    (path := tmp_path / "market.json").write_text(json.dumps(MARKET))
    command = [sys.executable, "-m", "sabrlmm_service", "price", PORTFOLIO, "--from-quotes"]
    env = environment(url=base_url) | ({"SABRLMM_API_KEY": api_key} if api_key else {})
    printed = subprocess.check_output([*command, "--flows", "--market", path], env=env, text=True)
    assert f"{result.pv:,.2f}" in printed
    assert str(result.flows[-1].payment_date) in printed


def test_every_term_of_the_core_is_in_the_api_with_its_description(client):
    schemas = ok(client.get("/openapi.json"))["components"]["schemas"]
    parts = products.Leg, products.Right, products.Target, products.KnockOut
    for kind in (*get_args(products.Trade), *get_args(products.BuiltInCoupon), *parts):
        properties = schemas[kind.__name__]["properties"]
        assert properties.keys() - {"type"} == {each.name for each in dataclasses.fields(kind)}
        assert all(properties[name]["description"] for name in properties.keys() - {"type"})


def test_a_table_s_unknown_columns_are_asked_about_and_then_read(base_url, api_key, tmp_path):
    book = tmp_path / "book.csv"
    book.write_text("type,Face,side,strike,expiry,tenor,Colour\nswaption,10m,payer,4%,5,5,red")
    with Client(base_url, api_key=api_key) as client:
        with pytest.raises(ServiceError) as caught:
            client.import_trades(book)
        assert [(each.file, each.option, each.choices) for each in caught.value.questions] == [
            ("book.csv", "ignore_columns", [heading]) for heading in ("Face", "Colour")
        ]
        read = client.import_trades(book, columns={"Face": "notional"}, ignore_columns=["Colour"])
    assert read.trades[0].notional == 1e7


def test_the_command_line_gives_no_total_of_part_of_a_book(base_url, api_key, tmp_path):
    other = '<Trade id="fx"><TradeType>FxForward</TradeType></Trade></Portfolio>'
    text = PORTFOLIO.read_text()
    trade = text[text.index("<Trade ") : text.index("</Portfolio>")]
    (book := tmp_path / "book.xml").write_text(text.replace("</Portfolio>", trade + other))
    (market := tmp_path / "market.json").write_text(json.dumps(MARKET))
    command = [sys.executable, "-m", "sabrlmm_service", "price", book, "--market", market]
    env = environment(url=base_url) | ({"SABRLMM_API_KEY": api_key} if api_key else {})
    ended = subprocess.run([*command, "--from-quotes"], env=env, text=True, capture_output=True)
    assert (ended.returncode, ended.stdout.count("SOFR payer")) == (1, 2)
    assert "total" not in ended.stdout
    assert "fx: skipped" in ended.stderr
