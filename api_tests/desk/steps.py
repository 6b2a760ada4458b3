"""A trade, and the longer steps on the desk page, that several files of tests share."""

import json
import re

from api_tests.desk.browser import (
    MARKET,
    dropped,
    expect,
    fill,
    press,
)

FLOATER = {
    "type": "structured_swap",
    "id": "floater",
    "start": 1,
    "maturity": 5,
    "side": "receiver",
}
FLOATER |= {
    "notional": 1e7,
    "coupon": {"type": "cms", "tenor": 2, "floor": 0.01, "cap": 0.08, "spread": 0.001},
}


def load(page, *trades):
    press(page, "Clear")
    dropped(page, "#trade-files", "book.json", json.dumps({"trades": trades}))
    expect(rows(page).first).to_contain_text(trades[0]["id"])


def rows(page):
    return page.locator("#trades tr[data-place]")


def saved(page):
    with page.expect_download() as download:
        press(page, "Save")
    return json.loads(download.value.path().read_text())["trades"]


def fitted(page, files=MARKET, **fields):
    """A quick calibration."""
    press(page, "Market")
    page.locator("#files").set_input_files(files)
    page.get_by_label("Polish").uncheck()
    expect(page.locator("#reading")).to_be_visible()
    fill(page, Last_date="10Y", **fields)
    press(page, "Calibrate")


def model_in_use(page, date=""):
    expect(page.locator("#models option:checked")).to_contain_text(re.compile(f"{date}.*RMS"))
    expect(page.locator("#calibration-form .primary")).to_be_enabled()
    return page.locator("#models").input_value()
