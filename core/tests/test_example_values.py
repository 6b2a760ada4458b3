"""Each request of examples/requests, against a value that is found without the library's pricers.

The models have given parameters, on the demo's curve, so that no value depends on a calibration.

    zero_bond, swap                the curve's discount factors
    cap_floor, collared_floater    Black's formula, on a model of shifted lognormal rates
    all the others                 `plain_simulation.py`, whose values are in data/

api_tests/test_manual.py runs the same requests on the demo's calibrated model. There it checks the
prices that the market's quotes give too, and the Greeks of risk.json against its scenarios.
"""

import json
import math

import numpy as np
import pytest
from core.tests import plain_simulation as plain
from core.tests.plain_simulation import NOTIONAL, SHIFT, discount
from scipy.stats import norm

from sabrlmm.files.trades.terms import trade_from
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Simulation, simulate

TRADES = {
    path.stem: json.loads(path.read_text())["trades"][0]
    for path in sorted((plain.ROOT / "examples/requests").glob("*.json"))
}
RECORDED = json.loads(plain.VALUES_FILE.read_text())
MARKET = market_from_dict(plain.MARKET)
SETTINGS = Simulation(paths=2**15, seed=1)
STANDARD_ERRORS = 4
# Steps in time bias both simulations. This is allowed for each year of coupons: 0.1 bp.
STEP_BIAS = 1e-5 * NOTIONAL
# No exercise rule is perfect, and the plain simulation's is the cruder. This is allowed: 4 bp.
RULE_BIAS = 4e-4 * NOTIONAL
BLACK_VOL = 0.13


def assert_agree(result, pv, std_error=0.0, bias=0.0):
    allowed = STANDARD_ERRORS * math.hypot(result.std_error, std_error) + bias
    assert result.pv == pytest.approx(pv, abs=allowed)


def test_each_request_has_a_value():
    closed_forms = {"zero_bond", "swap", "cap_floor", "collared_floater"}
    assert TRADES.keys() == RECORDED.keys() | closed_forms | {"risk"}
    assert TRADES["risk"] == TRADES["bermudan_swaption"]


@pytest.fixture(scope="module")
def results():
    model = build_model(MARKET, Grid.regular(plain.RATES), shift=SHIFT, **plain.PARAMETERS)
    names = ["zero_bond", "swap", *RECORDED]
    found = simulate(model, [trade_from(TRADES[name]) for name in names], SETTINGS).results
    return dict(zip(names, found, strict=True))


def test_the_bond_and_the_swap_are_worth_what_the_curve_says(results):
    bonds = discount(np.arange(1, 11))
    assert_agree(results["zero_bond"], NOTIONAL * bonds[-1], bias=STEP_BIAS)
    assert_agree(results["swap"], NOTIONAL * (1 - bonds[-1] - 0.04 * bonds.sum()), bias=0.01)


@pytest.mark.parametrize("name", RECORDED)
def test_the_plain_simulation_agrees(results, name):
    result, recorded = results[name], RECORDED[name]
    years = {"cms_option": 1, "cms_spread_option": 1, "callable_fixed_note": 5}.get(name, 10)
    bias = years * STEP_BIAS
    if unexercised := recorded.get("unexercised"):
        if "bermudan" not in name:  # whose `underlying` is the swap that it may enter
            assert_agree(result.underlying, **unexercised, bias=bias)
        bias += RULE_BIAS
    assert_agree(result, recorded["pv"], recorded["std_error"], bias)


def forwards(period, years):
    """Each period's start, its forward rate, and the value of a rate of 1 over it."""
    times = np.arange(0, years + period / 2, period)
    bonds = discount(times)
    return times[:-1], (bonds[:-1] / bonds[1:] - 1) / period, period * bonds[1:]


def on_lognormal_rates(name, period, years):
    """Each rate plus the shift has a lognormal vol of BLACK_VOL."""
    vols = BLACK_VOL * (forwards(period, years)[1] + SHIFT)
    terms = {"vol": vols, "skew": 1, "vol_of_vol": 0, "correlation_decay": 0.05}
    model = build_model(MARKET, Grid.regular(years, period), shift=SHIFT, **terms)
    return simulate(model, [trade_from(TRADES[name])], SETTINGS).results[0]


def black_calls(rates, strike, years_of_variance):
    deviation = BLACK_VOL * np.sqrt(np.maximum(years_of_variance, 1e-12))
    upper = np.log((rates + SHIFT) / (strike + SHIFT)) / deviation + deviation / 2
    return (rates + SHIFT) * norm.cdf(upper) - (strike + SHIFT) * norm.cdf(upper - deviation)


def test_the_cap_is_a_strip_of_black_caplets():
    starts, rates, weights = forwards(0.25, 5)
    # A compounded rate goes on moving through its period, which adds a third of that in variance.
    pv = NOTIONAL * weights @ black_calls(rates, 0.045, starts + 0.25 / 3)
    assert_agree(on_lognormal_rates("cap_floor", 0.25, 5), pv, bias=5 * STEP_BIAS)


def test_the_collared_floater_is_a_spread_of_black_caplets_less_its_funding():
    starts, rates, weights = forwards(1, 4)
    # The rate + 0.2%, from 2% to 6%, is 2% + a call at 1.8% - a call at 5.8%.
    coupons = 0.02 + black_calls(rates, 0.018, starts) - black_calls(rates, 0.058, starts)
    pv = NOTIONAL * np.array([1, 0.75, 0.5, 0.25]) * weights @ (coupons - rates)
    assert_agree(on_lognormal_rates("collared_floater", 1, 4), pv, bias=4 * STEP_BIAS)
