"""400 days of a feed, a daily close and three desks, on a fast clock: python -m benchmarks.year

The store has a fixed size. It fails over on one day, and is lost and restored on another.
"""

import sys

import redis
from api_tests.calls import (
    BERMUDAN,
    SWAPTION,
    calibration_request,
    job_request,
    ok,
    opens,
    published,
)
from api_tests.stacks import (
    api_and_worker,
    caller,
    days_pass,
    megabytes,
    metric,
    outside_store,
    ran,
    replicated_store,
    scratch,
)

DAYS, TICKS, FAILOVER, RESTORE = 400, 25, 130, 260
SETTINGS = {
    "named_keys": "feed:f, rates:r, credit:c",
    "read_only_keys": "sales:s",
    "max_store_megabytes": 40,
    "log_level": "warning",
}
# Memory counts as flat if no process gains more than this after the first quarter.
FLAT_MEGABYTES = 10


def a_day(feed, desks, day):
    """Any refusal stops the run. Returns the day's two closes: the feed's, and a calibrated one."""
    for tick in range(TICKS):
        last = published(feed, "live", day, tick, years=20)
    request = calibration_request()
    request["market"]["as_of"] = ok(feed.get("/v1/names/live"))["as_of"]
    close = ok(desks[0].post("/v1/models?wait=300", json=request))
    ok(desks[0].put("/v1/names/close", json={"model_id": close["id"]}))
    for desk in desks:
        ok(desk.post("/v1/price", json={"model_id": "@live", "trades": [SWAPTION]}))
        book = job_request("@live", BERMUDAN, *[SWAPTION] * 20, paths=1024)
        assert ok(desk.post("/v1/jobs?wait=300", json=book))["status"] == "succeeded"
    return last, close


def main():
    with (
        scratch() as folder,
        replicated_store() as pair,
        outside_store() as fresh,
        api_and_worker(pair.url, {"lease_seconds": 1, "log_level": "warning"}, **SETTINGS) as api,
    ):
        feed, *desks = (caller(api.url(), key) for key in "frcs")
        store, closes, memory, fullest = pair.master, [], [], 0.0
        processes = [*api.process.children(), *api.worker.process.children()]
        for day in range(DAYS):
            closes += a_day(feed, desks, day)
            fullest = max(fullest, metric(api.client, "sabrlmm_store_bytes") / 2**20)
            if day == FAILOVER:
                pair.swap()
                pair.lead_to_master()
                store = pair.master
            if day == RESTORE:
                assert ran("backup", folder / "backup", redis_url=pair.url).returncode == 0
                assert ran("restore", folder / "backup", redis_url=fresh).returncode == 0
                pair.lead_to(fresh)
                store.shutdown(nosave=True)
                store = redis.Redis.from_url(fresh)
            if (day + 1) % (DAYS // 4) == 0:
                memory.append([megabytes(each) for each in processes])
                print(f"day {day + 1}, MB of each process:", *(f"{mb:.0f}" for mb in memory[-1]))
            days_pass(store, 1)
        opened = sum(opens(feed, each) for each in closes)
    growth = max(last - first for first, last in zip(memory[0], memory[-1], strict=True))
    print(f"{DAYS * TICKS:,} ticks, and nothing refused; the store held {fullest:.1f} MB at most")
    print(f"{opened} of {len(closes)} closes open; a process gained {growth:.1f} MB at most")
    sys.exit(opened < len(closes) or growth > FLAT_MEGABYTES)


if __name__ == "__main__":
    main()
