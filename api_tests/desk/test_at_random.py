"""Random actions on the desk page. After each, no trade is lost and no bright figure is wrong."""

import functools
import itertools
import json
import os
import random

from api_tests.calls import SWAPTION, result, submit
from api_tests.desk.browser import dropped, expect, fill, press, ready, settle

ACTIONS = int(os.environ.get("SABRLMM_TEST_PAGE_ACTIONS", "200"))
SCREEN = """() => {
  const own = JSON.parse(sessionStorage["sabrlmm-desk"]);
  const books = Object.keys(localStorage).filter((key) => key.startsWith("sabrlmm-book:"));
  const cells = [...document.querySelectorAll("#trades tr[data-place]")].map((row) => [row.cells[0],
  row.cells[4]]); const isBright = (cell) => getComputedStyle(cell).opacity === "1" &&
  cell.textContent; return { trades: own.trades, open: own.open, shelved: books.flatMap((key) =>
  JSON.parse(localStorage[key]).trades.map((each) => each.id)), names: cells.slice(0,
  -1).map(([name]) => name.firstChild.textContent), figures: cells.map(([, cell]) => isBright(cell)
  || null), seed: document.querySelector("[aria-label=Seed]").value, isFinal:
  document.querySelector("#job-state").textContent.startsWith("succeeded"), }; }"""


def test_no_trade_is_lost_and_no_bright_figure_is_wrong(page, client, model_id, base_url):
    draw, numbers, tabs, kept = random.Random(1), itertools.count(), [page], set()
    press(page, "Remove trade")

    @functools.cache
    def figures(trades, seed):
        body = {
            "model_id": model_id,
            "trades": json.loads(trades),
            "simulation": {"paths": 256, "seed": seed},
        }
        found = result(client, submit(client, body))
        return [f"{each['pv']:,.0f}" for each in (*found["results"], found["total"])]

    def click(name):
        button = page.get_by_role("button", name=name, exact=True)
        if button.is_visible() and button.is_enabled():
            button.click()

    def opened():
        names = page.evaluate(SCREEN)["names"]
        if names:
            page.locator(
                f"#trades tr[data-place='{(k := draw.randrange(len(names)))}'] button"
            ).click()
            expect(page.locator("#trade-name")).to_have_text(names[k])
        return names and names[k]

    def load():
        trades = [SWAPTION | {"id": f"t{next(numbers)}", "notional": 1e7} for _ in range(2)]
        dropped(page, "#trade-files", "book.json", json.dumps({"trades": trades}))
        expect(page.locator("#trades")).to_contain_text(trades[-1]["id"])
        kept.update(each["id"] for each in trades)

    def edit():
        if opened():
            fill(page, Strike=f"{draw.uniform(3, 5):.2f}")

    def copy():
        if opened():
            press(page, "Copy trade")
            fill(page, Name=(name := f"t{next(numbers)}"))
            kept.add(name)

    def remove():
        if name := opened():
            press(page, "Remove trade")
            kept.discard(name)

    def price():
        click("Price")
        expect(page.locator("#pricing-form progress")).to_be_hidden()

    def cancel():
        click("Price")
        page.evaluate("document.querySelector('#pricing-form .cancel:not([hidden])')?.click()")
        expect(page.locator("#pricing-form progress")).to_be_hidden()

    def seed():
        settle(page, Seed=str(draw.randrange(2)))
        page.locator("h1").click()

    def reload():
        ready(page.reload() and page)

    def lose_a_request():
        page.route("**/v1/jobs**", lambda route: route.abort(), times=1)
        draw.choice([price, reload])()
        page.unroute_all()

    def other_tab():
        nonlocal page
        if len(tabs) < 2:
            tabs.append(page.context.new_page())
            ready(tabs[-1].goto(base_url) and tabs[-1])
        page = tabs[tabs[0] is page]
        page.bring_to_front()

    def clear():
        click(draw.choice(["Clear", "Back to my book"]))

    weights = {load: 3, edit: 3, copy: 2, remove: 3, price: 6, cancel: 1, seed: 1, clear: 2}
    weights |= {reload: 0.7, lose_a_request: 0.7, other_tab: 1.5}
    checked = 0
    for step, action in enumerate(draw.choices(list(weights), list(weights.values()), k=ACTIONS)):
        action()
        screen, where = page.evaluate(SCREEN), (step, action.__name__)
        assert kept <= set(screen["shelved"]), where
        assert screen["names"] == [each["id"] for each in screen["trades"]], where
        if any(screen["figures"]) and screen["isFinal"]:
            expected = figures(json.dumps(screen["trades"]), int(screen["seed"] or 0))
            assert screen["figures"] == expected, where
            checked += 1
    assert checked > ACTIONS / 10
