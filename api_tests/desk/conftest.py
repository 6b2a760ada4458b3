"""A real Chromium, on the service under test."""

import contextlib
import json
import shutil

import pytest

from api_tests.desk.browser import PATIENCE_MS, box, playwright, press, ready, settle


@pytest.fixture(scope="package")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("needs Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--no-proxy-server"])


@pytest.fixture
def visit(browser, client, base_url, api_key):
    """Opens an address as a new user. No page may raise an exception or show a script's alert."""
    faults = []
    with contextlib.ExitStack() as stack:

        def new_page(address="", key=api_key):
            size, rights = {"width": 1440, "height": 900}, ["clipboard-read", "clipboard-write"]
            context = stack.enter_context(browser.new_context(viewport=size, permissions=rights))
            if key:
                context.add_init_script(
                    f"if (location.host) sessionStorage['sabrlmm-key'] = {json.dumps(key)}"
                )
            context.set_default_timeout(PATIENCE_MS)
            context.on("weberror", lambda fault: faults.append(fault.error.stack))
            context.on("dialog", lambda alert: faults.append(alert.message) or alert.dismiss())
            page = context.new_page()
            page.goto(address if "://" in address else f"{base_url}/#{address}")
            return ready(page)

        yield new_page
    assert faults == []


@pytest.fixture
def page(visit, model_id):
    """With one trade open, on a model from parameters."""
    page = visit(f"view=book&model={model_id}")
    press(page, "Add a trade")
    page.get_by_label("Greeks and hedges").uncheck()
    settle(page, Paths="256")
    box(page, "Name").focus()  # which folds the settings away
    return page
