import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given, strategies as st
from scipy.integrate import quad

from sabrlmm.errors import InputError
from sabrlmm.options import convert_vol, implied_vol, option_price

SIDES = {"call": ql.Option.Call, "put": ql.Option.Put}
TYPES = ["normal", "lognormal"]


@pytest.mark.parametrize("side", SIDES)
def test_prices_match_quantlib(side):
    strikes = np.array([-0.005, 0.01, 0.03, 0.031, 0.08])
    terms = {"forward": 0.03, "strike": strikes, "expiry": 4.0, "side": side}
    normal = [ql.bachelierBlackFormula(SIDES[side], k, 0.03, 0.02) for k in strikes]
    black = [ql.blackFormula(SIDES[side], k, 0.03, 0.6, 1.0, 0.01) for k in strikes]
    assert option_price(**terms, vol=0.01, vol_type="normal") == pytest.approx(normal, rel=1e-11)
    prices = option_price(**terms, vol=0.3, vol_type="lognormal", shift=0.01)
    assert prices == pytest.approx(black, rel=1e-11)


@pytest.mark.parametrize(("strike", "vol"), [(1.5, 0.02), (1.001, 1e-4), (1e4, 0.4), (3.0, 9.0)])
def test_black_in_the_far_tail_is_the_integral_of_its_vega(strike, vol):
    def vega(s):
        return np.exp(-0.5 * (np.log(strike) / s - s / 2) ** 2) / np.sqrt(2 * np.pi)

    expected = quad(vega, 0, vol, epsabs=0, epsrel=1e-12, points=[0.9 * vol])[0]
    price = option_price(
        forward=1, strike=strike, expiry=1, vol=vol, side="call", vol_type="lognormal"
    )
    assert price == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("vol_type", TYPES)
def test_implied_vol_inverts_out_to_thirty_deviations(vol_type):
    deviations = np.concatenate(([0.0], np.geomspace(1e-10, 30, 120)))[:, None]
    vols = np.geomspace(1e-4, 4, 25)
    strikes = np.exp(deviations * vols) if vol_type == "lognormal" else 1 + deviations * vols
    terms = {"forward": 1.0, "strike": strikes, "expiry": 1, "side": "call", "vol_type": vol_type}
    found = implied_vol(**terms, price=option_price(**terms, vol=vols))
    assert np.abs(found / vols - 1).max() < 1e-12


@given(st.floats(-0.9, 5), st.floats(1e-3, 1), st.floats(0, 20))
def test_vols_convert_and_back_even_where_the_price_underflows(moneyness, vol, expiry):
    terms = 0.02, 0.03 * (1 + moneyness) - 0.01, expiry
    normal = convert_vol(*terms, vol, to="normal", shift=0.01)
    assert convert_vol(*terms, normal, to="lognormal", shift=0.01) == pytest.approx(vol, rel=1e-9)


def test_the_normal_vol_of_a_unit_atm_price():
    vol = implied_vol(forward=100, strike=100, expiry=1, price=1, side="call", vol_type="normal")
    assert vol == pytest.approx(2.5066282746310002, rel=1e-15)


@pytest.mark.parametrize("vol_type", TYPES)
@pytest.mark.parametrize("price", [0.02, 0.03 - 0.01, np.nextafter(0.03 - 0.01, 0)])
def test_a_price_at_intrinsic_value_has_no_vol(vol_type, price):
    terms = {"forward": 0.03, "strike": 0.01, "expiry": 1, "side": "call", "vol_type": vol_type}
    assert implied_vol(**terms, price=price) == 0


@pytest.mark.parametrize(
    ("change", "field", "message"),
    [
        ({"price": 0.019}, "price", "at least 0.02 and below 0.03"),
        ({"price": 0.03}, "price", "at least 0.02 and below 0.03"),
        ({"price": -1e-3, "side": "put", "vol_type": "normal"}, "price", "at least 0$"),
        ({"expiry": 0}, "price", "intrinsic value, 0.02"),
        ({"strike": -0.0039}, "strike", "shift above 0.0039"),
        ({"forward": np.nan}, "forward", "finite"),
        ({"side": "payer"}, "side", "call"),
    ],
)
def test_refusals_name_the_field_and_the_bounds(change, field, message):
    terms = {"forward": 0.03, "strike": 0.01, "expiry": 1, "side": "call", "price": 0.021}
    with pytest.raises(InputError, match=message) as raised:
        implied_vol(**{**terms, "vol_type": "lognormal", **change})
    assert raised.value.field == (field,)


@pytest.mark.parametrize("vol_type", TYPES)
def test_limits_are_continuous(vol_type):
    terms = {"forward": 0.03, "side": "call", "vol_type": vol_type}
    strikes = np.array([0.02, 0.03, 0.04])
    for expiry, vol in ((0, 0.2), (1, 0), (1, 1e-200), (1e-300, 0.2)):
        prices = option_price(**terms, strike=strikes, expiry=expiry, vol=vol)
        assert prices == pytest.approx([0.01, 0, 0], abs=1e-17)
    near = option_price(**terms, strike=[0.03 - 1e-12, 0.03, 0.03 + 1e-12], expiry=1, vol=0.01)
    assert np.diff(near) == pytest.approx([-0.5e-12, -0.5e-12], rel=0.01, abs=0)
