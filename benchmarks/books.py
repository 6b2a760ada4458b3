"""Whole books through a default service: python -m benchmarks.books [desk] [COUNT ...]

`desk` is ../shared/books/desk.json with each measure. A count is a book of that many trades from
../shared/books/make.py, and three bad ones, with its prices and the book's Greeks.
"""

import contextlib
import json
import subprocess
import sys
import time

import psutil
from api_tests.calls import job, ok
from api_tests.stacks import ROOT, megabytes, serve, store_of

BOOKS = ROOT.parent / "shared/books"
DAYS = "2025-12-18", "2025-12-19"
SWAP = {"type": "swap", "side": "payer", "strike": 0.04, "start": "2021-03-01"}
BAD = [
    SWAP | {"id": "backwards", "maturity": "2020-03-01"},
    SWAP | {"id": "mistyped", "maturty": "2030-03-01"},
    SWAP | {"id": "too long", "maturity": "2095-03-01"},
]


def made(*arguments):
    words = [sys.executable, BOOKS / "make.py", *map(str, arguments)]
    return json.loads(subprocess.run(words, capture_output=True, check=True).stdout)


def calibrated(client, day, **more):
    body = {"market": made("market", day), "grid": {"maturity": 46}, **more}
    return ok(client.post("/v1/models?wait=300", json=body))["id"]


def run(service, name, body):
    """Prints what it takes, and returns its result."""
    store, started = store_of(service), time.perf_counter()
    before = room = store.info("memory")["used_memory"]
    state, peak = ok(service.client.post("/v1/jobs", json=body), 202), 0.0
    accepted, processes = time.perf_counter() - started, service.process.children()
    while state["status"] in ("queued", "running"):
        time.sleep(0.2)
        with contextlib.suppress(psutil.Error):
            peak = max(peak, *map(megabytes, processes))
        room = max(room, store.info("memory")["used_memory"])
        state = ok(service.client.get("/v1/jobs?limit=1"))["jobs"][0]
    seconds, state = time.perf_counter() - started, job(service.client, state["id"])
    assert state["status"] == "succeeded", state["error"]
    total = (result := state["result"])["total"]
    print(
        f"{name:24} accepted in {accepted:3.1f} s, done in {seconds:5.0f} s; {peak:4.0f} MB in a "
        f"process, {(room - before) / 2**20:4.0f} MB of the store; {total['pv']:,.0f} "
        f"± {total['std_error']:,.0f}; {[each['code'] for each in result['warnings']]}",
        flush=True,
    )
    return result


def show_greeks(result):
    for name, each in result["book"]["greeks"]["totals"].items():
        print(f"  {name} {each['value']:,.0f} ± {each['std_error']:,.0f}")


def desk(service, earlier):
    later = calibrated(service.client, DAYS[1], warm_start=earlier)
    body = json.loads((BOOKS / "desk.json").read_text()) | {"model_id": later}
    run(service, "marks", body)
    show_greeks(run(service, "each trade's Greeks", body | {"greeks": ["delta", "vega"]}))
    moves = [{"curve_shift": 0.001}, {"vol_shift": 0.0002}]
    book = run(service, "two scenarios", body | {"scenarios": moves})["book"]
    print(f"  {[round(each['change']) for each in book['scenarios']]}")
    book = run(service, "explained P&L", body | {"explain_from": earlier})["book"]
    print(f"  { {name: round(part) for name, part in book['explain'].items()} }")
    exposure = run(service, "exposure", body | {"exposure": {}})["exposure"]
    print(f"  {len(exposure['profile'])} dates; the first {exposure['profile'][0]}")


def large(service, model_id, count):
    trades = made("book", count)["trades"]
    for place, trade in enumerate(BAD):
        trades.insert(place * count // 3, trade)
    options = {"on_error": "skip", "greeks": ["delta", "vega"], "book_only": True}
    result = run(service, f"{count:,} trades", {"model_id": model_id, "trades": trades} | options)
    show_greeks(result)
    for each in result["results"]:
        if each["error"]:
            print(f"  {each['id']}: {each['error'][:100]}")


def main():
    with serve() as service:
        model_id = calibrated(service.client, DAYS[0])
        for part in sys.argv[1:] or ["desk", "1000", "10000"]:
            if part == "desk":
                desk(service, model_id)
            else:
                large(service, model_id, int(part))


if __name__ == "__main__":
    main()
