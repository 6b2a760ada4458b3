"""The demo of `sabrlmm serve`: calibrate the made-up market and price on it, over HTTP."""

import sys
import time
from typing import Any

import httpx

from sabrlmm_service.examples import example_market
from sabrlmm_service.settings import Settings

_NOTIONAL = 1_000_000
_AT_THE_MONEY = {"strike_offset": 0}
_TRADES: dict[str, dict[str, Any]] = {
    "10y zero bond": {"type": "zero_bond", "maturity": 10},
    "10y payer swap at 3.5%": {
        "type": "swap",
        "start": 0,
        "maturity": 10,
        "side": "payer",
        "strike": 0.035,
    },
    "1y x 10y payer, ATM": {
        "type": "swaption",
        "expiry": 1,
        "tenor": 10,
        "side": "payer",
        **_AT_THE_MONEY,
    },
    "5y x 5y payer, ATM+100": {
        "type": "swaption",
        "expiry": 5,
        "tenor": 5,
        "side": "payer",
        "strike_offset": 0.01,
    },
    "10y x 20y receiver, ATM": {
        "type": "swaption",
        "expiry": 10,
        "tenor": 20,
        "side": "receiver",
        **_AT_THE_MONEY,
    },
    "5y call on 10y-2y, ATM": {
        "type": "cms_spread_option",
        "expiry": 5,
        "long_tenor": 10,
        "short_tenor": 2,
        "side": "call",
        **_AT_THE_MONEY,
    },
    "10y Bermudan payer at 4%": {
        "type": "bermudan_swaption",
        "first_exercise": 1,
        "maturity": 10,
        "side": "payer",
        "strike": 0.04,
    },
}


def run_demo(settings: Settings, url: str) -> None:
    keys = [key.get_secret_value() for key in settings.api_keys]
    headers = {"Authorization": f"Bearer {keys[0]}"} if keys else {}
    hooks = {"response": [_raise_for_problem]}
    try:
        with httpx.Client(
            base_url=url, headers=headers, timeout=330, trust_env=False, event_hooks=hooks
        ) as client:
            model = _calibrate(client)
            trades = [
                trade | {"id": name, "notional": _NOTIONAL} for name, trade in _TRADES.items()
            ]
            body = {"model_id": model["id"], "trades": trades}
            analytic = client.post("/v1/price", json=body).json()["results"]
            simulated = _result(client, client.post("/v1/jobs", json=body).json())
    except httpx.HTTPError as error:
        sys.exit(f"sabrlmm: the demo failed: {error}")
    print(f"\nValues for a notional of {_NOTIONAL:,}, simulated on {simulated['paths']:,} paths:\n")
    print(f"{'':26}{'analytic':>12}{'simulated':>12}{'std error':>12}")
    for exact, estimate in zip(analytic, simulated["results"], strict=True):
        cells = (exact["pv"], estimate["pv"], estimate["std_error"])
        print(
            f"{exact['id']:26}" + "".join(f"{'-' if x is None else f'{x:,.0f}':>12}" for x in cells)
        )
    print(f"\nStill serving on {url} (the API is at {url}/docs). Ctrl-C stops it.", flush=True)


def _calibrate(client: httpx.Client) -> Any:
    print("Calibrating 30 annual rates to a made-up market...", flush=True)
    started = time.monotonic()
    request = {"market": example_market(), "grid": {"maturity": 30, "period": 1}}
    reply = client.post("/v1/models", params={"wait": 0}, json=request)
    model = reply.json()
    if reply.status_code == httpx.codes.ACCEPTED:
        model = client.get(f"/v1/models/{_result(client, model)['model_id']}").json()
        took = f"in {time.monotonic() - started:.0f} s"
    else:
        took = "already"
    fit = model["fit"]
    print(
        f"Model {model['id']} was fitted {took}. It misses the quotes by "
        f"{fit['rms_error'] * 1e4:.2f} bp of normal vol RMS, "
        f"and {fit['max_error'] * 1e4:.2f} at worst.",
        flush=True,
    )
    return model


def _result(client: httpx.Client, job: Any) -> Any:
    while job["status"] in ("queued", "running"):
        if sys.stdout.isatty():
            print(f"{job['progress']:5.0%}", end="\r", flush=True)
        job = client.get(f"/v1/jobs/{job['id']}", params={"wait": 1}).json()
    if job["status"] != "succeeded":
        raise httpx.HTTPError(job["error"]["detail"] if job["error"] else "its job was cancelled")
    return job["result"]


def _raise_for_problem(reply: httpx.Response) -> None:
    if reply.is_error:
        reply.read()
        raise httpx.HTTPError(reply.json()["detail"])
