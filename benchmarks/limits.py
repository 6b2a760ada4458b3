"""Large requests of each kind, under a cap on memory. Linux only.

    python -m benchmarks.limits [KIND ...] [--market MARKET.json]

A job has several lots of trades. Any other kind starts far too large, and is cut down as its
refusals advise. Every process but the store
is capped at 1 GB, and /health is probed throughout. The market should be dated.
"""

import datetime
import json
import re
import sys
import threading
import time
from contextlib import contextmanager, suppress

import httpx
import psutil
from api_tests.calls import CURVE, ok
from api_tests.stacks import serve

from benchmarks.common import market_body, parser_for

CAP, SLOWEST_PROBE, SLOWEST_REFUSAL = 2**30, 0.25, 1.0
FEW_PATHS = {"simulation": {"paths": 128}}
ALL_GREEKS = {"greeks": ["delta", "vega", "skew", "smile"], "hedges": True}
JSON = {"Content-Type": "application/json"}


def books(today):
    """By kind: the route, the k-th trade, the most trades, and the rest of the request."""

    def day(k, years=0):
        return str(today + datetime.timedelta(10 + k % 700 + round(365.25 * years)))

    def swaption(k):
        terms = {"expiry": day(k, k // 2000), "tenor": "20Y", "strike": 0.04}
        return {"type": "swaption", "side": "payer", **terms}

    def cap(k):
        terms = {"start": day(k), "maturity": day(k, 27), "period": "1M", "strike": 0.04}
        return {"type": "cap_floor", "side": "cap", **terms}

    def spread(k):
        terms = {"expiry": day(k, k // 2000), "long_tenor": 20, "short_tenor": 2, "strike": 0}
        return {"type": "cms_spread_option", "side": "call", **terms}

    def structured(k, coupon, years=27, period="1M", **terms):
        dates = {"start": day(k), "maturity": day(k, years), "period": period}
        return {"type": "structured_swap", "side": "payer", "coupon": coupon, **dates, **terms}

    def floater(k):
        return structured(k, {"type": "floating", "cap": 0.05})

    def like_floater(k):
        return structured(0, {"type": "floating", "cap": 0.05 + 1e-6 * k}, notional=1e6 + k)

    def daily_range(k):
        coupon = {"type": "range_accrual", "rate": 0.05, "tenor": 10, "upper": 0.05}
        return structured(k, coupon | {"observation_period": "1D"}, 15, "3M")

    def callable_monthly(k):
        call = {"party": "payer", "first_call": day(k, 1)}
        return structured(k, {"type": "inverse_floating", "strike": 0.08}, call=call)

    def bermudan(k, **terms):
        dates = {"first_exercise": day(k), "maturity": day(k, 27)}
        return {"type": "bermudan_swaption", "side": "payer", "strike": 0.04, **dates, **terms}

    def desk_bermudan(k):
        return bermudan(k, maturity=day(k, 8 + k % 20))

    scenarios = {"scenarios": [{"curve_shift": 1e-4 * k} for k in range(3)]}
    exposure, explained = {"exposure": {}}, {"explain_from": "@earlier", "greeks": ["theta"]}
    solve = {"solve": {"pointer": "/trades/0/notional", "pv": 100}}
    return {
        "price_swaptions": ("price", swaption, 10_000, {}),
        "price_flows": ("price?format=csv&table=flows", swaption, 10_000, {"flows": True}),
        "price_caps": ("price", cap, 10_000, {}),
        "price_floaters": ("price", floater, 10_000, {}),
        "price_spreads": ("price", spread, 10_000, {}),
        "price_hedges": ("price", swaption, 200, ALL_GREEKS),
        "price_cap_greeks": ("price", cap, 200, ALL_GREEKS),
        "job_swaptions": ("jobs", swaption, 10_000, {"simulation": {"paths": 2**15}}),
        "job_flows": ("jobs", swaption, 10_000, FEW_PATHS | {"flows": True}),
        "job_floaters": ("jobs", floater, 300, FEW_PATHS),
        "job_like_floaters": ("jobs", like_floater, 600, FEW_PATHS),
        "job_ranges": ("jobs", daily_range, 4, {"simulation": {"paths": 2048}}),
        "job_callables": ("jobs", callable_monthly, 30, FEW_PATHS),
        "job_bermudans": ("jobs", lambda k: bermudan(k, fixed_period="1M"), 20, FEW_PATHS),
        "job_greeks": ("jobs", bermudan, 200, FEW_PATHS | ALL_GREEKS),
        "job_book": ("jobs", desk_bermudan, 200, FEW_PATHS | {"greeks": ["delta", "vega"]}),
        "job_callable_greeks": ("jobs", callable_monthly, 10, FEW_PATHS | {"greeks": ["vega"]}),
        "job_scenarios": ("jobs", swaption, 10_000, FEW_PATHS | scenarios),
        "exposure_swaptions": ("jobs", swaption, 200, FEW_PATHS | exposure),
        "exposure_floaters": ("jobs", like_floater, 60, FEW_PATHS | exposure),
        "exposure_bermudans": ("jobs", desk_bermudan, 150, FEW_PATHS | exposure),
        "explain_prices": ("price", swaption, 200, explained),
        "explain_bermudans": ("jobs", desk_bermudan, 200, FEW_PATHS | explained),
        "solve_swaptions": ("jobs", swaption, 10_000, FEW_PATHS | solve),
    }


def day_before(market):
    """With vols that differ in level and in skew."""
    day = datetime.date.fromisoformat(market["as_of"]) - datetime.timedelta(1)
    nodes = [
        node | {"vols": [vol and vol * (1.01 + 1e-3 * k) for k, vol in enumerate(node["vols"])]}
        for node in market["swaption_quotes"]
    ]
    return market | {"as_of": str(day), "swaption_quotes": nodes}


def cube(nodes, strikes=101):
    """A made-up market, with up to 50 expiries by 40 tenors inside 30 years."""
    offsets = [round(0.04 * (k / (strikes - 1) - 0.5), 12) for k in range(strikes)]
    places = [(0.4 * (1 + k // 40), 0.25 * (1 + k % 40)) for k in range(2000)]
    quotes = [
        {
            "expiry": round(expiry, 6),
            "tenor": tenor,
            "vol_type": "normal",
            "strike_offsets": offsets,
            "vols": [0.01 - 3e-5 * (expiry + tenor) + 0.02 * x + 1.5 * x * x for x in offsets],
        }
        for expiry, tenor in (places[k * 2000 // nodes] for k in range(nodes))
    ]
    return {"discount_curve": CURVE, "swaption_quotes": quotes}


def others(client):
    """By kind: the route, the request of size n, and the largest n."""
    smile = {"forward": 0.04, "expiry": 5, "vol_type": "normal"}
    offsets = [1e-4 * (k - 100) for k in range(200)]
    smile |= {"strike_offsets": offsets, "vols": [0.01 + x * x for x in offsets]}

    def model(market, rates):
        saved = ok(client.post("/v1/markets", json=market))["id"]
        return {"market_id": saved, "grid": {"maturity": 30, "period": 30 / rates}}

    return {
        "market": ("markets", cube, 2000),
        "convert": ("sabr/convert", lambda n: {"smiles": [smile] * n}, 2000),
        "fit": ("sabr/fit", lambda n: {"smiles": [smile] * n, "beta": 0.5}, 2000),
        "calibrate_strikes": ("models", lambda n: model(cube(n), 30), 2000),
        "calibrate_nodes": ("models", lambda n: model(cube(n, 3), 30), 2000),
        "calibrate_rates": ("models", lambda n: model(cube(200, 5), n), 240),
    }


@contextmanager
def watched(service):
    """Yields the slowest probe so far, and each kind of process's most resident megabytes."""
    seen, stop = {"probe": 0.0}, threading.Event()
    # A probe from this process would wait while it parses a large reply.
    probe = psutil.Popen(
        [sys.executable, "-c", PROBE, f"{service.url()}/health"], stdin=-1, stdout=-1, text=True
    )

    def watch():
        while not stop.wait(0.1):
            for name in ("api", "helper", "worker"):
                for process in service.children(name):
                    with suppress(psutil.Error):
                        seen[name] = max(seen.get(name, 0), process.memory_info().rss / 2**20)

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield seen
    finally:
        stop.set()
        thread.join()
        seen["probe"] = float(probe.communicate("")[0])


PROBE = """
import httpx, select, sys
client, slowest = httpx.Client(trust_env=False), 0.0
while not select.select([sys.stdin], [], [], 0.05)[0]:
    slowest = max(slowest, client.get(sys.argv[1]).elapsed.total_seconds())
print(slowest)
"""


def largest(client, route, request, count):
    """The reply to the largest request that is accepted, its size, and the slowest refusal."""
    slowest = 0.0
    while True:
        body = json.dumps(request(count))
        params = {"wait": 0} if route == "models" else None
        reply = client.post(f"/v1/{route}", content=body, headers=JSON, params=params)
        if reply.is_success or count == 1 or "limit" not in reply.text:
            return reply, count, slowest
        slowest = max(slowest, reply.elapsed.total_seconds())
        advised = re.search(r"([\d,]+) like these", reply.text)
        count = int(advised[1].replace(",", "")) if advised else count * 4 // 5


def finished(client, reply):
    """A job's last reply, which is then purged; or any other reply as it is."""
    if reply.status_code != httpx.codes.ACCEPTED:
        return reply, reply.is_success
    place = reply.headers["location"]
    while (state := (reply := client.get(place, params={"wait": 60})).json())["status"] in (
        "queued",
        "running",
    ):
        pass
    if state["status"] == "succeeded" and state["kind"] == "simulation":
        assert client.get(place, params={"format": "csv"}).is_success
    client.delete(place, params={"purge": True})
    return reply, state["status"] == "succeeded"


def main():
    parser = parser_for(__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND")
    options, passed = parser.parse_args(), True
    market = market_body(options.market)
    with serve() as service:
        client, (store,) = service.client, service.children("store")
        for process in {service.process, *service.process.children()} - {store}:
            process.rlimit(psutil.RLIMIT_DATA, (CAP, CAP))
        request = {"market": market, "grid": {"maturity": 30}}
        model_id = ok(client.post("/v1/models?wait=300", json=request))["id"]
        request |= {"market": day_before(market), "warm_start": model_id}
        earlier = ok(client.post("/v1/models?wait=300", json=request))["id"]
        ok(client.put("/v1/names/earlier", json={"model_id": earlier}))
        kinds = others(client)
        today = datetime.date.fromisoformat(market["as_of"])
        for name, (route, trade, most, rest) in books(today).items():

            def book(count, trade=trade, rest=rest):
                return {"model_id": model_id, "trades": list(map(trade, range(count))), **rest}

            kinds[name] = route, book, most
        print(f"{'':20}   size  refusal  accept  finish  reply  probe   MB: API  helper  worker")
        for name in options.kinds or kinds:
            with watched(service) as seen:
                first, count, refusal = largest(client, *kinds[name])
                started = time.monotonic()
                last, succeeded = finished(client, first)
            print(
                f"{name:20}{count:7,} {refusal:6.2f} s {first.elapsed.total_seconds():5.1f} s "
                f"{time.monotonic() - started:5.0f} s {len(last.content) / 2**20:3.0f} MB "
                f"{seen['probe']:.2f} s {seen['api']:9.0f}{seen['helper']:8.0f}"
                f"{seen['worker']:8.0f}  {'' if succeeded else last.text[:400]}",
                flush=True,
            )
            passed &= succeeded and seen["probe"] < SLOWEST_PROBE and refusal < SLOWEST_REFUSAL
    print("passed" if passed else "FAILED")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
