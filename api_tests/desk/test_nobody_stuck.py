"""The desk page offers a way on from a bad trade, a wrong key or a refusal, and reaches every
measure and every row."""

import json
import re
import uuid

import pytest

from api_tests.calls import SWAPTION, given_model, ok, published, result, submit
from api_tests.desk.browser import (
    MARKET,
    box,
    dropped,
    error_of,
    expect,
    fill,
    press,
    price,
    priced,
    settle,
)
from api_tests.desk.steps import FLOATER, fitted, load, model_in_use, rows, saved
from api_tests.stacks import ROOT, caller, serve


def test_one_trade_that_cannot_be_priced_stops_no_other(page):
    load(page, FLOATER, FLOATER | {"id": "long", "maturity": 45})
    press(page, "Price")
    priced(page)
    expect(rows(page).nth(1)).to_contain_text(re.compile("Left out: .*30"))
    expect(rows(page).first.locator(".figure").first).not_to_have_text("")


def test_another_desks_link_asks_for_another_key_and_wipes_nothing(visit):
    with serve(workers=1, named_keys="rates:one-key,credit:other-key") as service:
        theirs = caller(service.url(), "other-key")
        model_id = given_model(theirs)
        result(
            theirs,
            job_id := submit(
                theirs, {"model_id": model_id, "trades": [SWAPTION | {"id": "theirs"}]}
            ),
        )
        page = visit(f"{service.url()}/#view=book&model={model_id}", "one-key")
        press(page, "Add a trade")
        page.get_by_label("Greeks and hedges").uncheck()
        price(page)
        own = page.locator("#trades").inner_text()
        page.goto(f"{service.url()}/#job={job_id}")
        expect(page.locator("#fault")).to_contain_text("another desk's")
        priced(page)
        assert page.locator("#trades").inner_text() == own
        press(page, "Give another key")
        page.get_by_label("API key").fill("other-key")
        press(page, "Use key")
        expect(page.locator("#trades")).to_contain_text("theirs")


def test_all_the_steps_of_a_solved_spread_move(page):
    load(page, FLOATER | {"coupon": FLOATER["coupon"] | {"spread": [0.001, 0.002, 0.003, 0.004]}})
    page.get_by_role("button", name="Solve for spread").first.click()
    press(page, "Solve")
    expect(page.locator("#book-note")).to_contain_text("at every step")
    first, *_, last = saved(page)[0]["coupon"]["spread"]
    assert (last - first, first != 0.001) == (pytest.approx(0.003), True)


def test_choosing_a_model_loads_its_market_and_back_stays_on_the_site(visit, client):
    published(client, name := uuid.uuid4().hex)
    page = visit()
    page.locator("#models").select_option(ok(client.get(f"/v1/names/{name}"))["model_id"])
    expect(page.locator("#market-tiles")).to_be_visible()
    press(page, "Book")
    press(page, "Add a trade")
    page.locator("#models").select_option("")
    expect(page.get_by_role("button", name="Price", exact=True)).to_be_disabled()
    page.go_back()
    expect(page.locator("#market-tiles")).to_be_visible()
    client.delete(f"/v1/names/{name}")


def test_refusals_are_in_the_fields_own_terms(page):
    page.get_by_label("Exposure", exact=True).check()
    settle(page, Recovery="140", Their_hazard_rate="1")
    press(page, "Price")
    expect(error_of(page, "Recovery")).to_contain_text("per cent from 0 to under 100")
    fill(page, Maturity="03/04/2030")
    expect(error_of(page, "Maturity")).to_contain_text("2030-04-03 or 2030-03-04")
    press(page, "Market")
    page.locator("#files").set_input_files(MARKET[1])
    cube = "expiry,tenor,offset (bp),lognormal vol (%)\n"
    cube += "1Y,5Y,0,25\n1Y,5Y,50,24\n1Y,5Y,-500,60\n1Y,5Y,-50,27"
    dropped(page, "#files", "vols.csv", cube)
    expect(page.locator("#setup")).to_contain_text(re.compile("ols.csv, row 4: .*dropped"))


def test_the_newer_measures_are_shown(page, client):
    press(page, "Clear")
    fitted(page)
    model_in_use(page)
    press(page, "Book")
    note = FLOATER | {
        "form": "note",
        "tags": {"desk": "notes"},
        "call": {"party": "payer", "first_call": 2},
    }
    dropped(page, "#trade-files", "book.json", json.dumps({"trades": [note]}))
    press(page, "VaR")
    page.locator("#history-files").set_input_files(ROOT / "examples/history.csv")
    expect(page.locator("#book-note")).to_contain_text("251 days")
    page.get_by_label("Reserves", exact=True).check()
    settle(page, Group_by="desk", Decisions_due="3Y")
    page.get_by_label("Notes' yields").check()
    price(page)
    (own,) = ok(client.get(f"/v1/jobs/{priced(page)}"))["result"]["results"]
    for tab, card, figure in (
        ("VaR", "vars", f"{own['var']['value']:,.0f}"),
        ("Groups", "groups", f"notes{own['pv']:,.0f}"),
        ("Yields", "bonds", f"{100 * own['bond']['clean_price']:.3f}"),
        ("Reserves", "reserves", f"{own['reserves'][0]['high']:,.0f}"),
        ("Decisions", "decisions", f"{own['decision']['hold_value']:,.0f}"),
    ):
        press(page, tab)
        expect(page.locator(f"#{card}")).to_contain_text(figure)
    with page.expect_download() as download:
        press(page, "Workbook")
    assert download.value.path().read_bytes().startswith(b"PK")
    press(page, "Total")
    fill(page, Keep_these_marks=(name := uuid.uuid4().hex))
    press(page, "Name the close")
    expect(page.get_by_label("Explain from")).to_contain_text(f"@{name}")
    client.delete(f"/v1/names/{name}")
    press(page, "Record as exercised")
    assert saved(page)[0]["exercised"] == own["decision"]["exercise_date"]


def test_a_long_book_draws_few_rows_and_reaches_them_all(page):
    load(page, *(SWAPTION | {"id": f"trade-{k:04}"} for k in range(2000)))
    assert rows(page).count() < 200
    page.locator("#trades").evaluate("node => node.scrollTop = node.scrollHeight")
    press(page, "trade-1999")
    expect(box(page, "Name")).to_have_value("trade-1999")
    page.get_by_label("Filter the trades").fill("trade-077")
    expect(rows(page)).to_have_count(11)
