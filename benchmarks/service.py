"""What the service adds to the core, measured on real processes on loopback.

python -m benchmarks.service [PART ...] [--market MARKET.json]
"""

import http.client
import json
import statistics
import time
from contextlib import closing, contextmanager

from api_tests.calls import BERMUDAN, LONG_SWAPTION, SWAPTION, job, job_request, ok
from api_tests.stacks import megabytes, metric, serve, store_of

from benchmarks.common import calibrated, market_body, run_sections, timed
from sabrlmm.model.stored import model_document
from sabrlmm.products import Swaption
from sabrlmm.simulation import Simulation, simulate

LONG_BERMUDAN = BERMUDAN | {"maturity": 30}
_JSON = {"Content-Type": "application/json"}


@contextmanager
def serving(path, workers=2):
    """A fresh service, and the id of the market's model on it. Its parameters are fitted once."""
    with serve(workers=workers, log_level="info") as service:
        model = calibrated(path)
        parameters = model_document(model, {})["model"]["parameters"]
        body = {"market": market_body(path), "grid": {"maturity": 30}, "shift": model.shift}
        reply = service.client.post("/v1/models", json=body | {"parameters": parameters})
        yield service, ok(reply)["id"]


def run_job(service, body):
    """A job's seconds from request to reply, and the largest worker's megabytes meanwhile."""
    workers, started, peak = service.children("worker"), time.perf_counter(), 0.0
    state = ok(service.client.post("/v1/jobs", json=body), 202)
    while state["status"] in ("queued", "running"):
        state = job(service.client, state["id"], wait=0.25)
        peak = max(peak, *map(megabytes, workers))
    assert state["status"] == "succeeded", state
    return time.perf_counter() - started, peak


def median_seconds(service, calls, count):
    """For each (path, body), in turn, through a client too light to hide the server's time."""
    url, times = service.client.base_url, [[] for _ in calls]
    texts = [(path, body and json.dumps(body).encode()) for path, body in calls]
    with closing(http.client.HTTPConnection(url.host, url.port)) as connection:
        for _ in range(count):
            for own, (path, text) in zip(times, texts, strict=True):
                started = time.perf_counter()
                connection.request("POST" if text else "GET", path, text, _JSON)
                reply = connection.getresponse()
                reply.read()
                own.append(time.perf_counter() - started)
                assert reply.status == 200
    return [statistics.median(each) for each in times]


def book(count):
    return [
        SWAPTION | {"expiry": 1 + n % 20, "tenor": 1 + n // 20 % 10, "strike": 0.03 + n * 1e-6}
        for n in range(count)
    ]


def latency(path):
    """Analytic swaptions over HTTP on a calibrated model, beside /health"""
    with serve(log_level="info") as service:
        request = {"market": market_body(path), "grid": {"maturity": 30}}
        model_id = ok(service.client.post("/v1/models?wait=300", json=request))["id"]
        one, many = ({"model_id": model_id, "trades": book(n)} for n in (1, 1000))
        health, single = median_seconds(service, [("/health", None), ("/v1/price", one)], 2000)
        (batch,) = median_seconds(service, [("/v1/price", many)], 50)
    print(f"/health {1e3 * health:.2f} ms")
    print(f"one swaption {1e3 * single:.2f} ms, {single / health:.1f} times as long")
    print(f"1,000 swaptions {1e3 * batch:.1f} ms, {batch / health:.0f} times as long")


def long_job(path):
    """A swaption on a million paths, bare and through the service; a Bermudan on 100,000"""
    paths, terms = 2**20, {name: value for name, value in LONG_SWAPTION.items() if name != "type"}
    model, draws = calibrated(path), Simulation(paths=paths)
    with serving(path, 1) as (one, model_id), serving(path, 2) as (two, _):
        long = job_request(model_id, LONG_SWAPTION, paths=paths)
        # In turn, so that a shared machine's slow spells fall on all three alike.
        rounds = [
            (
                timed(lambda: simulate(model, [Swaption(**terms)], draws))[1],
                run_job(one, long)[0],
                run_job(two, long)[0],
            )
            for _ in range(5)
        ]
        bermudan = job_request(model_id, LONG_BERMUDAN, paths=100_000)
        seconds, peak = sorted(run_job(two, bermudan) for _ in range(5))[2]
    bare, alone, both = map(statistics.median, zip(*rounds, strict=True))
    print(f"medians of five: bare kernel {bare:.1f} s")
    print(f"one worker {alone:.1f} s, {alone / bare:.2f} times as long")
    print(f"two workers {both:.1f} s, {alone / both:.2f} times as fast as one")
    print(f"the 30-year Bermudan on two workers: {seconds:.1f} s, {peak:.0f} MB")


def scaling(path):
    """Time, and a worker's peak memory, as paths, trades and strikes grow"""
    with serving(path) as (service, model_id):
        for trade in (SWAPTION, LONG_BERMUDAN):
            for paths in (10**5, 10**6, 10**7)[: 3 if trade is SWAPTION else 2]:
                seconds, peak = run_job(service, job_request(model_id, trade, paths=paths))
                print(f"{trade['type']}, {paths:10,} paths: {seconds:5.1f} s, {peak:.0f} MB")
    with serving(path) as (service, model_id):
        (api,) = service.children("api")
        smile = {"model": "uncorrelated", "forward": 0.04, "expiry": 5, "alpha": 0.05}
        for count in (100, 1000, 10_000):
            seconds, peak = run_job(service, job_request(model_id, *book(count)))
            strikes = [0.01 + 0.06 * n / count for n in range(count)]
            calls = [
                ("/v1/price", {"model_id": model_id, "trades": book(count)}),
                ("/v1/sabr/smile", smile | {"beta": 0.5, "nu": 0.3, "strikes": strikes}),
            ]
            priced, smiled = median_seconds(service, calls, 5)
            print(
                f"{count:6,} trades: a job {seconds:.1f} s, {peak:.0f} MB; analytic "
                f"{1e3 * priced:.0f} ms. As many strikes: {1e3 * smiled:.1f} ms. "
                f"The API holds {megabytes(api):.0f} MB"
            )


def traffic(path):
    """What each chunk of a job asks of the store"""
    names = "total_commands_processed", "total_net_input_bytes", "total_net_output_bytes"
    with serving(path) as (service, model_id):
        store = store_of(service)

        def counts():
            info = store.info()
            cpu = info["used_cpu_sys"] + info["used_cpu_user"]
            chunks = metric(service.client, "sabrlmm_chunks_total")
            return [*(info[name] for name in names), cpu, chunks]

        for name, trades in (("one swaption", [LONG_SWAPTION]), ("1,000 swaptions", book(1000))):
            before = counts()
            seconds, _ = run_job(service, job_request(model_id, *trades, paths=2**21))
            commands, sent, read, cpu, chunks = (
                after - start for after, start in zip(counts(), before, strict=True)
            )
            print(
                f"{name}: {chunks:.0f} chunks of {2 * seconds / chunks:.2f} s, each "
                f"{commands / chunks:.0f} commands, {sent / chunks / 1024:.0f} KB in, "
                f"{read / chunks / 1024:.0f} KB out and {1e3 * cpu / chunks:.1f} ms of its core"
            )


def start_up(_):
    """From `sabrlmm serve` to /ready, with the kernels compiled"""
    started = time.perf_counter()
    with serve():
        print(f"{time.perf_counter() - started:.1f} s")


SECTIONS = [start_up, latency, long_job, scaling, traffic]

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
