"""The desk page keeps books, edits and results through reloads, other tabs and failed requests."""

import re
import uuid

import pytest

from api_tests.calls import SWAPTION, submit
from api_tests.desk.browser import (
    MARKET,
    NEXT_DAY,
    box,
    expect,
    fill,
    press,
    price,
    priced,
    ready,
    settle,
)
from api_tests.desk.steps import FLOATER, fitted, load, model_in_use, saved


@pytest.mark.parametrize("step", ["Clear", "a link", "Back to my book"])
def test_a_second_book_can_be_had_back(page, client, model_id, base_url, step):
    load(page, FLOATER | {"id": "first book"})
    load(page, FLOATER | {"id": "second book"})
    if step == "a link":
        job_id = submit(
            client, {"model_id": model_id, "trades": [SWAPTION], "simulation": {"paths": 64}}
        )
        page.goto(f"{base_url}/#job={job_id}")
    else:
        press(page, step)
    expect(page.locator("#trades")).not_to_contain_text("second book")
    expect(page.locator("#books")).to_contain_text("second book")
    press(page, "Back to my book")
    expect(page.locator("#trades")).to_contain_text("second book")
    expect(page.locator("#books")).to_contain_text("first book")


def test_an_older_tab_keeps_a_newer_ones_trade(page, base_url):
    newer = page.context.new_page()
    newer.goto(base_url)
    press(ready(newer), "Add a trade")
    fill(newer, Name="added")
    press(page, "Market")
    newer.close()
    press(page, "Book")
    expect(page.locator("#trades")).to_contain_text("added")
    (third := page.context.new_page()).goto(base_url)
    expect(ready(third).locator("#trades")).to_contain_text("added")


def test_a_saved_book_with_a_wrong_term_loads_with_it_marked(page):
    load(page, SWAPTION | {"id": "sound"}, FLOATER)
    press(page, "floater")
    fill(page, Floor="9")
    trades = saved(page)
    load(page, *trades)
    expect(page.locator("#sheet [aria-invalid=true]")).to_have_count(1)
    assert saved(page) == trades


def test_a_change_of_product_or_of_call_keeps_shared_terms(page):
    note = FLOATER | {"form": "note", "call": {"party": "payer", "first_call": 3}}
    load(page, note)
    page.get_by_role("checkbox", name="Call").uncheck()
    page.get_by_role("checkbox", name="Call").check()
    assert saved(page) == [note]
    page.get_by_label("Product").select_option("multi_leg")
    (general,) = saved(page)
    assert {
        "start": 1,
        "maturity": 5,
        "coupon": note["coupon"],
        "principal": "repaid",
    }.items() <= general["legs"][0].items()
    assert general["right"] == {"action": "cancel", "holder": "counterparty", "first_date": 3}
    for product in ("bermudan_swaption", "structured_swap"):
        page.get_by_label("Product").select_option(product)
    assert note.items() <= saved(page)[0].items()


def test_the_next_days_files_may_come_one_by_one_and_are_asked_about_afresh(page):
    press(page, "Market")
    page.locator("#market-form details").evaluate("node => node.open = true")
    fill(page, Date="15/01/2026", Currency="USD")
    fitted(page)
    model_in_use(page, "2026-01-15")
    for file in NEXT_DAY:
        page.locator("#files").set_input_files(file)
        expect(page.locator("#chosen")).to_contain_text(file.name)
    expect(page.locator("#market-tiles")).to_contain_text(re.compile("2026-01-16.*nodes[1-9]"))
    expect(box(page, "Date")).to_have_value("")


def test_a_reload_takes_up_a_calibration_and_a_run(page, client):
    press(page, "Market")
    page.locator("#files").set_input_files(MARKET)
    fill(
        page, Last_date="12Y", Weight_of_caps="1.01", **{"Model's name": (name := uuid.uuid4().hex)}
    )
    press(page, "Calibrate")
    expect(page.locator("#calibration-form .cancel")).to_be_visible()
    ready(page.reload() and page)
    expect(page.locator("#models option:checked")).to_contain_text(f"@{name}")
    client.delete(f"/v1/names/{name}")
    press(page, "Book")
    settle(page, Paths="100m")
    press(page, "Price")
    expect(page.locator("#job-state")).to_contain_text("running")
    ready(page.reload() and page)
    expect(page.locator("#pricing-form progress")).to_be_visible()
    press(page, "Cancel")
    expect(page.locator("#job-state")).to_contain_text("cancelled")


def test_a_result_outlives_a_lost_request_and_a_dismissed_key(page):
    price(page)
    table = page.locator("#trades").inner_text()
    for mishap in (lambda route: route.abort(), lambda route: route.fulfill(status=401, json={})):
        page.route("**/v1/jobs/*", mishap)
        page.reload()
        expect(page.locator("#key-dialog[open], #fault:not([hidden])")).to_be_attached()
        page.keyboard.press("Escape")
        expect(page.locator("#fault")).to_be_visible()
        page.unroute("**/v1/jobs/*")
        press(ready(page), "Try again")
        priced(page)
        assert page.locator("#trades").inner_text() == table
        expect(page.locator("#fault")).to_be_hidden()
