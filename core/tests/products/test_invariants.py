"""Properties that every price has, on trades drawn at random."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core.tests.products.test_dated_cases import flat, modelled
from hypothesis import given, settings, strategies as st

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.market import market_from_dict
from sabrlmm.simulation import Simulation, simulate

OFFSETS = [-0.02, -0.01, 0.0, 0.01, 0.02]
EXPIRIES, TENORS, CAPS = (1, 2, 5, 10), (1, 2, 5, 10), (2, 5, 10)
PAIR = {"expiry": "2Y", "long_tenor": "10Y", "short_tenor": "2Y"}
CONVENTIONS = st.sampled_from([None, "USD-SOFR", "EUR-EURIBOR-6M", "EUR-ESTR", "GBP-SONIA"])
SIDES, STRIKES = st.sampled_from(["payer", "receiver"]), st.floats(0.025, 0.055)
COUPONS = st.sampled_from([
    p.FixedCoupon(rate=0.04),
    p.InverseFloatingCoupon(strike=0.08),
    p.CmsCoupon(tenor="5Y", cap=0.05),
    p.CmsSpreadCoupon(long_tenor="10Y", short_tenor="2Y", spread=0.04, floor=0.04),
    p.DigitalCoupon(index="cms5y", rate=0.06, upper=0.045),
])  # fmt: skip
FEW, few = Simulation(paths=512), settings(max_examples=20)


def swaption_vol(expiry, tenor, offset):
    return 0.0105 - 0.0001 * (expiry + tenor) + 0.04 * offset + 2 * offset**2


def cap_vol(maturity):
    return 0.009 + 0.0001 * maturity


@cache
def market(conventions):
    nodes = [
        {"expiry": f"{e}Y", "tenor": f"{t}Y", "vol_type": "normal", "strike_offsets": OFFSETS,
         "vols": [swaption_vol(e, t, x) for x in OFFSETS]}
        for e in EXPIRIES for t in TENORS
    ]  # fmt: skip
    period = "6M" if conventions == "EUR-EURIBOR-6M" else "3M"
    caps = [
        {
            "maturity": f"{m}Y",
            "period": period,
            "strike": 0.04,
            "vol_type": "normal",
            "vol": cap_vol(m),
        }
        for m in CAPS
    ]
    spread = PAIR | {"normal_vol": 0.004}
    return market_from_dict({
        "as_of": "2026-01-15", "conventions": conventions, "discount_curve": flat(0.04),
        "swaption_quotes": nodes, "cap_quotes": caps, "cms_spread_quotes": [spread],
    })  # fmt: skip


@cache
def model(conventions):
    return modelled(market(conventions))


def other(side):
    return "receiver" if side == "payer" else "payer"


@given(CONVENTIONS, *map(st.sampled_from, (EXPIRIES, TENORS, OFFSETS, CAPS)), SIDES)
def test_a_market_s_own_quotes_come_back(conventions, expiry, tenor, offset, maturity, side):
    on = market(conventions)
    # A quoted cap on a term rate leaves out the period that has fixed.
    start = "0D" if on.compounded else on.cap_quotes[0].period
    swaption, cap, spread = price(on, [
        p.Swaption(expiry=f"{expiry}Y", tenor=f"{tenor}Y", side=side, strike_offset=offset),
        p.CapFloor(start=start, maturity=f"{maturity}Y", side="cap", strike=0.04),
        p.CmsSpreadOption(**PAIR, side="call", strike_offset=0),
    ])  # fmt: skip
    expected = swaption_vol(expiry, tenor, offset), cap_vol(maturity), 0.004
    assert [each.normal_vol for each in (swaption, cap, spread)] == pytest.approx(
        expected, abs=1e-6
    )
    assert {w.code for r in (swaption, cap, spread) for w in r.warnings} <= {"no_lognormal_vol"}


ENDINGS = st.sampled_from([
    {},
    {"right": p.Right(action="cancel", first_date="2Y")},
    {"right": p.Right(action="enter", first_date="2Y", fee_rate=0.001)},
    {"target": p.Target(level=0.1)},
    {"knock_out": p.KnockOut(index="cms2y", upper=0.05)},
])  # fmt: skip


@few
@given(CONVENTIONS, COUPONS, ENDINGS, SIDES, st.sampled_from(["3M", "6M", "1Y"]))
def test_the_order_of_legs_changes_nothing(conventions, coupon, ending, side, period):
    span = {"start": "1Y", "maturity": "6Y"}
    # With no structured leg, a barrier must be told whose dates it follows.
    period = "1Y" if "knock_out" in ending and isinstance(coupon, p.FixedCoupon) else period
    legs = [
        p.Leg(**span, side=side, coupon=coupon),
        p.Leg(**span, side=other(side), period=period, coupon=p.FloatingCoupon()),
    ]
    first, second = (
        simulate(model(conventions), [p.MultiLegTrade(legs=each, **ending)], FEW).results[0]
        for each in (legs, legs[::-1])
    )
    assert first.pv == pytest.approx(second.pv, abs=1e-6)


@few
@given(CONVENTIONS, SIDES, STRIKES, COUPONS, st.sampled_from([1, "1Y", "2027-03-17"]))
def test_a_short_form_is_worth_its_legs(conventions, side, strike, coupon, start):
    span = {"start": start, "maturity": "2032-03-17" if start == "2027-03-17" else "6Y"}
    floating = p.Leg(**span, side=other(side), coupon=p.FloatingCoupon())
    caplets = p.FloatingCoupon(cap=strike, options_only=True)

    def against_floating(own):
        return p.MultiLegTrade(legs=[p.Leg(**span, side=side, coupon=own), floating])

    pairs = [
        (p.Swap(**span, side=side, strike=strike), against_floating(p.FixedCoupon(rate=strike))),
        (p.StructuredSwap(**span, side=side, coupon=coupon), against_floating(coupon)),
        (
            p.CapFloor(**span, side="cap", strike=strike),
            p.MultiLegTrade(legs=[p.Leg(**span, side="receiver", coupon=caplets)]),
        ),
    ]
    for source in (market(conventions), model(conventions)):
        for short, long in (price(source, pair) for pair in pairs):
            assert short.pv == pytest.approx(long.pv, abs=1e-7)
            codes = [
                {w.code for w in each.warnings} - {"no_lognormal_vol"} for each in (short, long)
            ]
            assert codes[0] == codes[1]


@few
@given(CONVENTIONS, st.sampled_from(["cms2y", "cms10y", "cms10y - cms2y"]), st.integers(1, 9))
def test_a_digital_falls_with_its_strike(conventions, index, year):
    strikes = np.linspace(-0.012, 0.012, 25) if "-" in index else np.linspace(0.005, 0.08, 31)
    span = {"side": "receiver", "start": f"{year}Y", "maturity": f"{year + 1}Y"}
    digitals = [
        p.MultiLegTrade(legs=[p.Leg(**span, coupon=p.DigitalCoupon(index=index, rate=1, lower=k))])
        for k in strikes
    ]
    for source in (market(conventions), model(conventions)):
        values = np.array([each.pv for each in price(source, digitals)])
        assert (np.diff(values) < 0).all()
        assert 0 <= values[-1] < values[0] < 1


@few
@given(CONVENTIONS, COUPONS, STRIKES, st.integers(1, 4), st.sampled_from(["ACT/360", "30/360"]))
def test_a_formula_agrees_with_its_simulation(conventions, coupon, strike, year, day_count):
    span = {"start": f"{year + 1}Y", "maturity": f"{year + 4}Y"}
    fixed = p.Leg(**span, side="payer", day_count=day_count, coupon=p.FixedCoupon(rate=strike))
    legs = [fixed, p.Leg(**span, side="receiver", coupon=p.FloatingCoupon())]
    right = p.Right(action="enter", dates=[f"{year}Y"])
    arrears = p.FloatingCoupon(rate="term", fixing="arrears", floor=strike)
    trades = [
        p.MultiLegTrade(legs=legs, right=right),
        p.MultiLegTrade(legs=legs, right=replace(right, settlement="par_yield")),
        p.CapFloor(**span, side="floor", strike=strike),
        p.MultiLegTrade(legs=[replace(fixed, coupon=coupon)]),
        *[p.MultiLegTrade(legs=[replace(fixed, coupon=arrears)])]
        * (conventions in (None, "EUR-EURIBOR-6M")),
    ]
    results = simulate(model(conventions), trades, Simulation(paths=8192)).results
    for formula, result in zip(price(model(conventions), trades), results, strict=True):
        # A model from parameters has no corrections, which leaves up to a basis point of notional.
        assert formula.pv == pytest.approx(result.pv, abs=1e-4 + 4 * result.std_error)
