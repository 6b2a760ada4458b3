"""The demo, the manual's examples, the notebook and the requests in examples/.

All run on a package that is built and installed outside the checkout.
"""

import ast
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from api_tests.calls import PARAMETERS, ok
from api_tests.manual.examples import EXAMPLE, PAGES, rerun, words_and_numbers
from api_tests.manual.installed import installed
from api_tests.manual.tables import GENERATED
from api_tests.stacks import ROOT
from sabrlmm_service.api.openapi import warning_codes

REQUESTS = sorted((ROOT / "examples/requests").glob("*.json"))
RISK_REQUEST = ROOT / "examples/requests/risk.json"
PRICE_REQUESTS = [path for path in REQUESTS if path != RISK_REQUEST]
pytestmark = pytest.mark.skipif(not (ROOT / "core").is_dir(), reason="needs the sources")


@pytest.fixture(scope="module")
def installation():
    with installed() as installation:
        yield installation


def in_python(installation, code):
    folder, env = installation.new_folder(), installation.environment
    run = subprocess.run(
        [installation.python, "-c", code], cwd=folder, env=env, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr[-4000:]
    return run.stdout


def test_the_installation_does_not_lean_on_the_checkout(installation):
    code = (
        "import sys, sabrlmm, sabrlmm_service as s; print(sabrlmm.__file__, s.__file__, *sys.path)"
    )
    core, service, *path = in_python(installation, code).split()
    assert all(each.startswith(str(installation.root)) for each in (core, service))
    assert not {str(ROOT), str(ROOT / "core"), str(ROOT / "service")} & set(path)


def test_the_demo_prints_both_prices_side_by_side_and_no_log(installation):
    service = installation.service
    printed = service.out.read_text() + service.err.read_text()
    assert "{" not in printed
    assert '"level": "info"' in (service.data_dir / "serve.log").read_text()
    rows = re.findall(r"  ([\d,]+) +([\d,]+) +([\d,]+)$", printed, re.M)
    assert len(rows) == 6
    for analytic, simulated, error in ([int(x.replace(",", "")) for x in row] for row in rows):
        assert abs(analytic - simulated) < 4 * error + 0.002 * analytic


def on_the_demo_s_model(client, body):
    reply = client.post("/v1/jobs?wait=300", json=body | {"simulation": {"paths": 8192}})
    (price,) = ok(reply, 200)["result"]["results"]
    return price


@pytest.mark.parametrize("path", PRICE_REQUESTS, ids=lambda path: path.stem)
def test_each_request_runs_on_the_demo_s_model_and_agrees_with_its_quotes(installation, path):
    """core/tests/test_example_values.py has values for the trades that have no formula too."""
    client, body = installation.service.client, json.loads(path.read_text())
    price, (trade,) = on_the_demo_s_model(client, body), body["trades"]
    if trade.keys() & {"first_exercise", "call", "right", "target"}:
        assert 0 < price["std_error"] < 0.05 * abs(price["pv"])
        return
    market_id = ok(client.get(f"/v1/models/{body['model_id']}"))["market_id"]
    asked = {"market_id": market_id, "trades": [trade], "greeks": ["vega"]}
    (quoted,) = ok(client.post("/v1/price", json=asked))["results"]
    # A model may miss its quotes by 2 bp of vol before a price warns of it.
    misfit = 2 * abs(quoted["greeks"]["totals"]["vega"]["value"])
    assert price["pv"] == pytest.approx(quoted["pv"], abs=4 * price["std_error"] + misfit + 0.01)


def test_the_example_s_greeks_foretell_its_scenarios(installation):
    """Greeks come from the adjoint, and scenarios from pricing again on a refitted model."""
    body = json.loads(RISK_REQUEST.read_text())
    body["scenarios"].append({"curve_shift": -0.0025})  # so that gamma cancels
    price = on_the_demo_s_model(installation.service.client, body)
    (up, vols, down), greeks = price["scenarios"], price["greeks"]

    def assert_foretold(change, std_error, buckets, move_bp):
        noise = np.linalg.norm([std_error, *(move_bp * each["std_error"] for each in buckets)])
        foretold = move_bp * sum(each["value"] for each in buckets)
        # Greeks take longer steps than prices do, and leave out terms of higher order.
        assert change == pytest.approx(foretold, abs=4 * noise + 0.02 * abs(foretold))

    delta, errors = greeks["totals"]["delta"], up["std_error"] + down["std_error"]
    assert_foretold(up["change"] - down["change"], errors, [delta], 50)
    five_years = [each for each in greeks["vega"] if each["expiry"] == 5]
    assert_foretold(vols["change"], vols["std_error"], five_years, 5)


@pytest.mark.parametrize("path", REQUESTS, ids=lambda path: path.stem)
def test_each_request_means_the_same_on_a_market_with_conventions(client, path):
    """The same curve and vols, with and without a calendar. Day counts alone move a price."""
    curve = {"times": [1, 40], "zero_rates": [0.037, 0.042]}
    rules = {"base": "USD-SOFR", "fixed_day_count": "ACT/365F", "float_day_count": "ACT/365F"}
    body, results = json.loads(path.read_text()), []
    for conventions in (None, rules | {"index_period": 1}):
        market = {"as_of": "2026-01-15", "conventions": conventions, "discount_curve": curve}
        model = {
            "market": market,
            "grid": {"maturity": 21},
            "parameters": PARAMETERS,
            "shift": 0.03,
        }
        request = {"model_id": ok(client.post("/v1/models", json=model))["id"], "flows": True}
        request |= {"trades": body["trades"], "simulation": {"paths": 8192}}
        results += ok(client.post("/v1/jobs?wait=300", json=request), 200)["result"]["results"]
    plain, dated = results
    assert len(dated["flows"]) == len(plain["flows"])
    size = max(abs(flow["notional"] or flow["amount"]) for flow in plain["flows"])
    assert dated["pv"] == pytest.approx(plain["pv"], abs=8e-4 * size + 4 * plain["std_error"])


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda p: p.stem
)
def test_the_manual_s_examples_print_what_it_shows(installation, page):
    text = page.read_text()
    if not all(shutil.which(tool) for tool in ("curl", "jq") if f"{tool} " in text):
        pytest.skip("needs curl and jq")
    now = EXAMPLE.finditer(rerun(text, installation))
    for shown, printed in zip(EXAMPLE.finditer(text), now, strict=True):
        (words, numbers), found = (words_and_numbers(each["output"]) for each in (shown, printed))
        why = f"run `make manual`, since this now prints:\n{printed[0]}"
        assert words == found[0], why
        for (number, tolerance), (other, _) in zip(numbers, found[1], strict=True):
            assert other == pytest.approx(number, abs=tolerance), why
        assert not re.search(r"\bnull\b", printed["output"] or ""), (
            "a field that is read is missing"
        )


def test_the_notebook_solves_and_hedges_a_callable(installation):
    code = """if True:
        import nbclient, nbformat
        notebook = nbformat.read("examples/callable.ipynb", as_version=4)
        print(nbformat.writes(nbclient.execute(notebook, cwd="examples")))
    """
    cells = json.loads(in_python(installation, code))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert kinds.count("application/vnd.plotly.v1+json") >= 3
    assert kinds.count("text/html") >= 5
    printed = "".join(line for output in outputs for line in output.get("text", ()))
    price, error = re.search(r"fresh seed: ([\d.]+)% ± ([\d.]+)%", printed).groups()
    assert float(price) == pytest.approx(100, abs=4 * float(error))
    for greek in ("delta", "vega"):
        before, after = re.search(rf"{greek}: (\S+) alone, (\S+) hedged", printed).groups()
        assert abs(float(after)) < 0.05 * abs(float(before))


@pytest.mark.parametrize("page", GENERATED, ids=lambda page: page.stem)
def test_generated_pages_are_current(page):
    assert page.read_text() == GENERATED[page](), "run `make manual`"


def test_the_listed_warning_codes_are_those_that_the_source_raises():
    raised = set()
    for path in (*ROOT.glob("core/sabrlmm/**/*.py"), *ROOT.glob("service/sabrlmm_service/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            match node:
                case ast.keyword("code", ast.Constant(str(code))):
                    raised.add(code)
                case ast.Call(ast.Attribute(attr="warn"), [ast.Constant(str(code)), _]):
                    raised.add(code)
                case ast.Dict(keys) if path.name == "fit_notices.py":
                    raised |= {key.value for key in keys}
    assert raised == {code for codes in warning_codes().values() for code in codes}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
