"""The Python client, and the commands that are built on it."""

import datetime
import json
import pickle
import re
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from api_tests.calls import BERMUDAN, CURVE, PARAMETERS, SWAPTION, calibration_request
from api_tests.stacks import ROOT, environment, free_port, is_alive, metric, paused, serve, until
from sabrlmm import products
from sabrlmm.calibration import Calibration, calibrate
from sabrlmm.errors import InputError
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid
from sabrlmm.simulation import Simulation, simulate
from sabrlmm_service.client import Client, ServiceError

MARKET = [ROOT / "examples/market/cube.csv", ROOT / "examples/market/curve.csv"]
QUICKLY = ["--maturity", "5", "--no-polish"]


@pytest.fixture(scope="module")
def typed(client, base_url, api_key):
    with Client(base_url, api_key=api_key) as own:
        yield own


def test_objects_pass_between_the_client_and_the_library(typed, base_url, api_key, capsys):
    market = market_from_dict(calibration_request()["market"])
    terms = {"grid": Grid.regular(5), "calibration": Calibration(polish=False)}
    served, own = typed.calibrate(market, **terms), calibrate(market, **terms)
    trades = typed.import_trades(
        ("t.json", json.dumps(SWAPTION | {"expiry": 2, "tenor": 3}).encode())
    ).trades
    with Client(base_url, api_key=api_key) as passing:
        fetched = passing.get_model(served.id)
    draws = Simulation(paths=4096)
    there = typed.simulate(own, trades, draws, greeks=["vega"], flows=True, progress=True)
    here = simulate(fetched, trades, draws, greeks=["vega"], flows=True)
    assert here.total.pv == pytest.approx(there.total.pv, rel=1e-4)
    assert list(here.book.greeks.to_frame()) == list(there.book.greeks.to_frame())
    assert len(there.results[0].flows.to_frame()) == len(here.results[0].flows)
    assert "100%" in capsys.readouterr().err
    assert max(len(repr(each)) for each in (served, served.fit, there)) < 900
    assert pickle.loads(pickle.dumps(served)) == served
    assert typed.price(fetched.to_core(), trades).model_id == served.id
    assert typed.price_from_market(typed.get_market(served.market_id), trades).total.pv > 0
    with pytest.raises(InputError, match="`calibrate` makes one"):
        typed.price(market, trades)


def test_a_day_from_the_command_line(base_url, api_key, tmp_path):
    def run(*arguments):
        env, command = environment(url=base_url, api_key=api_key or ""), ["-m", "sabrlmm_service"]
        ran = subprocess.run(
            [sys.executable, *command, *arguments], env=env, capture_output=True, text=True
        )
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    name, book = uuid.uuid4().hex, tmp_path / "book.json"
    book.write_text(json.dumps([BERMUDAN | {"maturity": 5}, SWAPTION | {"expiry": 1, "tenor": 3}]))
    dated = ["--set", "conventions=USD-SOFR", *QUICKLY]
    fit = run("calibrate", *MARKET, *dated, "--name", name)
    assert re.findall(r"^(\d\S+) ", fit, re.M) == ["3M", "6M", "1Y", "2Y", "3Y", "4Y"]
    assert name in run("names")
    assert name in run("list", "models")
    later = ["--market", ROOT / "examples/next-day", *dated, "--explain-from", f"@{name}"]
    options = ["--solve", "/trades/0/strike", "--pv", "0.03", "--counterparty", "0.02", "0.4"]
    printed = run("price", book, *later, *options, "--greeks", "theta", "vega", "--paths", "4096")
    assert re.search(r"^vega +1Y +2Y +3Y", printed, re.M)
    for words in ("Solved: 0.0", "total", "theta", "unexplained", "peak 95.0%", "CVA: 0.0"):
        assert words in printed
    run("names", name, "--delete")
    assert name not in run("names")


def test_the_core_s_term_sheets_price_as_their_json_does(typed):
    market = typed.add_market({"as_of": "2026-01-15", "discount_curve": CURVE})
    model = typed.build_model(market.id, {"maturity": 10}, PARAMETERS, shift=0.02)
    terms = {"start": 0, "maturity": 3, "side": "receiver"}
    sheet = products.StructuredSwap(
        **terms,
        coupon=products.InverseFloatingCoupon(strike=[0.04, 0.05, 0.06], floor=None),
        call=products.CallRight(party="payer", first_call=datetime.date(2027, 1, 15)),
    )
    body = terms | {
        "type": "structured_swap",
        "coupon": {
            "type": "inverse_floating",
            "strike": np.array([0.04, 0.05, 0.06]),
            "floor": None,
        },
        "call": {"party": "payer", "first_call": "2027-01-15"},
    }
    first, second = typed.simulate(model.id, [sheet, body], Simulation(paths=1024)).results
    assert first == second
    assert first.option.pv < 0


def test_a_calibration_reports_progress_and_is_then_cached(typed):
    request, seen = calibration_request(), []
    arguments = request["market"], request["grid"]
    model = typed.calibrate(*arguments, calibration=Calibration(polish=False), progress=seen.append)
    assert (seen[-1].status, seen[-1].model_id, model.cached) == ("succeeded", model.id, False)
    assert typed.calibrate(*arguments, calibration={"polish": False}).cached


def test_errors_are_readable(typed, model_id):
    with pytest.raises(ServiceError, match=r"(?s)/trades/0/side: .*\n/trades/1/strike: ") as caught:
        typed.price(model_id, [SWAPTION | {"side": "long"}, SWAPTION | {"strike": np.nan}])
    assert (caught.value.status, len(caught.value.errors)) == (422, 2)

    job = typed.submit(model_id, [SWAPTION], {"paths": 10**8})
    with pytest.raises(TimeoutError, match=job.id):
        typed.wait(job.id, timeout=0)
    assert typed.cancel(job.id) == typed.get_job(job.id)
    with pytest.raises(ServiceError, match="cancelled"):
        typed.wait(job.id)
    nobody = Client(f"http://127.0.0.1:{free_port()}", retry_seconds=0)
    with nobody, pytest.raises(ServiceError, match="is the service running"):
        nobody.get_job("any")


def test_a_job_is_made_once_through_an_outage():
    with serve(workers=1) as service, Client(service.url()) as own, ThreadPoolExecutor(1) as pool:
        model = own.build_model({"discount_curve": CURVE}, {"maturity": 10}, PARAMETERS)
        with paused(service.children("store")[0]):
            outcome = pool.submit(own.simulate, model.id, [BERMUDAN], {"paths": 8192})
            until(lambda: any(line.get("status") == 503 for line in service.logs()))
        service.children("api")[0].kill()
        assert outcome.result().paths == 8192
        assert metric(service.client, "sabrlmm_jobs_total") == 1


def command(*arguments, **settings):
    words = [sys.executable, "-m", "sabrlmm_service", *map(str, arguments)]
    return subprocess.run(words, env=environment(**settings), capture_output=True, text=True)


def test_the_commands_start_a_service_of_their_own_and_keep_its_models(tmp_path):
    before = set(psutil.pids())
    fitted = command("calibrate", *MARKET, *QUICKLY, "--json", "--data-dir", tmp_path)
    model = json.loads(fitted.stdout)
    assert "calibrating 100%" in fitted.stderr
    assert model["fit"]["rms_error"] < 1e-4

    trades = tmp_path / "trades.csv"
    trades.write_text("ID;Type;Maturity;Notional\nbond\x1b[2J;Zero_Bond;5Y;1000000\n")
    priced = command("price", trades, "--model", model["id"], "--analytic", "--data-dir", tmp_path)
    # The discount factor at five years, as the curve's file has it.
    assert priced.stdout.split() == ["pv", "bond\\x1b[2J", "819,484.27"], priced.stderr
    ours = (p for p in psutil.process_iter(["cmdline"]) if p.pid not in before and is_alive(p))
    assert not [p for p in ours if str(tmp_path) in " ".join(p.info["cmdline"] or ())]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps([SWAPTION | {"strike": 4}]), "/trades/0/strike: "),
        ('type,notional\nswap,"25,0,00"\n', "trades.txt, row 2: `notional`"),
        (None, "No such file"),
    ],
)
def test_a_bad_file_of_trades_gets_one_message(
    tmp_path, base_url, api_key, model_id, text, message
):
    trades = tmp_path / "trades.txt"
    if text:
        trades.write_text(text)
    ended = command("price", trades, "--model", model_id, url=base_url, api_key=api_key or "")
    assert (ended.returncode, ended.stdout) == (1, "")
    assert message in ended.stderr
    assert "Traceback" not in ended.stderr


def test_a_key_may_end_in_a_newline_and_is_never_shown(base_url, api_key):
    with Client(base_url, api_key=f"{api_key or 'any'}\n", retry_seconds=0) as own:
        assert own.import_trades(ROOT / "examples/trades.csv").trades
    with pytest.raises(ValueError, match="line break") as caught:
        Client(base_url, api_key="secret\nmore")
    assert "secret" not in str(caught.value)
