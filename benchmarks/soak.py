"""Long checks of the service, on real processes on loopback. Each stops by itself.

python -m benchmarks.soak kills     # 2,000 jobs, 100 random kill -9s, and one full store
python -m benchmarks.soak load      # 50 clients pricing for five minutes while a job runs
"""

import argparse
import random
import statistics
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
from api_tests.calls import (
    BERMUDAN,
    LONG_SWAPTION,
    SWAPTION,
    given_model,
    job,
    job_request,
    ok,
    result,
    submit,
)
from api_tests.stacks import configured, megabytes, metric, serve, store_of, until

VICTIMS = ("worker", "worker", "store", "api", "helper")
DISTINCT_JOBS, FULL_PROBES = 10, 5
BATCH_SECONDS = 120
# Memory counts as flat if no process gains more than this after the first fifth of the run.
FLAT_MEGABYTES = 10


def insist(call):
    """What a careful client does: try again through an outage."""

    def attempt():
        try:
            reply = call()
        except httpx.TransportError:
            return None
        return None if reply.status_code == 503 else reply

    return ok(until(attempt, pause=0.1), 200, 202)


def fill_store(service, body):
    """Take the store past its memory limit until its jobs have ended. Returns its refusals."""
    client = service.client
    with store_of(service) as store:
        store.set("ballast", bytes(64 * 2**20))
        with configured(store, "maxmemory", 32 * 2**20):
            replies = [client.post("/v1/jobs", json=body) for _ in range(FULL_PROBES)]
            until(lambda: metric(client, "sabrlmm_queue_depth") == 0, pause=0.2)
        store.delete("ballast")
    return sum(reply.status_code in (413, 503) for reply in replies)


def kills(jobs=2000, kill_count=100, seed=1):
    """Each kill comes at a random moment while a batch of jobs is being submitted or run."""
    chance = random.Random(seed)
    with serve(lease_seconds=3) as service, ThreadPoolExecutor(1) as submitter:
        client, model_id = service.client, given_model(service.client)
        bodies = [
            job_request(
                model_id,
                BERMUDAN if n % 2 else LONG_SWAPTION,
                paths=200_000 if n == 1 else 8192,
                seed=n,
            )
            for n in range(DISTINCT_JOBS)
        ]
        expected = [result(client, submit(client, body)) for body in bodies]

        def post(number):
            body, headers = bodies[number % DISTINCT_JOBS], {"Idempotency-Key": str(number)}
            time.sleep(0.02)
            return insist(lambda: client.post("/v1/jobs", json=body, headers=headers))["id"]

        ended, killed, slowest = [], Counter(), 0.0
        for batch in range(kill_count):
            numbers = range(batch * jobs // kill_count, (batch + 1) * jobs // kill_count)
            ids = submitter.map(post, numbers)
            time.sleep(chance.uniform(0.05, 0.8))
            if batch == kill_count // 2:
                refusals = fill_store(service, bodies[0])
            victim = chance.choice(VICTIMS)
            chance.choice(until(lambda name=victim: service.children(name))).kill()
            killed[victim] += 1
            since = time.monotonic()
            for job_id in ids:
                ended.append(
                    insist(lambda i=job_id: client.get(f"/v1/jobs/{i}?wait={BATCH_SECONDS}"))
                )
                while (
                    ended[-1]["status"] in ("queued", "running")
                    and time.monotonic() < since + BATCH_SECONDS
                ):
                    ended[-1] = job(client, job_id, wait=1)
            slowest = max(slowest, time.monotonic() - since)

        right = sum(item["result"] == expected[n % DISTINCT_JOBS] for n, item in enumerate(ended))
        counted = metric(client, "sabrlmm_jobs_total") - DISTINCT_JOBS
        paths = sum(
            outcome["paths"] for outcome in expected + [i["result"] for i in ended if i["result"]]
        )
        surplus = metric(client, "sabrlmm_paths_total") - paths
        left = metric(client, "sabrlmm_queue_depth")
        print(
            f"kills: {dict(killed)}; tasks run again: {metric(client, 'sabrlmm_retries_total'):.0f}"
        )
        print(f"{right} of {jobs} jobs match an undisturbed run bit for bit; {left:.0f} unfinished")
        print(f"the service counted {counted:.0f} jobs, and {surplus:.0f} paths too many")
        print(f"longest from a kill to the end of all jobs then in hand: {slowest:.1f} s")
        print(f"the full store refused {refusals} of {FULL_PROBES} new jobs, and finished the rest")
        return right == counted == jobs and refusals == FULL_PROBES and surplus == left == 0


def load(clients=50, seconds=300):
    """Every client prices without pause: one swaption, and a book of 50 each tenth time."""
    with serve(log_level="info") as service:
        client, model_id = service.client, given_model(service.client)
        running = submit(client, job_request(model_id, BERMUDAN, LONG_SWAPTION, paths=2 * 10**8))
        deadline = time.monotonic() + seconds

        def price(number):
            outcomes, times = Counter(), []
            with httpx.Client(base_url=client.base_url, timeout=30, trust_env=False) as own:
                while (started := time.monotonic()) < deadline:
                    strike = 0.03 + 0.02 * random.random()
                    trades = [SWAPTION | {"strike": strike, "expiry": 1 + number % 20}]
                    trades *= 1 if len(times) % 10 else 50
                    try:
                        reply = own.post("/v1/price", json={"model_id": model_id, "trades": trades})
                        outcomes[reply.is_success and reply.json()["results"][0]["pv"] > 0] += 1
                    except httpx.TransportError:
                        outcomes[False] += 1
                    times.append(time.monotonic() - started)
            return outcomes, times

        watched = [(name, p) for name in ("api", "worker", "store") for p in service.children(name)]
        with ThreadPoolExecutor(clients) as pool:
            tallies = pool.map(price, range(clients))
            memory = []
            for fifth in range(4, -1, -1):
                time.sleep(max(0, deadline - fifth * seconds / 5 - time.monotonic()))
                memory.append([megabytes(process) for _, process in watched])
            tallies = list(tallies)
        outcomes = sum((tally for tally, _ in tallies), Counter())
        cuts = statistics.quantiles([t for _, times in tallies for t in times], n=100)
        state = job(client, running)
        print(f"{outcomes.total():,} requests from {clients} clients, {outcomes[False]} errors")
        print(f"median {cuts[49] * 1e3:.0f} ms, 99th percentile {cuts[98] * 1e3:.0f} ms")
        print(f"the job is {state['status']}, at {state['progress']:.1%}")
        for (name, _), sizes in zip(watched, zip(*memory, strict=True), strict=True):
            print(f"{name:7} MB at each fifth of the run: " + " ".join(f"{mb:.0f}" for mb in sizes))
        flat = all(
            last - first < FLAT_MEGABYTES for first, last in zip(memory[0], memory[-1], strict=True)
        )
        return flat and not outcomes[False] and state["status"] == "running"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("check", choices=["kills", "load"])
    passed = {"kills": kills, "load": load}[parser.parse_args().check]()
    print("passed" if passed else "FAILED")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
