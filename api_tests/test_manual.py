"""The demo, the requests in examples/, and every `sh` and `python` block of the manual.

A page's blocks of one language run in order, as one script. `console` blocks install or serve.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from api_tests.calls import ok
from api_tests.stacks import ROOT, environment
from sabrlmm_service.cli._demo import run_demo
from sabrlmm_service.examples import example_market
from sabrlmm_service.settings import Settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REQUESTS = sorted((ROOT / "examples/requests").glob("*.json"))
RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}


def script(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))


@pytest.fixture(scope="module")
def demo_model(client):
    body = {"market": example_market(), "grid": {"maturity": 30}}
    return ok(client.post("/v1/models?wait=300", json=body))


def test_the_demo_prints_both_prices_side_by_side(demo_model, base_url, api_key, capsys):
    run_demo(Settings(api_keys=api_key or ""), base_url)
    printed = capsys.readouterr().out
    assert demo_model["id"] in printed
    assert base_url in printed
    rows = re.findall(r"  ([\d,]+) +([\d,]+) +([\d,]+)$", printed, re.M)
    assert len(rows) == 6
    for analytic, simulated, error in ([int(x.replace(",", "")) for x in row] for row in rows):
        assert abs(analytic - simulated) < 4 * error + 0.002 * analytic


@pytest.mark.parametrize("path", REQUESTS, ids=lambda path: path.stem)
def test_each_request_runs_on_the_demo_s_model(client, demo_model, path):
    body = json.loads(path.read_text())
    assert body["model_id"] == demo_model["id"]
    reply = client.post("/v1/jobs?wait=300", json=body | {"simulation": {"paths": 8192}})
    (price,) = ok(reply, 200)["result"]["results"]
    assert 0 <= price["std_error"] < abs(price["pv"])


@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in RUNNERS if script(page, language)],
    ids=lambda value: getattr(value, "stem", value),
)
def test_the_manual_s_examples_run(demo_model, base_url, api_key, tmp_path, page, language):
    text = script(page, language).replace("http://127.0.0.1:8000", base_url)
    if api_key or not all(shutil.which(tool) for tool in ("curl", "jq") if f"{tool} " in text):
        pytest.skip("needs curl, jq, and a service with no keys")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    env = environment(url=base_url) | {"PATH": path, "no_proxy": "*"}
    run = subprocess.run(
        [*RUNNERS[language], text], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout[-2000:] + run.stderr
    assert not re.search(r"^\s*null$", run.stdout, re.M), "a field that is read is missing"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
