"""Prices from the market of trades that no quote is on, and the warnings that they carry."""

import math
from dataclasses import replace

import numpy as np
import pytest

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid, build_model
from sabrlmm.sabr import HaganSabr, UncorrelatedSabr, convert_smiles
from sabrlmm.simulation import simulate

OFFSETS = [-0.02, -0.01, -0.005, 0.0, 0.005, 0.01, 0.02]
HAGAN = {"alpha": 0.05, "beta": 0.5, "rho": -0.3, "nu": 0.4}


def market(vol=lambda t, x: 0.01, expiries=(1, 2, 5, 10), tenors=(1, 2, 4, 8, 20), **terms):
    nodes = [
        {"expiry": f"{e}Y", "tenor": f"{t}Y", "vol_type": "normal", "strike_offsets": OFFSETS,
         "vols": [vol(t, x) for x in OFFSETS]}
        for e in expiries for t in tenors
    ]  # fmt: skip
    curve = {"times": [40], "zero_rates": [math.log(1.04)]}
    return market_from_dict({"discount_curve": curve, "swaption_quotes": nodes} | terms)


def option(expiry, start, maturity, strike=0.04, day_count=None, **right):
    span, coupon = {"start": start, "maturity": maturity}, p.FixedCoupon(rate=strike)
    fixed = p.Leg(**span, side="payer", day_count=day_count, coupon=coupon)
    legs = [fixed, p.Leg(**span, side="receiver", coupon=p.FloatingCoupon())]
    return p.MultiLegTrade(legs=legs, right=p.Right(action="enter", dates=[expiry], **right))


def codes(result):
    return {each.code for each in result.warnings} - {"no_lognormal_vol"}


@pytest.fixture(scope="module")
def fitted():
    quote = {"expiry": 1, "long_tenor": 8, "short_tenor": 4, "correlation": 0.98}
    on = market(lambda t, x: 0.0115 - 0.0003 * t + 0.03 * x + 1.5 * x * x, (1, 2), (1, 2, 4, 8))
    spread = market_from_dict(
        {"discount_curve": {"times": [1], "zero_rates": [0]}, "cms_spread_quotes": [quote]}
    )
    return calibrate(replace(on, cms_spread_quotes=spread.cms_spread_quotes), Grid.regular(10))


def test_a_rate_that_is_paid_late_is_expected_to_be_lower():
    on = market(as_of="2026-01-15", conventions="EUR-EURIBOR-6M")
    coupon = p.FloatingCoupon(index="EURIBOR-6M", projection="tenor")
    on_time, late = (
        price(
            on,
            [
                p.MultiLegTrade(
                    legs=[p.Leg(side="receiver", dates=["2036-01-17", end], coupon=coupon)]
                )
            ],
            flows=True,
        )[0]
        .flows[0]
        .rate
        for end in ("2036-07-17", "2037-01-19")
    )
    delay = 186 / 360
    assert late - on_time == pytest.approx(-(0.01**2) * 10 * delay / (1 + delay * on_time), rel=0.1)


def test_the_same_flows_on_another_day_count_have_the_same_price():
    on = market(
        lambda t, x: 0.01 + 0.05 * x + 2 * x * x, as_of="2026-01-15", conventions="USD-SOFR"
    )
    dates = "2028-01-18", "2028-01-20", "2032-01-20"
    usual, other = price(on, [option(*dates, 0.046), option(*dates, 0.046 * 365 / 360, "ACT/365F")])
    assert other.pv == pytest.approx(usual.pv, rel=1e-6)


@pytest.mark.parametrize("edge", [-0.02, 0.02])
def test_a_smile_has_no_kink_at_its_last_quoted_strike(edge):
    on = market(expiries=(), swaption_sabr=[HAGAN | {"expiry": 5, "tenor": 5}])
    offsets = edge + np.linspace(-0.001, 0.001, 21)
    trades = [p.Swaption(expiry=5, tenor=5, side="payer", strike_offset=x) for x in offsets]
    butterflies = np.diff([each.pv for each in price(on, trades)], 2)
    assert butterflies == pytest.approx(np.full(19, butterflies.mean()), rel=0.25)


def test_a_node_with_a_beta_of_0_may_have_a_negative_forward():
    node = {"expiry": 1, "tenor": 2, "alpha": 0.0025, "beta": 0, "rho": 0.2, "nu": 0.3}
    on = market(
        expiries=(), swaption_sabr=[node], discount_curve={"times": [9], "zero_rates": [-0.006]}
    )
    (result,) = price(on, [p.Swaption(expiry=1, tenor=2, side="payer", strike_offset=0)])
    assert result.normal_vol == pytest.approx(
        0.0025 * (1 + (2 - 3 * 0.2**2) * 0.3**2 / 24), abs=1e-7
    )


@pytest.mark.parametrize(
    "trade",
    [option(1, 5, 9), option(2, 2, 10, 0.05, settlement="par_yield")],
    ids=["mid-curve", "cash"],
)
def test_the_market_s_price_is_the_fitted_model_s(fitted, trade):
    (from_quotes,), (simulated,) = price(fitted.market, [trade]), simulate(fitted, [trade]).results
    assert from_quotes.pv == pytest.approx(simulated.pv, rel=0.015)


def test_a_price_that_rests_on_a_guessed_correlation_says_so_by_any_route():
    on = market(expiries=(1, 2), tenors=(1, 2, 4, 8))
    model, trade = calibrate(on, Grid.regular(10)), option(1, 5, 9)
    for result in (*price(on, [trade]), *price(model, [trade]), *simulate(model, [trade]).results):
        assert codes(result) == {"default_correlation"}
    assert codes(price(model, [option(1, 1, 9)])[0]) == set()


def test_a_slipped_quote_gives_way_to_its_neighbours():
    clean = market(lambda t, x: 0.01 + 3 * x * x)
    nodes = list(clean.swaption_quotes)
    nodes[7] = replace(nodes[7], vols=[0.0137 if x == 0 else 0.01 + 3 * x * x for x in OFFSETS])
    trade = p.Swaption(expiry=2, tenor=4, side="payer", strike_offset=0)
    (result,) = price(replace(clean, swaption_quotes=nodes), [trade])
    assert (result.normal_vol, codes(result)) == (pytest.approx(0.01, abs=2e-5), {"slipped_quote"})


def test_a_model_s_parameters_alone_give_its_prices(fitted):
    again = build_model(fitted.market, fitted.grid, **vars(fitted.parameters))
    trades = [
        p.CapFloor(start=1, maturity=9, side="floor", strike=0.01),
        p.CmsSpreadOption(expiry=2, long_tenor=8, short_tenor=2, side="call", strike=0),
    ]
    assert [r.pv for r in price(again, trades)] == pytest.approx(
        [r.pv for r in price(fitted, trades)], rel=1e-9
    )


def test_a_converted_smile_keeps_its_own_floor():
    hagan = HaganSabr(forward=0.04, expiry=5, alpha=0.037, beta=0.5, rho=-0.2, nu=0.35, shift=0.03)
    (fit,) = convert_smiles([hagan])
    terms = {name: getattr(fit, name) for name in ("level", "beta", "nu", "shift")}
    converted = UncorrelatedSabr(forward=0.04, expiry=5, **terms)
    assert converted.normal_vols(0.005) == pytest.approx(hagan.normal_vols(0.005), abs=3e-4)


def test_a_steep_smile_is_finite_on_its_floor():
    smile = UncorrelatedSabr(forward=0.043, expiry=0.08, level=0.0054, beta=-12, nu=1.1, shift=0.04)
    assert smile.time_values(-0.04 + 10.0 ** -np.arange(5, 18)) == pytest.approx(0, abs=1e-9)
