"""What a user does on the desk page."""

import os
import re

import pytest

from api_tests.stacks import ROOT

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

MARKET, NEXT_DAY = (
    [ROOT / "examples" / day / name for name in ("cube.csv", "curve.csv")]
    for day in ("market", "next-day")
)
MARKUP = "=<img src=x onerror=alert(1)> it's"
PATIENCE_MS = int(os.environ.get("SABRLMM_TEST_PATIENCE_MS", "120000"))
expect.set_options(timeout=PATIENCE_MS)


def ready(page):
    expect(page.locator("body[data-ready]")).to_be_attached()
    return page


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def box(page, name):
    return page.get_by_role("textbox", name=name).first


def fill(page, **fields):
    for name, text in fields.items():
        box(page, name.replace("_", " ")).fill(text)
        box(page, name.replace("_", " ")).blur()


def settle(page, **fields):
    """Fill in some of the pricing's settings."""
    page.locator("#settings").evaluate("node => node.open = true")
    fill(page, **fields)


def error_of(page, name):
    return box(page, name).locator("xpath=../../p")


def priced(page):
    expect(page.locator("#job-state")).to_contain_text("succeeded")
    expect(page.get_by_role("button", name="Price", exact=True)).to_be_enabled()
    expect(page.locator("#stale")).to_be_hidden()
    return re.search(r"job=(\w+)", page.evaluate("location.hash"))[1]


def price(page):
    """The request that was posted."""
    with page.expect_response(lambda reply: reply.url.endswith("/v1/jobs")) as posted:
        press(page, "Price")
    assert posted.value.ok, posted.value.text()
    page.wait_for_function("id => location.hash.includes(id)", arg=posted.value.json()["id"])
    priced(page)
    return posted.value.request.post_data_json


def clipboard(page):
    return page.evaluate("navigator.clipboard.readText()")


def dropped(page, chooser, name, text):
    file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
    page.locator(chooser).set_input_files([file])
