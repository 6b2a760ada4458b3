"""What a trade means when it leaves a term out, against QuantLib or a value worked out by hand."""

import datetime
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from core.tests.products.test_dated_cases import (
    SIZE,
    coupons,
    flat,
    market,
    modelled,
    nightly,
    sofr,
)

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.market import market_from_dict
from sabrlmm.products.coupons import range_accrual
from sabrlmm.simulation import Simulation, simulate

TODAY, FEW = "2026-01-15", Simulation(paths=4096)


def pv(source, trade):
    return price(source, [trade])[0].pv


def simulated(model, trade):
    return simulate(model, [trade], FEW).results[0].pv


def fixed_leg(**terms):
    usual = {"side": "receiver", "notional": SIZE, "roll": "unadjusted", "payment_lag": 0}
    return p.MultiLegTrade(legs=[p.Leg(**usual | terms, coupon=p.FixedCoupon(rate=0.05))])


def par_curve(*quotes, conventions="USD-SOFR", **more):
    body = {"as_of": TODAY, "conventions": conventions, "discount_curve": {"quotes": quotes}}
    return market_from_dict(body | more)


def ois(maturity, rate, **terms):
    return {"type": "ois", "maturity": maturity, "rate": rate, **terms}


def test_a_trade_past_a_short_curve_is_refused_unless_the_market_allows_it():
    swap = p.Swap(start="0D", maturity="30Y", side="payer", strike=0.04)
    with pytest.raises(InputError, match=r"maturity: this runs to 30.*extrapolate_curves"):
        pv(par_curve(ois("2Y", 0.04)), swap)
    (result,) = price(par_curve(ois("2Y", 0.04), extrapolate_curves=True), [swap])
    assert result.forward == pytest.approx(0.04, abs=1e-5)
    assert [each.code for each in result.warnings] == ["curve_extrapolated"]


@pytest.mark.parametrize("on", [sofr(), market()], ids=["USD", "EUR"])
def test_a_start_of_0_beside_a_label_is_the_spot_date(on):
    trade = p.StructuredSwap(start=0, maturity="5Y", side="payer", coupon=p.FixedCoupon(rate=0.05))
    assert len(coupons(on, trade)) == 5
    assert pv(on, trade) == pv(on, replace(trade, start="0D"))


def test_euribor_funding_is_paid_each_half_year():
    fixings = [{"date": "2025-01-30", "rate": 0.035}, {"date": "2025-07-31", "rate": 0.021}]
    on = market(TODAY, rate=0.025, forward_curve=flat(0.028), fixings=fixings)
    terms = {"start": "2025-02-03", "maturity": "2030-02-03", "side": "receiver"}
    trade = p.StructuredSwap(**terms, coupon=p.FixedCoupon(rate=0.03))
    assert len(coupons(on, trade, leg=1)) == 9
    assert pv(on, trade) == pytest.approx(pv(on, p.Swap(**terms, strike=0.03)), abs=1e-12)


def test_a_quoted_sofr_cap_is_quarterly_and_compounded():
    quote = {"maturity": "1Y", "period": "3M", "strike": 0.04, "vol_type": "normal", "vol": 0.007}
    on = sofr(TODAY, cap_quotes=[quote])
    cap = p.CapFloor(start="0D", maturity="1Y", side="cap", strike=0.04)
    today = ql.Date(15, 1, 2026)
    calendar = ql.UnitedStates(ql.UnitedStates.SOFR)
    days = [calendar.adjust(ql.Date(20, 1, 2026) + ql.Period(3 * k, ql.Months)) for k in range(5)]
    expected = 0.0
    for start, end in pairwise(days):
        accrual = (end - start) / 360
        forward = math.expm1(0.04 * (end - start) / 365) / accrual
        fixed, paid = ((calendar.advance(end, k, ql.Days) - today) / 365 for k in (-1, 2))
        option = ql.bachelierBlackFormula(ql.Option.Call, 0.04, forward, 0.007 * fixed**0.5)
        expected += accrual * math.exp(-0.04 * paid) * option
    assert pv(on, cap) == pytest.approx(expected, rel=1e-6)


def test_a_range_counts_every_past_day():
    history = [
        *nightly("2025-10-01", "2025-12-04", 0.045),
        *nightly("2025-12-05", "2026-01-14", 0.039),
    ]
    coupon = p.RangeAccrualCoupon(rate=0.08, index="sofr", upper=0.0425)
    leg = p.Leg(
        side="receiver", start="2025-10-22", maturity="2026-01-22", period="3M", coupon=coupon
    )
    model = modelled(sofr(TODAY, rate=0.039, fixings=history))
    expected = 0.08 * 48 / 360 * math.exp(-0.039 * 11 / 365)
    assert simulated(model, p.MultiLegTrade(legs=[leg])) == pytest.approx(expected, abs=1e-5)


def test_a_target_that_fixings_have_all_but_met_ends_the_note():
    model = modelled(sofr(TODAY, rate=0.039, fixings=nightly("2025-01-02", "2026-01-14", 0.039)))
    note = p.StructuredSwap(
        start="2025-01-22", maturity="2035-01-22", side="receiver", form="note",
        coupon=p.FormulaCoupon(formula="g * sofr", parameters={"g": [1] + [0] * 9}),
        target=p.Target(level=0.0401),
    )  # fmt: skip
    assert simulated(model, note) == pytest.approx(1.0401 * math.exp(-0.039 * 11 / 365), abs=1e-5)


def test_a_target_with_two_legs_that_could_count_is_refused():
    leg = p.Leg(side="receiver", start=0, maturity=5, coupon=p.CmsCoupon(tenor=2))
    with pytest.raises(InputError, match="target/leg: more than one leg"):
        simulated(modelled(sofr()), p.MultiLegTrade(legs=[leg, leg], target=p.Target(level=0.1)))


def test_a_spread_within_one_period_of_the_grid_is_refused():
    coupon = p.FormulaCoupon(formula="5% if cms1y > term else 0")
    leg = p.Leg(side="receiver", start=1, maturity=5, period="3M", coupon=coupon)
    with pytest.raises(InputError, match='`period` of "3M"'):
        simulated(
            modelled(market_from_dict({"discount_curve": flat(0.04)})), p.MultiLegTrade(legs=[leg])
        )


MONTH_ENDS = {"period": "6M", "end_of_month": True}
LISTED = {"dates": ["2026-02-10", "2026-06-15", "2026-12-15", "2027-06-15"]}


@pytest.mark.parametrize(
    ("terms", "day_count", "place", "accrual"),
    [
        (
            MONTH_ENDS | {"start": "2026-02-28", "maturity": "2029-02-28"},
            "30E/360 ISDA",
            -1,
            178 / 360,
        ),
        (MONTH_ENDS | {"start": "2026-02-28", "maturity": "2029-02-28"}, "30E/360 ISDA", -3, 0.5),
        (
            MONTH_ENDS | {"start": "2027-01-17", "maturity": "2028-08-31"},
            "ACT/ACT ICMA",
            0,
            42 / 362,
        ),
        (LISTED, "ACT/ACT ICMA", 0, 125 / 364),
        ({"dates": LISTED["dates"][:2], "period": "1Y"}, "ACT/ACT ICMA", 0, 125 / 365),
    ],
)
def test_an_odd_period_accrues_by_its_day_count_s_rule(terms, day_count, place, accrual):
    flows = coupons(sofr(TODAY), fixed_leg(**terms, day_count=day_count))
    assert flows[place].accrual == pytest.approx(accrual)


def test_icma_needs_the_length_of_a_whole_period():
    with pytest.raises(InputError, match="period: ACT/ACT ICMA"):
        pv(sofr(TODAY), fixed_leg(dates=LISTED["dates"][:2], day_count="ACT/ACT ICMA"))


@pytest.mark.parametrize(
    ("start", "stub", "end"),
    [
        ("2026-03-16", "short_front", "2026-03-18"),
        ("2026-03-20", "long_front", "2026-09-16"),
        ("2026-01-20", None, "2026-03-18"),
    ],
)
def test_a_front_stub_ends_on_an_imm_date(start, stub, end):
    trade = fixed_leg(start=start, maturity="2027-03-17", period="3M", roll_day="imm", stub=stub)
    assert str(coupons(sofr(TODAY), trade)[0].accrual_end) == end


def test_a_turn_raises_the_forward_on_its_own_days_alone():
    turn = ois("2027-01-04", 0.025, start="2026-12-31")
    curve = par_curve(ois("6M", 0.02), turn, ois("2Y", 0.02), conventions="EUR-ESTR").discount_curve

    def forward(day):
        time = (datetime.date.fromisoformat(day) - datetime.date(2026, 1, 15)).days / 365
        return 360 * (curve.discount(time) / curve.discount(time + 1 / 365) - 1)

    days = "2026-12-15", "2027-01-01", "2027-01-15"
    assert [*map(forward, days)] == pytest.approx([0.0198, 0.025, 0.0198], abs=2e-4)


def test_par_swaps_may_change_their_fixed_leg_along_the_curve():
    quarterly = {"fixed_period": "3M", "fixed_day_count": "ACT/365F"}
    quotes = ({"type": "swap", "maturity": m, "rate": 0.04} for m in ("2Y", "5Y"))
    on = par_curve(next(quotes) | quarterly, next(quotes), conventions="EUR-EURIBOR-6M")
    span = {"start": "0D", "maturity": "2Y"}
    fixed = p.FixedCoupon(rate=0.04)
    legs = [
        p.Leg(**span, side="payer", period="3M", day_count="ACT/365F", coupon=fixed),
        p.Leg(**span, side="receiver", coupon=p.FloatingCoupon()),
    ]
    assert pv(on, p.MultiLegTrade(legs=legs)) == pytest.approx(0, abs=1e-10)
    assert pv(on, p.Swap(start="0D", maturity="5Y", side="payer", strike=0.04)) == pytest.approx(
        0, abs=1e-10
    )


def test_a_future_s_convexity_in_basis_points_is_refused():
    future = {"type": "future", "start": "2026-03-18", "maturity": "2026-06-17", "price": 96.1}
    with pytest.raises(InputError, match=r"convexity_adjustment: 0\.1 is 1000 bp"):
        par_curve(future | {"convexity_adjustment": 0.1})


def test_the_one_year_euro_swap_rate_is_against_three_months():
    on = market(
        TODAY, rate=0.02, forward_curve=flat(0.03), index_curves={"EURIBOR-3M": flat(0.028)}
    )
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2026)
    forward, discount = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed()))
        for x in (0.028, 0.02)
    )
    index = ql.EuriborSwapIsdaFixA(ql.Period("1Y"), forward, discount)
    (result,) = price(modelled(on), [p.CmsOption(expiry="2Y", tenor="1Y", side="call", strike=0)])
    expected = index.fixing(ql.Date(17, 1, 2028))
    assert result.forward - result.convexity == pytest.approx(expected, abs=1e-7)
    assert simulated(
        modelled(on), p.CmsOption(expiry="2Y", tenor="1Y", side="call", strike=0)
    ) == pytest.approx(result.pv, abs=2e-5)


def test_numpy_s_numbers_are_numbers():
    model, leg = modelled(sofr()), {"side": "receiver", "start": 1, "maturity": 3}
    plain, other = (
        [
            p.CmsOption(expiry=1, tenor=2, side="call", strike=real(0.04)),
            p.MultiLegTrade(legs=[p.Leg(**leg, coupon=p.FloatingCoupon(gearing=whole(2)))]),
        ]
        for real, whole in ((float, int), (np.float64, np.int64))
    )
    assert [r.pv for r in price(model, other, flows=True)] == [r.pv for r in price(model, plain)]


def test_a_range_on_the_overnight_rate_is_worth_what_it_is_with_every_day_read(monkeypatch):
    """Its days have nights of one day and of three, which are no spread."""
    coupon = p.RangeAccrualCoupon(rate=0.06, index="sofr", lower=0.03, upper=0.05)
    leg = p.Leg(side="receiver", start="0D", maturity="3Y", period="3M", coupon=coupon)
    model, trade = modelled(sofr(TODAY, rate=0.039)), p.MultiLegTrade(legs=[leg])
    by_stretches = simulated(model, trade)
    monkeypatch.setattr(range_accrual, "_LONGEST_ON_SHORT_RATES", 1)
    assert by_stretches == pytest.approx(simulated(model, trade), abs=1e-4)
