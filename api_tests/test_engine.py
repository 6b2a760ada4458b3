"""One engine: a measure in one file reaches every interface, and all give the same bits."""

import csv
import io
import json
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from typing import Annotated, ClassVar

import distributed
import pytest

from api_tests.calls import (
    BERMUDAN,
    SWAPTION,
    calibration_request,
    given_model,
    job,
    job_request,
    ok,
    result,
    submit,
    under_way,
)
from api_tests.stacks import ROOT, serve
from sabrlmm import products as p
from sabrlmm.engine import Measure, State
from sabrlmm.model import Model
from sabrlmm.products.terms import Term
from sabrlmm.risk import Scenario, Solve
from sabrlmm.simulation import Credit, Exposure, Simulation, simulate


@dataclass(frozen=True, kw_only=True)
class Stress(Measure):
    vol_factor: Annotated[float | None, Term("Multiplies every rate's vol.")] = None

    of_trades: ClassVar = {"stressed_pv": float}

    def plan(self, valuation):
        parameters = valuation.model.parameters
        scaled = replace(parameters, vol=parameters.vol * self.vol_factor)
        changes = valuation.changes([State(replace(valuation.model, parameters=scaled))])

        def report(draft):
            if (own := changes(draft)) is not None:
                for fields, price, change in zip(draft.trades, draft.prices, own, strict=True):
                    fields["stressed_pv"] = price.pv + change.mean()

        return report


IN_THE_LIBRARY = """
import sys
from sabrlmm import products as p
from sabrlmm.model import Model
from sabrlmm.simulation import simulate
trade = p.Swaption(expiry=5, tenor=5, side="payer", strike=0.04)
print(simulate(Model.load(sys.argv[1]), [trade], vol_factor=1.1).results[0].stressed_pv)
"""


def printed(*arguments, **environment):
    words = [sys.executable, *map(str, arguments)]
    ran = subprocess.run(words, env=os.environ | environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def saved(client, model_id, folder):
    (file := folder / f"{model_id}.json").write_text(client.get(f"/v1/models/{model_id}/file").text)
    return file


def test_a_measure_in_one_file_reaches_the_library_a_worker_and_the_reply(tmp_path, monkeypatch):
    # Only the processes that this test starts have it.
    (tmp_path / "sitecustomize.py").write_text(
        "import api_tests.test_engine as t, sabrlmm.engine as e; e.register(t.Stress)"
    )
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{ROOT}")
    with serve(workers=1) as service:
        client, model_id = service.client, given_model(service.client)
        job_id = submit(client, job_request(model_id) | {"vol_factor": 1.1})
        (stressed,) = result(client, job_id)["results"]
        table = client.get(f"/v1/jobs/{job_id}", headers={"Accept": "text/csv"}).text
        (direct,) = result(client, submit(client, job_request(given_model(client, vol=0.0099))))[
            "results"
        ]
        schemas = ok(client.get("/openapi.json"))["components"]["schemas"]
        file = saved(client, model_id, tmp_path)
    assert stressed["stressed_pv"] == pytest.approx(direct["pv"], abs=4 * direct["std_error"])
    assert stressed["stressed_pv"] > 1.05 * stressed["pv"]
    assert float(next(csv.DictReader(io.StringIO(table)))["stressed_pv"]) == stressed["stressed_pv"]
    assert "vol_factor" in schemas["JobRequest"]["properties"]
    assert float(printed("-c", IN_THE_LIBRARY, file)) == stressed["stressed_pv"]


BOOK = [
    p.BermudanSwaption(first_exercise=1, maturity=5, side="payer", strike=0.04),
    p.StructuredSwap(
        start=0,
        maturity=3,
        side="receiver",
        coupon=p.CmsCoupon(tenor=2, cap=0.06),
        call=p.CallRight(party="payer", first_call=1),
    ),
    p.Swaption(expiry=2, tenor=2, side="payer", strike=0.04),
]
EVERY_MEASURE = {
    "greeks": ["delta", "vega", "gamma", "theta"],
    "hedges": True,
    "scenarios": [Scenario(curve_shift=0.001)],
    "upper_bound": True,
    "exposure": Exposure(counterparty=Credit(recovery=0.4, hazard_rate=0.02)),
    "solve": Solve(pointer="/trades/1/coupon/spread", pv=0.02),
}
DRAWS = Simulation(paths=8192)
# It has no `__main__` guard, and is long enough for the library to start its own pool.
ON_EVERY_CORE = """
import sys, psutil
from api_tests.test_engine import *
print(as_json(every_measure(*map(Model.load, sys.argv[1:]))))
assert psutil.Process().children() or os.cpu_count() == 1
"""


def every_measure(model, earlier, **options):
    return simulate(model, BOOK, DRAWS, explain_from=earlier, **EVERY_MEASURE, **options)


def as_json(prices):
    from sabrlmm_service.schemas.derived import results_json
    from sabrlmm_service.schemas.jobs import SimulationResult

    return results_json(SimulationResult, vars(prices)).decode()


def test_every_measure_has_the_same_bits_wherever_it_runs(client, base_url, api_key, tmp_path):
    from sabrlmm_service.client import Client

    request = calibration_request()
    moved = json.loads(json.dumps(request))
    moved["market"]["discount_curve"]["discount_factors"][0] *= 0.999
    ids = [ok(client.post("/v1/models?wait=300", json=each))["id"] for each in (moved, request)]
    files = [saved(client, each, tmp_path) for each in ids]
    models = [Model.load(each) for each in files]
    here = every_measure(*models)
    assert here.results[0].upper_bound.pv >= here.results[0].pv
    assert here.solved and here.exposure.cva.pv > 0  # noqa: PT018

    with ThreadPoolExecutor(2) as threads:
        assert every_measure(*models, executor=threads) == here
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert every_measure(*models, executor=pool) == here
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.Client(**local, dashboard_address=None) as cluster:
        assert every_measure(*models, executor=cluster.get_executor()) == here
    (script := tmp_path / "script.py").write_text(ON_EVERY_CORE)
    on_every_core = printed(script, *files, LOKY_MAX_CPU_COUNT="2", PYTHONPATH=str(ROOT))
    assert json.loads(on_every_core) == json.loads(as_json(here))
    with Client(base_url, api_key=api_key) as remote:
        served = remote.simulate(ids[0], BOOK, DRAWS, explain_from=ids[1], **EVERY_MEASURE)
    assert json.loads(served.model_dump_json()) == json.loads(as_json(here))


def test_neither_a_solve_nor_a_calibration_holds_up_a_lone_worker():
    with serve(workers=1) as service:
        client, model_id = service.client, given_model(service.client)
        solve = {"solve": {"pointer": "/trades/0/strike", "pv": 0.05}}
        long = job_request(model_id, BERMUDAN | {"maturity": 30}, paths=2**21) | solve
        solving = submit(client, long)
        fit = calibration_request(30, polish=True)
        fitting = ok(client.post("/v1/models?wait=0", json=fit), 202)["id"]
        under_way(client, solving)
        under_way(client, fitting)
        for paths in (1024, 2**19):
            assert result(client, submit(client, job_request(model_id, SWAPTION, paths=paths)))
            if paths == 1024:
                assert job(client, fitting)["status"] == "running"
        unfinished = job(client, solving)
        assert (unfinished["status"], unfinished["result"]) == ("running", None)
