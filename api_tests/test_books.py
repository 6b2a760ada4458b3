"""A book with bad trades in it, with tags, and of a size that is valued in lots."""

import csv
import io
import json

import pytest

from api_tests.calls import BERMUDAN, SWAPTION, job, job_request, ok, refused, result, submit
from api_tests.stacks import ran

RATES, CREDIT = {"tags": {"desk": "rates"}}, {"tags": {"desk": "=credit"}}
SOUND = [SWAPTION | RATES, BERMUDAN | CREDIT, SWAPTION | {"expiry": 2}]
BAD = {
    "/exercised": SWAPTION | {"id": "expired", "expiry": -1, "strike": 0.01} | RATES,
    "/strke": SWAPTION | {"id": "mistyped", "strke": 0.04},
    "/tenor": SWAPTION | {"id": "long", "tenor": 40},
    "/strike": SWAPTION | {"id": "per cent", "strike": 4},
    "": "no trade",
}
MIXED = [*SOUND, *BAD.values()]
POINTERS = [f"/trades/{place}{field}" for place, field in enumerate(BAD, len(SOUND))]


@pytest.mark.parametrize("route", ["price", "jobs"])
def test_a_refusal_lists_every_bad_trade(client, model_id, route):
    reply = client.post(f"/v1/{route}", json={"model_id": model_id, "trades": MIXED})
    assert list(refused(reply)) == POINTERS


def test_a_job_skips_bad_trades_and_sums_its_groups(client, model_id):
    body = job_request(model_id, *MIXED, paths=4096) | {"greeks": ["delta"]}
    body |= {"on_error": "skip", "group_by": ["desk"]}
    found = result(client, job_id := submit(client, body))
    sound = result(client, submit(client, job_request(model_id, *SOUND, paths=4096)))
    assert found["total"] == pytest.approx(sound["total"] | {"left_out": len(BAD)})
    for each, (field, trade) in zip(found["results"][len(SOUND) :], BAD.items(), strict=True):
        assert (each["pv"], each["id"]) == (None, trade["id"] if field else None)
        assert each["error"].startswith(field[1:])
    groups = {each["tags"]["desk"]: each for each in found["groups"]}
    assert {tag: x["total"]["left_out"] for tag, x in groups.items()} == {
        "rates": 1,
        "=credit": 0,
        None: 4,
    }
    assert groups["=credit"]["greeks"] == found["results"][1]["greeks"]
    assert ok(client.get(f"/v1/jobs/{job_id}/request")) == body
    table = client.get(f"/v1/jobs/{job_id}?format=csv&table=groups").text
    assert [row["tags.desk"] for row in csv.DictReader(io.StringIO(table))] == [
        "rates",
        "'=credit",
        "",
    ]


def test_formulas_give_a_total_only_when_asked_to_leave_trades_out(client, model_id):
    body = {"model_id": model_id, "trades": SOUND}
    assert ok(client.post("/v1/price", json=body))["total"] is None
    text = json.dumps(
        body | {"trades": [*MIXED, SWAPTION | {"strike": float("nan")}], "on_error": "skip"}
    )
    found = ok(client.post("/v1/price", content=text, headers={"Content-Type": "application/json"}))
    assert found["total"]["left_out"] == len(BAD) + 2
    assert found["total"]["pv"] == found["results"][0]["pv"] + found["results"][2]["pv"]


def test_the_best_pricer_gives_the_market_s_own_price(client, small_model):
    trades = [SWAPTION | {"expiry": 2, "tenor": 3}, BERMUDAN | {"maturity": 5}]
    options = {"greeks": ["delta", "vega"], "hedges": True, "flows": True}
    body = job_request(small_model["id"], *trades, paths=4096) | options | {"pricer": "best"}
    first, second = result(client, submit(client, body))["results"]
    asked = {"market_id": small_model["market_id"], "trades": trades[:1]} | options
    (quoted,) = ok(client.post("/v1/price", json=asked))["results"]
    assert (first["pricer"], second["pricer"]) == ("formula", "simulation")
    assert quoted.items() <= first.items()


def floaters(count):
    coupon = {"type": "floating", "spread": 0.005}
    terms = {"type": "structured_swap", "side": "receiver", "period": 0.25, "coupon": coupon}
    return [terms | {"start": k / 1000, "maturity": 10 + k / 1000} for k in range(count)]


def test_a_large_book_is_accepted_unbuilt_and_its_workers_name_each_bad_trade(client, model_id):
    trades = [BAD["/exercised"], *floaters(1200), BAD["/tenor"]]
    failed = job(client, submit(client, job_request(model_id, *trades)), wait=300)
    pointers = [each["pointer"] for each in failed["error"]["errors"]]
    assert pointers == ["/trades/0/exercised", "/trades/1201/tenor"]
    malformed = job_request(model_id, *trades[:-1], BAD["/strke"])
    assert list(refused(client.post("/v1/jobs", json=malformed))) == ["/trades/1201/strke"]

    body = {"model_id": model_id, "trades": trades, "on_error": "skip"}
    by_formula = ok(client.post("/v1/price", json=body))["total"]
    assert result(client, submit(client, body))["total"] == pytest.approx(
        by_formula | {"std_error": 0}
    )


TABLE = """id,type,expiry,tenor,side,strike,notional,tags.desk
a,swaption,5Y,5Y,payer,4%,1m,rates
b,swaption,5Y,5Y,buyer,4%,1m,rates
c,swaption,5Y,40Y,payer,4%,1m,credit
d,swaption,2Y,5Y,payer,4%,1m,credit
"""


def test_a_file_s_bad_rows_are_skipped_and_counted(client, base_url, api_key, model_id, tmp_path):
    files = {"files": ("book.csv", TABLE)}
    assert "row 3" in refused(client.post("/v1/trades/import", files=files))["/files/0"]
    read = ok(client.post("/v1/trades/import", files=files, data={"on_error": "skip"}))
    assert [each["tags"]["desk"] for each in read["trades"]] == ["rates", "credit", "credit"]
    assert [(x["id"], "row 3" in x["detail"]) for x in read["skipped"]] == [("b", True)]

    (file := tmp_path / "book.csv").write_text(TABLE)
    flags = "--on-error", "skip", "--group-by", "desk", "--pricer", "best", "--paths", 1024
    done = ran("price", file, "--model", model_id, "--url", base_url, *flags, api_key=api_key or "")
    assert done.returncode == 0, done.stderr
    assert "total, less 2 left out" in done.stdout
    assert "credit" in done.stdout
    assert [f"sabrlmm: {name}:" in done.stderr for name in "abcd"] == [False, True, True, False]
