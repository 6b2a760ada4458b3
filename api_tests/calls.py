"""Requests and checks that many tests make."""

import datetime
import json
import math
import socket
import uuid

import httpx

from api_tests.stacks import until

CURVE = {"times": [1, 40], "discount_factors": [math.exp(-0.04), math.exp(-1.6)]}
PARAMETERS = {"vol": 0.009, "skew": 0.5, "vol_of_vol": 0.25, "correlation_decay": 0.05}
SWAPTION = {"type": "swaption", "expiry": 5, "tenor": 5, "side": "payer", "strike": 0.04}
LONG_SWAPTION = SWAPTION | {"expiry": 20, "tenor": 10}
BERMUDAN = {
    "type": "bermudan_swaption",
    "first_exercise": 1,
    "maturity": 10,
    "side": "payer",
    "strike": 0.04,
}


def ok(response, *statuses):
    """The JSON of a reply that has one of `statuses`, by default 200 or 201."""
    assert response.status_code in (statuses or (200, 201)), response.text
    return response.json()


def refused(response, status=422):
    """The errors of a problem reply, as {pointer: detail}."""
    problem = ok(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert problem["status"] == status
    return {error["pointer"]: error["detail"] for error in problem["errors"]}


def given_model(client, **parameters):
    """The id of a model from parameters: 30 annual rates on a flat 4% curve."""
    body = {
        "market": {"discount_curve": CURVE},
        "grid": {"maturity": 30},
        "shift": 0.02,
        "parameters": PARAMETERS | parameters,
    }
    return ok(client.post("/v1/models", json=body))["id"]


def calibration_request(maturity=5, **calibration):
    """A request that no store has seen, to fit a small made-up cube."""
    quotes = [
        {
            "expiry": expiry,
            "tenor": tenor,
            "vol_type": "normal",
            "strike_offsets": [-0.01, 0, 0.01],
            "vols": [vol - 0.00005 * (expiry + tenor) for vol in (0.0099, 0.01, 0.0106)],
        }
        for expiry in range(1, maturity)
        for tenor in sorted({1, maturity - expiry})
    ]
    market = {"description": uuid.uuid4().hex, "discount_curve": CURVE, "swaption_quotes": quotes}
    settings = {"polish": False} | calibration
    return {"market": market, "grid": {"maturity": maturity}, "calibration": settings}


def job_request(model_id, *trades, **simulation):
    return {"model_id": model_id, "trades": list(trades or [SWAPTION]), "simulation": simulation}


def submit(client, body):
    return ok(client.post("/v1/jobs", json=body), 202)["id"]


def job(client, job_id, wait=0):
    return ok(client.get(f"/v1/jobs/{job_id}", params={"wait": wait}))


def result(client, job_id):
    """The result of a job, once it has succeeded."""
    ended = job(client, job_id, wait=300)
    assert ended["status"] == "succeeded", ended
    return ended["result"]


def under_way(client, job_id):
    """Wait until a job has made some progress, but not all."""
    until(lambda: job(client, job_id)["progress"] > 0)
    assert job(client, job_id)["status"] == "running"


def published(client, name, day=0, tick=0, years=30):
    """What a feed does: a new market of that day, a model on it, and a move of the name."""
    market = {
        "as_of": str(datetime.date(2026, 1, 1) + datetime.timedelta(day)),
        "description": f"{name} {tick}",
        "discount_curve": CURVE,
    }
    body = {"market": market, "grid": {"maturity": years}, "shift": 0.02, "parameters": PARAMETERS}
    model = ok(client.post("/v1/models", json=body))
    ok(client.put(f"/v1/names/{name}", json={"model_id": model["id"]}))
    return model


def opens(client, model):
    """Whether a model and its market are both there."""
    paths = f"/v1/models/{model['id']}", f"/v1/markets/{model['market_id']}"
    return all(client.get(path).is_success for path in paths)


def begun(url, route, body, key="", share=1.0):
    """A connection on which that share of a POST has been sent."""
    address, text = httpx.URL(url), body if isinstance(body, bytes) else json.dumps(body).encode()
    head = (
        f"POST /v1/{route} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\n"
        f"Content-Type: application/json\r\nContent-Length: {len(text)}\r\n\r\n"
    )
    connection = socket.create_connection((address.host, address.port), timeout=60)
    connection.sendall(head.encode() + text[: round(share * len(text))])
    return connection
