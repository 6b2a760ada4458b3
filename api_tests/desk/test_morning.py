"""The desk page, in a real Chromium.

With SABRLMM_TEST_SCREENSHOTS set to a folder, the morning leaves a picture of each step there.
"""

import csv
import itertools
import json
import os
import re
import shutil
import subprocess
import uuid

import pytest

from api_tests.calls import given_model, ok, published
from api_tests.desk.browser import (
    MARKET,
    MARKUP,
    NEXT_DAY,
    clipboard,
    dropped,
    error_of,
    expect,
    fill,
    press,
    price,
    priced,
    ready,
    settle,
)
from api_tests.stacks import ROOT, serve


def test_a_whole_morning(visit, client):
    page, name, steps = visit(), f"close-{uuid.uuid4().hex[:4]}", itertools.count(1)

    def look(step, at=page):
        if folder := os.environ.get("SABRLMM_TEST_SCREENSHOTS"):
            at.wait_for_timeout(500)
            at.screenshot(path=f"{folder}/{next(steps):02}-{step}.png")

    def result():
        return ok(client.get(f"/v1/jobs/{priced(page)}"))["result"]

    page.locator("#files").set_input_files(MARKET)
    expect(page.locator("#reading")).to_contain_text("vols in bp")
    expect(page.locator("#market-tiles")).to_contain_text("2026-01-15")
    fill(page, Last_date="21Y", **{"Model's name": name, "Market's name": f"{name}-market"})
    press(page, "Name it")
    expect(page.locator("#markets option:checked")).to_contain_text(f"@{name}-market")
    look("market")

    page.get_by_label("Polish").uncheck()
    press(page, "Calibrate")
    expect(page.locator("#models option:checked")).to_contain_text(f"@{name} ")
    nodes = ok(client.get(f"/v1/models/@{name}"))["fit"]["nodes"]
    scored = [sum(node["scored"]) for node in nodes if any(node["scored"])]
    expect(page.locator("#fit-tiles")).to_contain_text(f"{sum(scored)}at {len(scored)} nodes")
    page.locator("#errors .heatmap-label text").last.click(force=True)
    expect(page.locator("#node option:checked")).to_have_text("20Y × 1Y")  # noqa: RUF001
    look("model")

    press(page, "Book")
    page.locator("#trade-files").set_input_files(ROOT / "examples/book.csv")
    expect(page.locator("#trades tr")).to_have_count(5)
    press(page, "Flows")
    expect(page.locator("#flows")).to_contain_text("2036-01-20")
    look("book")

    settle(page, Paths="16,384")
    press(page, "Overview")
    page.get_by_role("button", name="Solve for spread").click()
    look("solving")
    press(page, "Solve")
    expect(page.locator("#book-note")).to_contain_text("Solved: spread")
    note = result()["results"][0]
    assert note["pv"] == pytest.approx(1e7, rel=1e-3)
    expect(page.locator("#price-tiles")).to_contain_text(f"Price{note['pv'] / 1e5:.2f}%")
    guess = page.locator("#price-warnings li", has_text="correlation")
    expect(guess).to_be_in_viewport(ratio=1)
    assert guess.bounding_box()["y"] < page.locator("#tabs").bounding_box()["y"]
    look("solved")

    press(page, "Hedges")
    largest = max(abs(each["trade"]["notional"]) for each in note["hedges"])
    expect(page.locator("#hedges")).to_contain_text(f"{largest:,.0f}")
    look("hedges")
    press(page, "Ladders")
    press(page, "Copy Delta, for +1 bp")
    copied = [float(line.split("\t")[1]) for line in clipboard(page).splitlines()[1:-1]]
    assert copied == [each["value"] for each in note["greeks"]["delta"]]
    look("ladders")

    press(page, "Market")
    page.locator("#files").set_input_files(NEXT_DAY)
    expect(page.locator("#market-tiles")).to_contain_text("2026-01-16over 2026-01-15")
    fill(page, **{"Model's name": ""})
    look("next-day")
    with page.expect_request(lambda sent: "/v1/models?wait" in sent.url) as calibration:
        press(page, "Calibrate")
    assert calibration.value.post_data_json["warm_start"]
    expect(page.locator("#models option:checked")).to_contain_text("2026-01-16")
    press(page, "Book")
    expect(page.locator("#stale")).to_contain_text("the model has changed")
    expect(page.locator("#price-tiles")).to_have_css("opacity", "0.35")
    expect(page.locator("#book-note")).to_be_hidden()
    look("stale")

    page.get_by_label("Exposure", exact=True).check()
    page.get_by_label("Scenarios", exact=True).check()
    fill(page, Their_hazard_rate="1.5", Rate_shifts="-25 25", Vol_shifts="5")
    look("settings")
    assert price(page)["explain_from"] == calibration.value.post_data_json["warm_start"]
    press(page, "Total")
    press(page, "Explained P&L")
    ended = result()
    expect(page.locator("#waterfall")).to_contain_text(f"{ended['book']['explain']['delta']:,.0f}")
    look("explained")
    press(page, "Scenarios")
    expect(page.locator("#scenarios")).to_contain_text("Rates +25 bp")
    look("scenarios")
    press(page, "Exposure")
    expect(page.locator("#profile-title")).to_contain_text(
        f"CVA {ended['exposure']['cva']['pv']:,.0f}"
    )
    look("exposure")

    table = page.locator("#trades").inner_text()
    page.reload()
    priced(ready(page))
    assert page.locator("#trades").inner_text() == table
    expect(page.locator("#market-tiles")).to_contain_text("2026-01-16over 2026-01-15")
    press(page, "10y Bermudan")
    press(page, "Overview")
    press(page, "Copy link")
    other = visit(clipboard(page))
    priced(other)
    assert other.locator("#trades").inner_text() == table
    expect(other.locator("#trade-name")).to_have_text("10y Bermudan")
    look("link", other)
    for each in (name, f"{name}-market"):
        client.delete(f"/v1/names/{each}")


def test_a_price_can_be_downloaded_and_repeated_and_text_stays_text(page, client):
    fill(page, Name=MARKUP, Strike="4.1", Notional="25m")
    page.get_by_label("Scenarios", exact=True).check()
    page.get_by_label("Upper bound").check()
    fill(page, Rate_shifts="10", Vol_shifts="", Maturity="4Y")
    price(page)
    (result,) = ok(client.get(f"/v1/jobs/{priced(page)}"))["result"]["results"]
    assert (result["id"], result["strike"]) == (MARKUP, 0.041)
    expect(page.locator("#trade-name")).to_have_text(MARKUP)
    for figure in (result["pv"], result["upper_bound"]["pv"]):
        expect(page.locator("#price-tiles")).to_contain_text(f"{figure:,.0f}")
    expect(page.locator("#exercise .point")).to_have_count(3)

    with page.expect_download() as download:
        press(page, "Price CSV")
    (row,) = csv.DictReader(download.value.path().read_text().splitlines())
    assert (row["id"], float(row["pv"])) == (f"'{MARKUP}", result["pv"])
    press(page, "Scenarios")
    page.locator("#scenarios button").click()
    assert f"\n'{MARKUP}\t" in clipboard(page)

    press(page, "Copy as curl")
    expect(page.locator("#text")).to_have_value(re.compile("^curl"))
    if shutil.which("curl") and "authorization" not in client.headers:
        command = page.locator("#text").input_value() + " --silent --noproxy '*'"
        again = json.loads(subprocess.check_output(["sh", "-c", command]))
        assert again["result"]["results"] == [result]


def test_every_product_and_coupon_prices_as_the_form_first_shows_it(page):
    def each_choice(name):
        chooser = page.get_by_role("combobox", name=name, exact=True)
        for text in chooser.locator("option").all_text_contents():
            chooser.select_option(label=text)
            price(page)

    each_choice("Product")
    page.get_by_label("Product").select_option("structured_swap")
    each_choice("Type")
    page.get_by_role("checkbox", name="Target").check()
    page.get_by_role("combobox", name="Type", exact=True).select_option("cms")
    price(page)
    page.get_by_role("checkbox", name="Target").uncheck()
    page.get_by_label("Product").select_option("multi_leg")
    press(page, "+ Add a leg")
    press(page, "Copy trade")
    assert [len(trade["legs"]) for trade in price(page)["trades"]] == [2, 2]


def test_numbers_are_read_in_the_units_of_their_fields(page):
    for text, advice in (
        ("425", "Did you mean 4.25"),
        ("0.045", "Did you mean 4.5"),
        ("-50", "ATM-50"),
    ):
        fill(page, Strike=text)
        expect(error_of(page, "Strike")).to_contain_text(advice)
    fill(page, Strike="425%")
    expect(error_of(page, "Strike")).to_have_text("must be between -100% and 100%")
    for text, terms in (("+50", {"strike_offset": 0.005}), ("0.045%", {"strike": 0.00045})):
        fill(page, Strike=text)
        assert terms.items() <= price(page)["trades"][0].items()
    fill(page, Notional="")
    press(page, "Price")
    expect(error_of(page, "Notional")).to_contain_text("Give a notional")
    expect(page.locator("#pricing-form > .error")).to_contain_text("cannot be read")


def test_a_refusal_stands_beside_its_field_and_dims_the_old_price(page):
    price(page)
    settle(page, Paths="3")
    press(page, "Price")
    expect(error_of(page, "Paths")).to_be_visible()
    expect(error_of(page, "Paths")).to_contain_text("32 paths")
    expect(page.locator("#stale")).to_contain_text("the settings have changed")
    expect(page.locator("#trades .figure").first).to_have_css("opacity", "0.35")
    settle(page, Paths="100m", Maturity="45Y")
    press(page, "Price")
    expect(error_of(page, "Maturity")).to_contain_text("30")
    fill(page, Maturity="10Y")
    press(page, "Price")
    expect(page.locator("#convergence .point").nth(1)).to_be_attached()
    press(page, "Cancel")
    expect(page.locator("#job-state")).to_contain_text("cancelled")


def test_a_link_pasted_into_an_open_tab_changes_the_model_and_keeps_my_book(page, client, base_url):
    price(page)
    first, other = page.url, given_model(client, vol=0.0123)
    fill(page, Name="mine")
    page.goto(f"{base_url}/#model={other}")
    expect(page.locator("#models")).to_have_value(other)
    press(page, "Book")
    assert price(page)["model_id"] == other
    page.goto(first)
    expect(page.locator("#trades")).to_contain_text("Trade 1")
    expect(page.locator("#models")).not_to_have_value(other)
    press(page, "Back to my book")
    expect(page.locator("#trades")).to_contain_text("mine")
    page.goto(f"{base_url}/#model={'0' * 32}")
    expect(page.locator("#fault")).to_contain_text("no such model")
    expect(page.locator("#models")).to_have_value("")


def test_editing_an_imported_trade_keeps_all_its_other_terms(page, client):
    press(page, "Clear")
    portfolio = ROOT / "examples/portfolio.xml"
    page.locator("#trade-files").set_input_files(portfolio)
    fill(page, Name="renamed")
    with page.expect_download() as download:
        press(page, "Save")
    read = ok(client.post("/v1/trades/import", files={"files": portfolio.read_bytes()}))["trades"]
    assert json.loads(download.value.path().read_text())["trades"] == [
        read[0] | {"id": "renamed"},
        *read[1:],
    ]


def test_it_asks_for_a_key_until_one_works(visit):
    with serve(workers=1, api_keys="right") as service:
        page = visit(service.url())
        for key in ("wrong", "right"):
            page.get_by_label("API key").fill(key)
            press(page, "Use key")
            if key == "wrong":
                expect(page.locator("#key-reason")).to_contain_text("refused")
        press(page, "Load the made-up example")
        expect(page.get_by_role("button", name="Calibrate")).to_be_enabled()


@pytest.mark.parametrize(("version", "changes"), [(1, {"rate": "term", "period": 1}), (2, {})])
def test_a_book_that_an_earlier_release_kept_keeps_its_meaning(page, model_id, version, changes):
    cap = {"type": "cap_floor", "start": 1, "maturity": 3, "side": "cap", "strike": 0.04}
    mine = cap | {"id": "mine"}
    kept = {"format": version, "view": "book", "modelId": model_id, "trades": [cap], "mine": [mine]}
    page.evaluate("(text) => (sessionStorage['sabrlmm-desk'] = text)", json.dumps(kept))
    page.reload()
    now = json.loads(ready(page).evaluate("sessionStorage['sabrlmm-desk']"))
    assert (now["format"], now["trades"]) == (3, [cap | changes])
    press(page, "Back to my book")
    with page.expect_download() as download:
        press(page, "Save")
    assert json.loads(download.value.path().read_text())["trades"] == [mine | changes]


def test_what_files_leave_open_is_answered_with_buttons(page):
    press(page, "Clear")
    table = "type,notional,side,strike,expiry,tenor,Colour\nswaption,1m,payer,4%,5,5,red"
    dropped(page, "#trade-files", "book.csv", table)
    press(page, "Colour")
    expect(page.locator("#trades")).to_contain_text("European swaption")

    other = '<Trade id="fx"><TradeType>FxForward</TradeType></Trade></Portfolio>'
    portfolio = (ROOT / "examples/portfolio.xml").read_text().replace("</Portfolio>", other)
    dropped(page, "#trade-files", "book.xml", portfolio)
    expect(page.locator("#book-note")).to_contain_text("Left out fx")
    expect(page.locator("#trades")).to_contain_text("SOFR payer")

    press(page, "Market")
    dropped(page, "#files", "curve.csv", "tenor,rate\n1Y,0.07\n5Y,0.08")
    press(page, "zero_rates")
    expect(page.locator("#questions p")).to_have_count(1)
    press(page, "percent")
    expect(page.locator("#reading")).to_contain_text("rates in percent")


def test_the_printed_link_carries_the_key_and_then_hides_it(visit):
    with serve(workers=1) as service:
        published(service.client, "live")
        page = visit(service.printed(r"key: (\S+)")[1])
        expect(page.locator("#models")).to_contain_text("@live")
        assert service.key not in page.evaluate("location.href")
