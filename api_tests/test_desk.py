"""The desk page, in a real Chromium."""

import csv
import json
import re
import shutil
import subprocess

import pytest

from api_tests.calls import ok
from api_tests.stacks import ROOT, serve

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

MARKET = [ROOT / "examples/market/cube.csv", ROOT / "examples/market/curve.csv"]
MARKUP = "=<img src=x onerror=alert(1)> it's"
PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("needs Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--no-proxy-server"])


@pytest.fixture
def page(browser, client, api_key):
    """Its `faults` are the console's errors, uncaught exceptions and any script's alert."""
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        if api_key:
            context.add_init_script(f"sessionStorage['sabrlmm-key'] = {json.dumps(api_key)}")
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.faults = []
        page.on("console", lambda line: line.type == "error" and page.faults.append(line.text))
        page.on("pageerror", lambda error: page.faults.append(str(error)))
        page.on("dialog", lambda alert: page.faults.append(alert.message) or alert.dismiss())
        yield page


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def fill(page, **fields):
    for name, text in fields.items():
        page.get_by_role("textbox", name=name.replace("_", " ")).first.fill(text)


def pricer(page, base_url, model_id):
    page.goto(f"{base_url}/#{model_id}")
    press(page, "Pricer")


def price(page):
    with page.expect_response(lambda reply: reply.url.endswith("/v1/jobs")) as posted:
        press(page, "Price")
    assert posted.value.ok, posted.value.text()
    expect(page.get_by_role("button", name="Price", exact=True)).to_be_enabled()
    expect(page.locator("#job-state")).to_contain_text("succeeded")
    return posted.value.json()["id"]


def test_from_files_to_a_downloaded_price(page, base_url, client):
    page.goto(base_url)
    page.locator("#files").set_input_files(MARKET)
    expect(page.locator("#reading")).to_contain_text("vols in bp")
    fill(page, Last_date="6Y")
    press(page, "Calibrate")
    cell = page.locator("#errors .heatmap-label text").last
    cell.click(force=True)
    expect(page.locator("#node option:checked")).to_have_text("5Y × 1Y")  # noqa: RUF001
    expect(page.locator("#smile .errorbar").first).to_be_attached()
    expect(page.locator("#correlation image")).to_be_attached()

    press(page, "Pricer")
    fill(page, Name=MARKUP, Maturity="6Y", Strike="4.1", Notional="25m", Paths="16k")
    page.get_by_label("Upper bound").check()
    (result,) = ok(client.get(f"/v1/jobs/{price(page)}"))["result"]["results"]
    assert (result["id"], result["strike"]) == (MARKUP, 0.041)
    expect(page.locator("#trade-name")).to_have_text(MARKUP)
    for figure in (result["pv"], result["upper_bound"]["pv"]):
        expect(page.locator("#price-tiles")).to_contain_text(f"{figure:,.0f}")
    expect(page.locator("#exercise .point")).to_have_count(5)
    expect(page.locator("#delta .point")).to_have_count(len(result["greeks"]["delta"]))
    expect(page.locator("#vega image")).to_be_attached()

    with page.expect_download() as download:
        press(page, "Price CSV")
    (row,) = csv.DictReader(download.value.path().read_text().splitlines())
    assert (row["id"], float(row["pv"])) == (f"'{MARKUP}", result["pv"])

    press(page, "Copy as curl")
    expect(page.locator("#curl")).to_have_value(re.compile("^curl"))
    if shutil.which("curl") and "authorization" not in client.headers:
        command = page.locator("#curl").input_value() + " --silent --noproxy '*'"
        again = json.loads(subprocess.check_output(["sh", "-c", command]))
        assert again["result"]["results"] == [result]
    assert page.faults == []


def test_every_product_and_coupon_prices_as_the_form_first_shows_it(page, base_url, model_id):
    pricer(page, base_url, model_id)
    fill(page, Paths="256")
    page.get_by_label("Delta and vega").uncheck()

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
    assert page.faults == []


def test_errors_stand_beside_their_fields_and_a_job_can_be_cancelled(page, base_url, model_id):
    pricer(page, base_url, model_id)
    page.get_by_label("Delta and vega").uncheck()
    for name, text, message in (("Notional", "1,5", "such as 10m"), ("Maturity", "45Y", "30")):
        box = page.get_by_role("textbox", name=name)
        good = box.input_value()
        box.fill(text)
        press(page, "Price")
        expect(box.locator("xpath=../../p")).to_contain_text(message)
        box.fill(good)
    fill(page, Paths="100m")
    press(page, "Price")
    expect(page.locator("#convergence .point").nth(1)).to_be_attached()
    press(page, "Cancel")
    expect(page.locator("#job-state")).to_contain_text("cancelled")


def test_it_asks_for_a_key_until_one_works(page):
    with serve(workers=1, api_keys="right") as service:
        page.goto(service.url())
        press(page, "Load the made-up example")
        for key in ("wrong", "right"):
            page.get_by_label("API key").fill(key)
            press(page, "Use key")
            if key == "wrong":
                expect(page.locator("#key-reason")).to_contain_text("refused")
        expect(page.get_by_role("button", name="Calibrate")).to_be_enabled()
