"""Rights that act between coupon dates or on any day, and coupons that wait for the trade's end."""

import datetime
import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from core.tests.products.gaussian import VOL, ho_lee
from core.tests.products.test_dated_cases import modelled, nightly, sofr

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.market import Curve, Market
from sabrlmm.model import Grid, build_model
from sabrlmm.products.resolve import after_exercise
from sabrlmm.simulation import Exposure, Simulation, simulate

TODAY, FEW = "2026-01-15", Simulation(paths=4096)
BOND = p.Leg(
    side="receiver",
    start="2025-11-15",
    maturity="2029-05-15",
    period="6M",
    day_count="30/360",
    roll="unadjusted",
    payment_roll="unadjusted",
    coupon=p.FixedCoupon(rate=0.1),
    principal="repaid",
)
CALL = p.Right(action="cancel", holder="counterparty", dates=["2026-07-15"])


def discount(day):
    return math.exp(
        -0.04 * (datetime.date.fromisoformat(day) - datetime.date(2026, 1, 15)).days / 365
    )


def still(market, years=8):
    return build_model(
        market, Grid.regular(years), vol=0, skew=1, vol_of_vol=0, correlation_decay=0
    )


def simulated(model, trade, settings=FEW, **options):
    return simulate(model, [trade], settings, **options).results[0]


def test_a_note_that_is_called_between_coupons_pays_its_price_and_what_has_accrued():
    trade = p.MultiLegTrade(legs=[BOND], right=replace(CALL, price=1.03))
    result = simulated(still(sofr(TODAY)), trade)
    assert result.pv == pytest.approx(
        0.05 * discount("2026-05-15") + (1.03 + 0.1 / 6) * discount("2026-07-15")
    )
    assert not result.warnings
    waiting = replace(trade, right=replace(trade.right, mid_period="next"))
    assert simulated(still(sofr(TODAY)), waiting).pv == pytest.approx(
        0.05 * discount("2026-05-15") + 1.08 * discount("2026-11-15")
    )


@pytest.mark.parametrize(
    ("terms", "coupons", "at_the_call"),
    [
        ({"deferred": True}, 0.0, 1.05 + 0.1 / 6),
        ({"coupon": p.ZeroCoupon(rate=0.1)}, 0.0, 1.1 ** (2 / 3)),
        ({"coupon": p.FormulaCoupon(formula="previous + 10%")}, 0.05, 1 + 0.2 / 6),
        ({"notional": [1, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1]}, 0.45, 0.6 * (1 + 0.1 / 6)),
    ],
)
def test_what_a_leg_has_built_up_is_paid_as_it_is_called(terms, coupons, at_the_call):
    trade = p.MultiLegTrade(legs=[replace(BOND, **terms)], right=CALL)
    expected = coupons * discount("2026-05-15") + at_the_call * discount("2026-07-15")
    assert simulated(still(sofr(TODAY)), trade).pv == pytest.approx(expected)
    called = after_exercise(own := trade.spelled(sofr(TODAY)), own.option.exercises[0], sofr(TODAY))
    assert price(sofr(TODAY), [called])[0].pv in (None, pytest.approx(expected))


@pytest.mark.parametrize(
    ("ending", "amount", "day"),
    [
        ({}, 1.35, "2029-05-15"),
        ({"target": p.Target(level=0.12)}, 1.12, "2027-05-15"),
        (
            {"knock_out": p.KnockOut(index="cms2y", upper=0.01, start="2026-11-15")},
            1.1,
            "2026-11-15",
        ),
    ],
)
def test_deferred_coupons_are_paid_however_the_trade_ends(ending, amount, day):
    trade = p.MultiLegTrade(legs=[replace(BOND, deferred=True)], **ending)
    assert simulated(still(sofr(TODAY)), trade).pv == pytest.approx(amount * discount(day))


@pytest.mark.parametrize("notice", [0, "5BD"])
def test_to_call_a_floater_at_par_on_any_day_is_worth_nothing(notice):
    """Were the nights gone by read at their forwards, the issuer would gain by choosing."""
    model = modelled(sofr(TODAY, fixings=nightly("2025-11-01", "2026-01-14", 0.05)))
    leg = p.Leg(
        side="receiver",
        start="2025-11-17",
        maturity="2027-11-17",
        period="1Y",
        coupon=p.FloatingCoupon(),
        principal="repaid",
    )
    call = p.Right(
        action="cancel", holder="counterparty", first_date="2026-02-02", period="1D", notice=notice
    )
    assert simulated(model, p.MultiLegTrade(legs=[leg], right=call)).option.pv == pytest.approx(
        0, abs=5e-5
    )


def test_a_bond_that_is_callable_on_any_day_is_within_a_basis_point_of_quantlib_s_tree():
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2026)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
    dates = ql.Schedule([ql.Date(15, 11, 2025) + ql.Period(6 * k, ql.Months) for k in range(8)])
    days = ql.UnitedStates(ql.UnitedStates.SOFR).businessDayList(
        ql.Date(15, 4, 2026), ql.Date(1, 5, 2029)
    )
    calls = [
        ql.Callability(ql.BondPrice(100, ql.BondPrice.Clean), ql.Callability.Call, x) for x in days
    ]
    bond = ql.CallableFixedRateBond(
        0,
        100,
        dates,
        [0.045],
        ql.Thirty360(ql.Thirty360.BondBasis),
        ql.Unadjusted,
        100,
        dates[0],
        calls,
    )
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(curve, 1e-4, VOL), 1000))
    trade = p.MultiLegTrade(
        legs=[replace(BOND, coupon=p.FixedCoupon(rate=0.045))],
        right=replace(CALL, dates=None, first_date="2026-04-15", period="1D"),
    )
    result = simulated(ho_lee(sofr(TODAY), 4), trade, Simulation(paths=16384))
    assert result.pv == pytest.approx(bond.NPV() / 100, abs=1e-4)


def test_an_american_swaption_is_the_limit_of_bermudans():
    terms = {
        "first_exercise": "2026-04-15",
        "maturity": "2029-04-17",
        "side": "payer",
        "strike": 0.04,
    }
    trades = [p.BermudanSwaption(**terms, exercise_period=x) for x in ("6M", "1M", "1D")]
    half_yearly, monthly, daily = simulate(
        modelled(sofr(TODAY)), trades, Simulation(paths=16384)
    ).results
    assert half_yearly.pv < monthly.pv < daily.pv < monthly.pv + (monthly.pv - half_yearly.pv) / 2
    assert str(daily.exercise_probabilities[0].date) == "2026-04-15"


def test_a_structured_note_is_the_general_trade_with_the_same_terms():
    later = [p.CouponChange(start="1Y", coupon=p.CmsCoupon(tenor="2Y"))]
    terms = {
        "side": "receiver",
        "start": "0D",
        "maturity": "3Y",
        "period": "6M",
        "day_count": "30/360",
    }
    terms |= {"coupon": p.FixedCoupon(rate=0.06), "later_coupons": later}
    call = p.CallRight(party="payer", first_call="1Y", period="1D")
    short = p.StructuredSwap(**terms, form="note", call=call, discount_spread=0.01)
    long = p.MultiLegTrade(
        legs=[p.Leg(**terms, principal="repaid", payment_lag=2)],
        right=replace(CALL, dates=None, first_date="1Y", period="1D"),
        discount_spread=0.01,
    )
    first, second = simulate(modelled(sofr(TODAY)), [short, long], Simulation(paths=512)).results
    assert first.pv == pytest.approx(second.pv)


@pytest.mark.parametrize("deferred", [False, True])
def test_a_swap_that_can_stop_on_any_day_has_a_theta_and_an_exposure(deferred):
    fixed = replace(
        BOND, start="2026-01-20", maturity="2028-01-20", principal="none", deferred=deferred
    )
    fixed = replace(fixed, coupon=p.FixedCoupon(rate=0.04))
    floating = replace(fixed, side="payer", period="3M", coupon=p.FloatingCoupon(), day_count=None)
    call = p.Right(action="cancel", first_date="2026-07-20", period="1M", mid_period="accrued")
    trade, exposure = (
        p.MultiLegTrade(legs=[fixed, floating], right=call),
        Exposure(times=[0.1, 1.1]),
    )
    whole = simulate(modelled(sofr(TODAY)), [trade], FEW, greeks=["theta"], exposure=exposure)
    (result,), first = whole.results, whole.exposure.profile[0]
    assert first.positive + first.negative == pytest.approx(result.pv, abs=1e-4)
    assert -result.option.pv / 100 < result.greeks.theta.value < 0


def test_a_right_names_the_mid_period_that_it_can_have():
    with pytest.raises(InputError, match=r"mid_period: .* use stub"):
        replace(CALL, action="enter", mid_period="accrued")


# Hull, Options, Futures, and Other Derivatives: caplets on a notional of 100, and their rates'
# vols.
VOLS = [0.155, 0.2064, 0.1721, 0.1722, 0.1525, 0.1415, 0.1298, 0.1381, 0.136, 0.134]
STICKY = [0.196, 0.336, 0.412, 0.458, 0.484, 0.498, 0.502, 0.501, 0.497, 0.488]
# The book prints the sixth as 0.189, which is out of line with its neighbours.
RATCHET = [0.196, 0.207, 0.201, 0.194, 0.187, 0.180, 0.172, 0.167, 0.160, 0.153]


def test_hull_s_ratchet_and_sticky_caplets():
    rate = math.expm1(0.05)
    vols = [[rate * VOLS[max(k - period - 1, 0)] for k in range(11)] for period in range(11)]
    market = Market(discount_curve=Curve.flat(0.05))
    model = build_model(
        market, Grid.regular(11), vol=vols, skew=1, vol_of_vol=0, correlation_decay=0
    )

    def caplets(formula):
        coupon = p.FormulaCoupon(formula=formula, first_previous=rate)
        leg = p.Leg(side="receiver", notional=100, start=1, maturity=11, period=1, coupon=coupon)
        return [
            x.pv for x in simulated(model, p.MultiLegTrade(legs=[leg]), Simulation()).cash_flows
        ]

    assert caplets("max(term - previous(term) - 25bp, 0)") == pytest.approx(RATCHET, abs=0.002)
    whole, capped = caplets("term"), caplets("min(term, previous + 25bp)")
    assert [a - b for a, b in zip(whole, capped, strict=True)] == pytest.approx(STICKY, abs=0.003)


def test_a_user_s_coupon_that_needs_plain_arrays_can_be_called():
    class BestOf(p.Coupon):
        def indices(self, period):
            return [p.SwapIndex(tenor=tenor, time=period.advance) for tenor in (1, 3)]

        def pays(self, period, fixings, previous):
            return np.stack(fixings).max(axis=0)

    call, terms = p.CallRight(party="payer", first_call=1), {"start": 0.5, "maturity": 4.5}
    own, spelled = (
        simulated(
            modelled(sofr(TODAY)), p.StructuredSwap(**terms, side="receiver", coupon=x, call=call)
        )
        for x in (BestOf(), p.FormulaCoupon(formula="max(cms1y, cms3y)"))
    )
    assert own.pv == pytest.approx(spelled.pv, abs=1e-4)
