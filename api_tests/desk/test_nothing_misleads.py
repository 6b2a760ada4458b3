"""The desk page shows no stale, misplaced or partial figure as if it were right."""

import re
import uuid

import pytest

from api_tests.calls import SWAPTION, given_model, ok
from api_tests.desk.browser import (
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
from api_tests.desk.steps import FLOATER, fitted, load, model_in_use, rows

TABLE = "id,type,notional,side,strike,expiry,tenor\n"
TABLE += "good,swaption,1m,payer,4%,5,5\nbad,swaption,1m,both,4%,5,5"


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
