import math

import pytest
import QuantLib

from api_tests.calls import ok, refused

HAGAN = {"forward": 0.04, "expiry": 5, "alpha": 0.045, "beta": 0.5, "rho": -0.2, "nu": 0.35}
STRIKES = [0.025, 0.03, 0.035, 0.04, 0.045, 0.05, 0.055]
AT_THE_MONEY = {"forward": 100, "strike": 100, "expiry": 1, "side": "call", "vol_type": "normal"}


def smile(client, **body):
    return client.post("/v1/sabr/smile", json={"model": "hagan", "strikes": STRIKES} | body)


def test_hagan_vols_match_quantlib_and_prices_keep_parity(client):
    reply = ok(smile(client, **HAGAN))
    expected = [QuantLib.sabrVolatility(k, 0.04, 5, 0.045, 0.5, 0.35, -0.2) for k in STRIKES]
    assert reply["lognormal_vols"] == pytest.approx(expected, abs=1e-12)
    parity = [call - put for call, put in zip(reply["calls"], reply["puts"], strict=True)]
    assert parity == pytest.approx([0.04 - strike for strike in STRIKES], abs=1e-15)


def test_the_exact_formula_with_beta_one_and_no_vol_of_vol_is_black(client):
    body = {"forward": 0.04, "expiry": 5, "alpha": 0.2, "beta": 1, "nu": 0}
    reply = ok(smile(client, model="uncorrelated", **body))
    assert reply["lognormal_vols"] == pytest.approx([0.2] * len(STRIKES), abs=1e-8)


def test_a_strike_below_the_barrier_is_a_worthless_floor_with_a_warning(client):
    body = HAGAN | {"rho": 0, "strikes": [-0.0039]}
    reply = ok(smile(client, model="uncorrelated", **body))
    assert (reply["puts"], reply["lognormal_vols"]) == ([0], [None])
    assert "strike_below_shift" in [warning["code"] for warning in reply["warnings"]]


def test_converted_parameters_give_the_smile_back(client):
    (fit,) = ok(client.post("/v1/sabr/convert", json={"smiles": [HAGAN]}))["smiles"]
    parameters = {name: fit[name] for name in ("alpha", "beta", "nu", "shift")}
    converted = ok(smile(client, model="uncorrelated", forward=0.04, expiry=5, **parameters))
    original = ok(smile(client, **HAGAN))
    assert converted["normal_vols"] == pytest.approx(original["normal_vols"], abs=1e-4)
    assert fit["level"] == pytest.approx(fit["alpha"] * (0.04 + fit["shift"]) ** fit["beta"])


@pytest.mark.parametrize("beta_on_the_smile", [False, True])
def test_a_fit_recovers_the_parameters(client, beta_on_the_smile):
    vols = ok(smile(client, **HAGAN))["lognormal_vols"]
    quotes = {"forward": 0.04, "expiry": 5, "vol_type": "lognormal", "strikes": STRIKES}
    body = {"smiles": [quotes | {"vols": vols}]}
    (body["smiles"][0] if beta_on_the_smile else body)["beta"] = 0.5
    (fit,) = ok(client.post("/v1/sabr/fit", json=body))["smiles"]
    for name in ("alpha", "beta", "rho", "nu"):
        assert fit[name] == pytest.approx(HAGAN[name], abs=1e-5)


def test_one_smile_that_cannot_be_converted_spares_the_others(client):
    negative = HAGAN | {"beta": 0, "alpha": 0.01, "rho": -0.95, "nu": 1.5, "expiry": 20}
    body = {"smiles": [negative | {"expansion": "normal"}, HAGAN]}
    bad, good = ok(client.post("/v1/sabr/convert", json=body))["smiles"]
    assert "negative" in bad["error"]
    assert good["error"] is None


def test_implied_vol(client):
    reply = ok(client.post("/v1/sabr/implied-vol", json=AT_THE_MONEY | {"price": 1}))
    assert reply["vol"] == pytest.approx(math.sqrt(2 * math.pi), rel=1e-14)
    below = client.post("/v1/sabr/implied-vol", json=AT_THE_MONEY | {"strike": 90, "price": 1})
    assert "10" in refused(below)["/price"]


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"rho": 1}, "/rho"),
        ({"rho": None}, "/rho"),
        ({"model": "uncorrelated"}, "/rho"),
        ({"strikes": [0.03, "0.04"]}, "/strikes/1"),
    ],
)
def test_a_bad_smile_names_its_field(client, change, pointer):
    assert list(refused(smile(client, **HAGAN | change))) == [pointer]


def test_a_zero_quote_is_named_and_null_is_offered(client):
    quotes = {"forward": 0.04, "expiry": 5, "vol_type": "normal", "strike_offsets": [-0.01, 0]}
    reply = client.post("/v1/sabr/convert", json={"smiles": [HAGAN, quotes | {"vols": [0, 0.01]}]})
    assert "null" in refused(reply)["/smiles/1/vols/0"]
