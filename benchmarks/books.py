"""Whole books of ../shared/books through a default service of two workers.

python -m benchmarks.books [PART ...]
"""

import contextlib
import json
import time

import psutil
from api_tests.calls import job, ok
from api_tests.stacks import megabytes, store_of

from benchmarks.common import BOOKS, DESK_GRID, desk_market, made, model_file, needs
from benchmarks.parts import Table, long, main, speed
from benchmarks.service import serving

SWAP = {"type": "swap", "side": "payer", "strike": 0.04, "start": "2021-03-01"}
BAD = [
    SWAP | {"id": "backwards", "maturity": "2020-03-01"},
    SWAP | {"id": "mistyped", "maturty": "2030-03-01"},
    SWAP | {"id": "too long", "maturity": "2095-03-01"},
]
GREEKS = {"greeks": ["delta", "vega"]}
COUNTS = 1000, 10_000
COLUMNS = {
    "Accepted in": "{:.1f} s",
    "Done in": "{:,.0f} s",
    "The largest process": "{:,.0f} MB",
    "Room in the store": "{:.0f} MB",
}


def run_job(service, body):
    """Its result, and its figures for `COLUMNS`."""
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
    return state["result"], (accepted, seconds, peak, (room - before) / 2**20)


@speed("desk_book")
def desk_book():
    """Jobs on desk.json"""
    book = json.loads(needs(BOOKS / "desk.json").read_text())
    measures = {"each trade's deltas and vegas": GREEKS, "exposure": {"exposure": {}}}
    with serving(model_file(desk_market(), DESK_GRID)) as (service, model_id):
        rows = [
            (name, *run_job(service, book | {"model_id": model_id} | options)[1])
            for name, options in measures.items()
        ]
    yield Table("desk_book", {"Marks, with": ""} | COLUMNS, rows)


@long("large_books")
def large_books():
    """Prices and the book's Greeks for made-up books, each with three bad trades"""
    options, rows = GREEKS | {"on_error": "skip", "book_only": True}, []
    with serving(model_file(desk_market(), DESK_GRID)) as (service, model_id):
        for count in COUNTS:
            trades = made("book", count)["trades"]
            for place, trade in enumerate(BAD):
                trades.insert(place * count // 3, trade)
            result, figures = run_job(service, {"model_id": model_id, "trades": trades} | options)
            left_out = [each["id"] for each in result["results"] if each["error"]]
            assert left_out == [each["id"] for each in BAD], left_out
            rows.append((count, *figures))
    yield Table("large_books", {"Trades": "{:,}"} | COLUMNS, rows)


if __name__ == "__main__":
    main(__doc__)
