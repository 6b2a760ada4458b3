"""The desk page off its plain path: no work is lost, nothing wrong looks right, and nobody is
stuck."""

import json
import re
import uuid

import pytest

from api_tests.calls import SWAPTION, given_model, ok, published, result, submit
from api_tests.desk.browser import (
    MARKET,
    NEXT_DAY,
    box,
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
from api_tests.stacks import ROOT, caller, serve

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
TABLE = "id,type,notional,side,strike,expiry,tenor\n"
TABLE += "good,swaption,1m,payer,4%,5,5\nbad,swaption,1m,both,4%,5,5"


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


# Work is never lost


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


# Nothing wrong looks right


def test_values_stay_with_their_trades(page):
    load(
        page,
        *(
            SWAPTION | {"id": name, "strike": x, "notional": 1e7}
            for name, x in (("a", 0.03), ("b", 0.05))
        ),
    )
    price(page)
    before = rows(page).nth(1).inner_text()
    press(page, "Remove trade")
    press(page, "b")
    press(page, "Copy trade")
    assert rows(page).nth(0).inner_text() == before
    expect(rows(page).nth(1).locator(".figure").first).to_have_text("")


@pytest.mark.parametrize("field", ["Their_hazard_rate", "Rate_shifts", "Explain from"])
def test_a_changed_setting_dims_the_result(page, client, field):
    other = given_model(client, vol=0.0124)
    page.evaluate("dispatchEvent(new Event('focus'))")
    fill(page, Maturity="3Y")
    for name in ("Exposure", "Scenarios"):
        page.get_by_label(name, exact=True).check()
    settle(page, Their_hazard_rate="1", Rate_shifts="10", Vol_shifts="")
    price(page)
    if field == "Explain from":
        page.get_by_label(field).select_option(other)
    else:
        settle(page, **{field: "2"})
    expect(page.locator("#stale")).to_contain_text("the settings have changed")


def test_a_link_has_its_settings_and_warns_of_an_edit(page, visit):
    page.get_by_label("Exposure", exact=True).check()
    settle(
        page, Seed="7", Their_hazard_rate="1.5", Recovery="25", Other_options='{"pricer": "best"}'
    )
    asked = price(page)
    fill(page, Name="edited")
    press(page, "Copy link")
    expect(page.locator("#ask-dialog")).to_contain_text("the book has changed")
    press(page, "Copy it anyway")
    expect(page.locator("#share.done")).to_be_attached()
    other = visit(clipboard(page))
    priced(other)
    assert price(other) == asked


def test_a_term_that_cannot_be_read_stops_a_solve(page):
    load(page, FLOATER)
    fill(page, Floor="1,5")
    page.get_by_role("button", name="Solve for spread").first.click()
    press(page, "Solve")
    expect(page.locator("#solve-form .actions .error")).to_contain_text("cannot be read")


def test_a_row_that_was_left_out_stays_on_show_and_a_second_load_is_asked_about(page):
    press(page, "Clear")
    dropped(page, "#trade-files", "book.csv", TABLE)
    expect(rows(page)).to_have_count(3)
    price(page)
    ready(page.reload() and page)
    expect(rows(page).nth(1)).to_contain_text(re.compile("bad.*Left out.*side"))
    expect(rows(page).last).to_contain_text("less 1 left out")
    expect(rows(page).first.locator(".figure").first).not_to_have_text("")
    dropped(page, "#trade-files", "book.csv", TABLE)
    expect(page.locator("#ask-dialog")).to_contain_text("already has 2 of these 2")
    press(page, "Cancel")
    expect(rows(page)).to_have_count(3)


def test_names_go_where_they_are_meant_to(page, client):
    first, second, markets = (uuid.uuid4().hex for _ in range(3))
    fitted(page, **{"Model's name": first})
    expect(page.locator("#models option:checked")).to_contain_text(f"@{first}")
    earlier = model_in_use(page)
    fitted(page, NEXT_DAY)
    expect(page.locator("#ask-dialog")).to_contain_text(f"@{first} points at")
    press(page, "Leave the name")
    warm = model_in_use(page, "2026-01-16")
    fill(page, **{"Model's name": second})
    press(page, "Calibrate")
    expect(page.locator("#models option:checked")).to_contain_text(f"@{second}")
    assert [ok(client.get(f"/v1/models/@{x}"))["id"] for x in (first, second)] == [earlier, warm]
    model = ok(client.get(f"/v1/models/{warm}"))
    assert model["warm_start"] == earlier

    ok(client.put(f"/v1/names/{markets}", json={"market_id": model["market_id"]}))
    fill(page, Last_date="9Y", **{"Model's name": markets})
    press(page, "Calibrate")
    expect(error_of(page, "Model's name")).to_contain_text("not of a model")
    expect(page.locator("#fit-tiles")).to_contain_text("to 9Y")
    ready(page.reload() and page)
    expect(box(page, "Last date")).to_have_value("9Y")
    for name in (first, second, markets):
        client.delete(f"/v1/names/{name}")


def test_a_click_on_another_row_opens_it_and_keeps_what_was_typed(page):
    load(page, FLOATER, SWAPTION | {"id": "other"})
    price(page)
    box(page, "Name").fill("typed")
    rows(page).nth(1).locator("td").nth(1).click(delay=50)
    expect(page.locator("#trade-name")).to_have_text("other")
    expect(rows(page).first).to_contain_text("typed")


# Nobody is stuck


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
