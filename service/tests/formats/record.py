"""Write the sample of today's format, from a real service. It never replaces one."""

import json
from pathlib import Path

import redis
from api_tests.calls import BERMUDAN, PARAMETERS, SWAPTION, calibration_request, job, ok, submit
from api_tests.stacks import serve

from sabrlmm_service.store.formats import FORMAT

SPREAD = {"expiry": 1, "long_tenor": 3, "short_tenor": 1}
DATED = {
    "as_of": "2026-01-15",
    "currency": "EUR",
    "conventions": {"base": "EUR-EURIBOR-6M", "end_of_month": True},
    "discount_curve": {"times": ["1Y", "5Y"], "zero_rates": [0.02, 0.024]},
    "forward_curve": {"quotes": [{"type": "swap", "maturity": "5Y", "rate": 0.027}]},
    "swaption_sabr": [
        {"expiry": "1Y", "tenor": "2Y", "alpha": 0.05, "beta": 0.5, "rho": 0, "nu": 1}
    ],
    "fixings": [{"date": "2026-01-13", "rate": 0.021}],
}


def record(service):
    client, fitted = service.client, calibration_request(4, polish=True)
    fitted["market"]["cms_spread_quotes"] = [SPREAD | {"correlation": 0.95}]
    fitted["market"]["cap_quotes"] = [{"maturity": 3, "vol_type": "normal", "vol": 0.0098}]
    short = {"expiry": "3M", "tenor": 1, "vol_type": "normal", "vols": [0.008]}
    fitted["market"]["swaption_quotes"].append(short)
    calibration = job(client, ok(client.post("/v1/models?wait=0", json=fitted), 202)["id"], 300)
    given = {"market": DATED, "grid": {"dates": [1, "2Y", "2030-01-15"]}, "parameters": PARAMETERS}
    models = calibration["model_id"], ok(client.post("/v1/models", json=given))["id"]
    trades = SWAPTION | {"expiry": 1, "tenor": 2}, SPREAD | {"type": "cms_spread_option"}
    trades[1].update(side="call", strike=0)
    requests = [{"model_id": model, "trades": [trade]} for model in models for trade in trades]
    prices = [(r, ok(client.post("/v1/price", json=r))["results"][0]["pv"]) for r in requests]

    request = {"model_id": models[0], "trades": [BERMUDAN | {"maturity": 4}], "greeks": ["vega"]}
    everything = request | {"upper_bound": True, "scenarios": [{"curve_shift": 0.001}]}
    (simulated,) = job(client, submit(client, everything), 300)["result"]["results"]
    ok(client.delete(f"/v1/jobs/{submit(client, request | {'simulation': {'paths': 10**7}})}"))

    for model in models:
        ok(client.put("/v1/names/live", json={"model_id": model}))
    day = {"solve": {"pointer": "/trades/0/strike", "pv": 0.01}, "explain_from": models[0]}
    job(
        client,
        submit(client, request | day | {"greeks": ["theta"], "exposure": {"period": 1}}),
        300,
    )

    book = ok(
        client.post("/v1/books", json={"trades": [trades[0] | {"id": "a", "tags": {"desk": "x"}}]})
    )
    rates = (
        b"Zero rates, %, continuous\ndate,1Y,5Y\n2026-01-14,4,4\n2026-01-15,4.1,\n2026-01-16,4,3.9"
    )
    history = ok(client.post("/v1/histories/import", files={"files": ("history.csv", rates)}))
    close = {"model_id": models[0], "book_id": book["id"], "label": "close", "group_by": ["desk"]}
    first = job(client, submit(client, close | {"var": {"history_id": history["id"]}}), 300)["id"]
    second = job(client, submit(client, close | {"since": first, "decisions": {"within": 2}}), 300)
    ok(client.put("/v1/names/close", json={"job_id": second["id"]}))

    socket = str(service.data_dir / "store/socket")
    store, keys, replies = redis.Redis(unix_socket_path=socket, decode_responses=True), {}, {}
    for kind in ("market", "model", "book", "history", "job"):
        for key in sorted(store.keys(f"sabrlmm:{kind}:*")):
            keys[key] = store.hgetall(key) if kind == "job" else store.get(key)
            route = f"/v1/{kind.replace('y', 'ie')}s/{key.rpartition(':')[2]}"
            replies[route] = ok(client.get(route))
    keys["sabrlmm:names"], replies["/v1/names"] = (
        store.hgetall("sabrlmm:names"),
        ok(client.get("/v1/names")),
    )
    return {"keys": keys, "replies": replies, "prices": prices, "simulation": (request, simulated)}


if __name__ == "__main__":
    with serve(workers=1) as running:
        sample = record(running)
    with Path(__file__).with_name(f"format_{FORMAT}.json").open("x") as file:
        print(json.dumps(sample), file=file)
