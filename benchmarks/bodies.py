"""The memory that the worst bodies inside the limits take: python -m benchmarks.bodies"""

import contextlib
import json
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
from api_tests.calls import CURVE, PARAMETERS, SWAPTION, given_model
from api_tests.stacks import megabytes, serve


def unknown(count):
    return {f"k{number}": 0 for number in range(count)}


def bodies(model_id):
    """Each has nearly as many values as its route takes, or nearly as many bytes."""
    market, book = {"discount_curve": CURVE}, {"model_id": model_id}
    given = {"market": market, "grid": {"maturity": 240}, "shift": 0.02}
    leg = {"side": "payer", "start": 0, "maturity": 5, "coupon": {"type": "fixed", "rate": 0.04}}
    wrong_leg = leg | {"notional": [{}] * 1000}
    yield "unknown fields", "markets", market | unknown(449_000)
    yield "unknown fields in nodes", "markets", market | {"swaption_quotes": [unknown(224)] * 2000}
    long = {name.ljust(26, "a"): 0 for name in unknown(224)}
    yield "long unknown fields", "sabr/fit", {"smiles": [long] * 2000}
    yield "empty fixings", "markets", market | {"fixings": [{}] * 490_000}
    yield (
        "unknown indices",
        "markets",
        market | {"index_curves": {name: unknown(660) for name in unknown(660)}},
    )
    yield "text for numbers", "markets", {"discount_curve": {"times": [[]] * 490_000}}
    yield "one long text", "markets", market | {"description": "\U0001f600" + "a" * 33_000_000}
    yield "long unknown names", "markets", market | {f"{k}{'a' * 33000}": 0 for k in range(990)}
    yield (
        "text in a table",
        "models",
        given | {"parameters": PARAMETERS | {"vol": [["x"] * 4000] * 240}},
    )
    yield (
        "a file of rubbish",
        "models/import",
        {"format": 1, "value": {"source": {"market": market | unknown(449_000)}}},
    )
    rubbish = {"grid": {"times": [0, 1, 2]}, "parameters": unknown(449_000)}
    yield (
        "a model of rubbish",
        "models/import",
        {"format": 1, "value": {"source": {"market": market}, "model": rubbish}},
    )
    yield "unknown fields in smiles", "sabr/fit", {"smiles": [unknown(224)] * 2000}
    for route in ("price", "jobs", "trades/upgrade"):
        yield (
            "unknown fields in trades",
            route,
            book | {"trades": [SWAPTION | unknown(37)] * 10_000},
        )
        yield (
            "objects for notionals",
            route,
            book | {"trades": [{"type": "multi_leg", "legs": [wrong_leg]}] * 220},
        )
    yield "a market's file", "markets/import", market | unknown(400_000)
    yield "a file of trades", "trades/import", {"trades": [SWAPTION | unknown(37)] * 10_000}


def watched(processes, call, *arguments, **options):
    """The call's result, and the most memory that any of the processes held meanwhile."""
    with ThreadPoolExecutor(1) as pool:
        work, peak = pool.submit(call, *arguments, **options), 0.0
        while not work.done():
            with contextlib.suppress(psutil.Error):
                peak = max(peak, *map(megabytes, processes))
            time.sleep(0.005)
        return work.result(), peak


def main():
    with serve(workers=1, api_helpers=1) as service:
        client, worst = service.client, 0.0
        for name, route, body in bodies(given_model(client)):
            text, started = json.dumps(body, separators=",:").encode(), time.monotonic()
            request = {"content": text, "headers": {"Content-Type": "application/json"}}
            if route in ("markets/import", "trades/import"):
                request = {"files": {"files": ("file.json", text)}}
            processes = service.children("api") + service.children("helper")
            reply, peak = watched(processes, client.post, f"/v1/{route}", **request)
            worst = max(worst, peak)
            print(f"{name:26}{route:16}{len(text) / 2**20:5.1f} MB: {reply.status_code}", end=" ")
            print(f"in {time.monotonic() - started:4.1f} s, with {peak:4.0f} MB")
            client.get(
                f"/v1/markets/{'0' * 32}/levels"
            )  # waits for a helper that has been replaced
        print(f"at most {worst:.0f} MB")


if __name__ == "__main__":
    main()
