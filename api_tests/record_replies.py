"""Record the replies that /docs shows as examples: python -m api_tests.record_replies"""

import json

from api_tests.calls import ok
from api_tests.stacks import ROOT, serve
from sabrlmm_service.api.examples import REPLIES_FILE

# Lists are cut to this many items, and numbers to this many digits.
ITEMS, DIGITS = 2, 6


def trimmed(value):
    if isinstance(value, dict):
        return {name: trimmed(each) for name, each in value.items()}
    if isinstance(value, list):
        return [trimmed(each) for each in value[:ITEMS]]
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value


def record(client):
    """By the name of each reply's schema."""
    schemas = ok(client.get("/openapi.json"))["components"]["schemas"]

    def post(path, name, **query):
        return client.post(f"/v1/{path}", json=schemas[name]["examples"][0], params=query).json()

    def upload(path, *names):
        files = [("files", (ROOT.joinpath(n).name, ROOT.joinpath(n).read_bytes())) for n in names]
        return ok(client.post(f"/v1/{path}/import", files=files))

    replies = {
        "Smile": post("sabr/smile", "SmileRequest"),
        "ConvertedSmiles": post("sabr/convert", "ConvertRequest"),
        "FittedSmiles": post("sabr/fit", "FitRequest"),
        "ImpliedVol": post("sabr/implied-vol", "ImpliedVolRequest"),
        "MarketImported": upload(
            "markets", "examples/market/cube.csv", "examples/market/curve.csv"
        ),
        "MarketSaved": post("markets", "MarketBody"),
        "Model": (model := post("models", "ModelRequest", wait=300)),
        "BookSaved": (book := post("books", "BookRequest")),
        "Name": ok(client.put("/v1/names/example", json={"model_id": model["id"]})),
        "TradesImported": upload("trades", "examples/trades.csv"),
        "HistoryImported": (history := upload("histories", "examples/history.csv")),
        "TradesUpgraded": post("trades/upgrade", "UpgradeRequest"),
        "Prices": post("price", "PriceRequest"),
        "Job": post("jobs", "JobRequest", wait=300),
    }
    for name, path in {
        "MarketReply": f"/v1/markets/{model['market_id']}",
        "MarketLevels": f"/v1/markets/{model['market_id']}/levels",
        "MarketPage": "/v1/markets",
        "ModelPage": "/v1/models",
        "Book": f"/v1/books/{book['id']}",
        "History": f"/v1/histories/{history['id']}",
        "Correlations": f"/v1/histories/{history['id']}/correlations",
        "BookPage": "/v1/books",
        "NamePage": "/v1/names",
        "JobPage": "/v1/jobs",
        "Liveness": "/health",
        "Readiness": "/ready",
    }.items():
        replies[name] = ok(client.get(path))
    return trimmed(replies)


if __name__ == "__main__":
    with serve(workers=1) as service:
        REPLIES_FILE.write_text(json.dumps(record(service.client), indent=1) + "\n")
