"""Bad and oversized input gets a problem that names the field, whatever the route."""

import json

import pytest

from api_tests.calls import LONG_SWAPTION, SWAPTION, job_request, ok, refused

JSON = {"Content-Type": "application/json"}
SMILE = {"model": "uncorrelated", "forward": 0.04, "expiry": 1, "alpha": 0.2, "beta": 1, "nu": 0.3}


def post(client, content, headers=JSON):
    return client.post("/v1/price", content=content, headers=headers)


def test_every_bad_field_is_named_as_the_caller_wrote_it(client):
    trades = [
        SWAPTION | {"strik": 0.04, "a/b": 1},
        SWAPTION | {"expiry": None},
        {"type": "zero_bond"},
        {"type": "bond"},
        {},
        SWAPTION | {"notional": True},
    ]
    errors = refused(post(client, json.dumps({"trades": trades})))
    assert sorted(errors) == [
        "/model_id",
        "/trades/0/a~1b",
        "/trades/0/strik",
        "/trades/1/expiry",
        "/trades/2/maturity",
        "/trades/3/type",
        "/trades/4/type",
        "/trades/5/notional",
    ]
    assert "zero_bond" in errors["/trades/3/type"]


@pytest.mark.parametrize("number", ["NaN", "Infinity", "-Infinity", "1e999", "9" * 400])
def test_numbers_that_are_not_finite_are_refused(client, number):
    body = '{"model_id": "x", "trades": [{"type": "zero_bond", "maturity": 1, "notional": NUMBER}]}'
    assert list(refused(post(client, body.replace("NUMBER", number)))) == ["/trades/0/notional"]


@pytest.mark.parametrize(
    "content", [b"", b"{", b"[]", b"null", b"\xff\xfe\xfd", b'{"\\ud800": 1}', b"1" * 5000]
)
def test_a_body_that_is_no_json_object_is_a_422(client, content):
    assert list(refused(post(client, content))) == [""]


def test_a_field_that_is_given_twice_is_refused(client):
    body = '{"model_id": "x", "trades": [{"id": "a", "strike": 0.03, "strike": 0.04}]}'
    assert 'duplicate key "strike" at line 1 column 67' in refused(post(client, body))[""]


def test_a_missing_content_type_is_explained(client):
    assert "Content-Type" in refused(post(client, "{}", headers={}))[""]


def test_unknown_routes_methods_and_parameters_are_problems_too(client):
    refused(client.get("/v1/nothing"), 404)
    refused(client.put("/v1/price"), 405)
    assert list(refused(client.get("/v1/jobs/any?wait=301"))) == ["/wait"]


@pytest.mark.parametrize("announced", [True, False])
def test_an_oversized_body_is_a_413(client, announced):
    pieces = [b" " * 2**20] * 13
    assert (
        "12 MB" in refused(post(client, b"".join(pieces) if announced else iter(pieces)), 413)[""]
    )


def test_too_many_values_and_too_deep_a_nesting_are_refused(client):
    assert "values" in refused(post(client, "[" + "{}," * 300_000 + "{}]"), 413)[""]
    assert "recursion limit" in refused(post(client, "[" * 100_000))[""]


def test_brackets_in_text_are_not_nesting(client, model_id):
    trades = [SWAPTION | {"id": name} for name in ("\\", '"' + "[" * 100, "[" * 100)]
    results = ok(post(client, json.dumps({"model_id": model_id, "trades": trades})))["results"]
    assert [price["id"] for price in results] == [trade["id"] for trade in trades]


def test_counts_past_their_limits_are_refused(client, model_id):
    book = {"model_id": model_id, "trades": [SWAPTION] * 25_001}
    assert "25000" in refused(client.post("/v1/price", json=book))["/trades"]
    smile = client.post("/v1/sabr/smile", json=SMILE | {"strikes": [0.04] * 10_001})
    assert "10000" in refused(smile)["/strikes"]
    paths = client.post("/v1/jobs", json=job_request(model_id, paths=10**9 + 1))
    assert list(refused(paths)) == ["/simulation/paths"]
    work = job_request(model_id, LONG_SWAPTION, paths=10**9, steps_per_year=366)
    assert "core-seconds" in refused(client.post("/v1/jobs", json=work))["/simulation/paths"]
