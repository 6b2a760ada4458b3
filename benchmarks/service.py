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

from benchmarks.common import model_file, read_market, timed
from benchmarks.parts import Table, main, speed
from sabrlmm.model import Model
from sabrlmm.products import Swaption
from sabrlmm.simulation import Simulation, simulate

LONG_BERMUDAN = BERMUDAN | {"maturity": 30}
_JSON = {"Content-Type": "application/json"}


@contextmanager
def serving(file, workers=2):
    """A fresh service, and the id on it of the model that is saved in `file`."""
    with serve(workers=workers, log_level="info") as service:
        reply = service.client.post("/v1/models/import", content=file.read_bytes(), headers=_JSON)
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


@speed("latency")
def latency(path):
    """Analytic swaptions over HTTP on a calibrated model, beside /health"""
    with serving(model_file(read_market(path))) as (service, model_id):
        one, many = ({"model_id": model_id, "trades": book(n)} for n in (1, 1000))
        health, single = median_seconds(service, [("/health", None), ("/v1/price", one)], 2000)
        (batch,) = median_seconds(service, [("/v1/price", many)], 50)
    times = {"`/health`": health, "One swaption": single, "1,000 swaptions": batch}
    rows = [(name, 1e3 * seconds, seconds / health) for name, seconds in times.items()]
    yield Table("latency", {"Request": "", "Time": "{:.2f} ms", "Over `/health`": "{:.1f}"}, rows)


@speed("long_job")
def long_job(path):
    """A swaption on a million paths, in the library and through the service"""
    paths, terms = 2**20, {name: value for name, value in LONG_SWAPTION.items() if name != "type"}
    file = model_file(read_market(path))
    model, draws = Model.load(file), Simulation(paths=paths)
    with serving(file, 1) as (one, model_id), serving(file, 2) as (two, _):
        long = job_request(model_id, LONG_SWAPTION, paths=paths)
        # In turn, so that a shared machine's slow spells fall on all three alike.
        rounds = [
            (
                timed(lambda: simulate(model, [Swaption(**terms)], draws))[1],
                run_job(one, long)[0],
                run_job(two, long)[0],
            )
            for _ in range(3)
        ]
    medians = list(map(statistics.median, zip(*rounds, strict=True)))
    names = "The library, on one core", "A job, on one worker", "A job, on two workers"
    rows = [(name, x, x / medians[0]) for name, x in zip(names, medians, strict=True)]
    columns = {"Run by": "", "Time": "{:.1f} s", "Over the library's": "{:.2f}"}
    yield Table("long_job", columns, rows)


@speed("by_paths", "by_trades")
def scaling(path):
    """Time, and a worker's peak memory, as paths, trades and strikes grow"""
    file, rows = model_file(read_market(path)), []
    with serving(file) as (service, model_id):
        for name, trade, counts in (
            ("5y x 5y swaption", SWAPTION, (10**5, 10**6, 10**7)),
            ("30y Bermudan", LONG_BERMUDAN, (10**5, 10**6)),
        ):
            for paths in counts:
                body = job_request(model_id, trade, paths=paths)
                rows.append((name, paths, *run_job(service, body)))
    columns = {"Time": "{:.1f} s", "A worker's peak memory": "{:.0f} MB"}
    yield Table("by_paths", {"Trade": "", "Paths": "{:,}"} | columns, rows)
    rows = []
    with serving(file) as (service, model_id):
        smile = {"model": "uncorrelated", "forward": 0.04, "expiry": 5, "alpha": 0.05}
        for count in (100, 1000, 10_000):
            seconds, peak = run_job(service, job_request(model_id, *book(count)))
            strikes = [0.01 + 0.06 * n / count for n in range(count)]
            calls = [
                ("/v1/price", {"model_id": model_id, "trades": book(count)}),
                ("/v1/sabr/smile", smile | {"beta": 0.5, "nu": 0.3, "strikes": strikes}),
            ]
            priced, smiled = median_seconds(service, calls, 5)
            rows.append((count, seconds, peak, 1e3 * priced, 1e3 * smiled))
    columns = {"Swaptions, or strikes": "{:,}", "A job": "{:.1f} s"}
    columns |= {"A worker's peak memory": "{:.0f} MB"}
    columns |= {"Analytic prices": "{:.0f} ms", "An exact smile": "{:.0f} ms"}
    yield Table("by_trades", columns, rows)


@speed("traffic")
def traffic(path):
    """What each chunk of a job asks of the store"""
    names = "total_commands_processed", "total_net_input_bytes", "total_net_output_bytes"
    rows = []
    with serving(model_file(read_market(path))) as (service, model_id):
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
            totals = 2 * seconds, commands, sent / 1024, read / 1024, 1e3 * cpu
            rows.append((name, *(total / chunks for total in totals), 2 * seconds / cpu))
    columns = {"Job": "", "A chunk lasts": "{:.2f} s", "Commands": "{:.0f}"}
    columns |= {
        "Bytes in": "{:,.0f} KB",
        "Bytes out": "{:,.0f} KB",
        "The store's core": "{:.1f} ms",
    }
    yield Table("traffic", columns | {"Workers that fill that core": "{:.0f}"}, rows)


@speed("start_up")
def start_up():
    """From `sabrlmm serve` to /ready, with the kernels compiled"""
    with serve():  # which compiles any that are not
        pass
    started = time.perf_counter()
    with serve():
        seconds = time.perf_counter() - started
    yield Table(
        "start_up", {"Work": "", "Time": "{:.1f} s"}, [("`sabrlmm serve`, to ready", seconds)]
    )


if __name__ == "__main__":
    main(__doc__)
