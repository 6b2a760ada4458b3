"""Bond measures, against QuantLib and the figures that its example takes from Bloomberg."""

import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from core.tests.products.test_dated_cases import market, modelled, nightly, sofr

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Simulation, simulate

LEG = p.Leg(
    side="receiver",
    notional=5e6,
    start="2025-11-15",
    maturity="2031-05-15",
    period="6M",
    day_count="30/360",
    roll="unadjusted",
    payment_roll="unadjusted",
    coupon=p.FixedCoupon(rate=0.05),
    principal="repaid",
)
FEW = Simulation(paths=8192)


def measures(source, trade):
    return price(source, [trade], bond_measures=True)[0].bond


def quantlib_bond(day_count, days=0):
    today = ql.Settings.instance().evaluationDate = ql.Date(10, 3, 2026)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
    ends, calendar = (
        (ql.Date(15, 11, 2025), ql.Date(15, 5, 2031)),
        ql.UnitedStates(ql.UnitedStates.SOFR),
    )
    dates = ql.Schedule(
        *ends, ql.Period("6M"), calendar, *[ql.Unadjusted] * 2, ql.DateGeneration.Backward, False
    )
    bond = ql.FixedRateBond(days, 100, dates, [0.05], day_count, ql.Unadjusted)
    bond.setPricingEngine(ql.DiscountingBondEngine(curve))
    return bond, curve


@pytest.mark.parametrize("side", ["receiver", "payer"])
@pytest.mark.parametrize("days", [0, 2])
@pytest.mark.parametrize(
    ("name", "day_count"),
    [
        ("30/360", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("ACT/ACT ICMA", ql.ActualActual(ql.ActualActual.ISMA)),
    ],
)
def test_a_bullet_s_measures_are_quantlib_s(name, day_count, days, side):
    theirs, curve = quantlib_bond(day_count, days)
    trade = p.MultiLegTrade(
        legs=[replace(LEG, day_count=name, side=side)],
        settlement_days=days,
        quoted_price=0.985,
        payments=[p.Payment(date="2026-03-11", amount=-5e6)],
    )
    ours, quote = measures(sofr(), trade), ql.BondPrice(98.5, ql.BondPrice.Clean)
    assert 100 * ours.accrued == pytest.approx(theirs.accruedAmount())
    assert 100 * ours.clean_price == pytest.approx(theirs.cleanPrice())
    assert 100 * ours.dirty_price == pytest.approx(theirs.dirtyPrice())
    rate = theirs.bondYield(day_count, ql.Compounded, ql.Semiannual, 1e-12)
    assert ours.yield_to_maturity == ours.yield_to_worst == pytest.approx(rate)
    spread = ql.BondFunctions.zSpread(
        theirs, quote, curve.currentLink(), ql.Actual365Fixed(), ql.Continuous, ql.Annual
    )
    assert ours.oas == pytest.approx(spread, abs=1e-9)
    flows = [(x.date() - theirs.settlementDate(), x.amount()) for x in theirs.cashflows()]
    times, amounts = np.array(flows).T / [[365], [1]]
    weights = amounts * np.exp(-0.04 * times)
    assert ours.duration == pytest.approx(np.average(times, weights=weights), rel=1e-4)
    assert ours.convexity == pytest.approx(np.average(times**2, weights=weights), rel=1e-4)


@pytest.mark.parametrize(
    ("vol", "clean", "rate"), [(1e-9, 96.50, 5.47), (0.01, 95.68, 5.66), (0.03, 92.34, 6.49)]
)
def test_the_callable_bond_of_quantlib_s_example(vol, clean, rate):
    """On Hull and White's model, whose rates' vols fade at 3% a year."""
    data = market("2007-10-16", "USD-SOFR", 2 * math.log1p(0.055 / 2))
    grid, fade = Grid.regular(5, 0.25), np.exp(-0.03 * (np.arange(20) - np.arange(20)[:, None]) / 4)
    growth, shift = 1 + 0.0546 / 4, 0.5
    model = build_model(
        data,
        grid,
        vol=vol * growth * np.minimum(fade, 1),
        skew=(0.0546 + shift) / 4 / growth,
        vol_of_vol=0,
        correlation_decay=0,
        shift=shift,
        local_vol="displaced",
    )
    leg = replace(
        LEG, start="2004-09-16", maturity="2012-09-15", period="3M", day_count="ACT/ACT ICMA"
    )
    call = p.Right(action="cancel", holder="counterparty", first_date="2006-09-15")
    trade = p.MultiLegTrade(
        legs=[replace(leg, coupon=p.FixedCoupon(rate=0.0465))], right=call, settlement_days=3
    )
    bond = simulate(model, [trade], FEW, bond_measures=True).results[0].bond
    assert 100 * bond.clean_price == pytest.approx(clean, abs=0.04)
    assert 100 * bond.yield_to_maturity == pytest.approx(rate, abs=0.015)


def test_a_callable_s_oas_is_the_spread_that_gave_its_price_and_its_worst_yield_is_to_the_call():
    call = p.Right(action="cancel", holder="counterparty", first_date="2027-05-15")
    model, trade = modelled(sofr()), p.MultiLegTrade(legs=[LEG], right=call)
    wide = (
        simulate(model, [replace(trade, discount_spread=0.012)], FEW, bond_measures=True)
        .results[0]
        .bond
    )
    quoted = replace(trade, quoted_price=wide.clean_price)
    bond = simulate(model, [quoted], FEW, bond_measures=True).results[0].bond
    assert bond.oas == pytest.approx(0.012, abs=5e-5)
    theirs, _ = quantlib_bond(day_count := ql.Thirty360(ql.Thirty360.BondBasis))
    to_call = [*theirs.cashflows()[:3], ql.SimpleCashFlow(100, ql.Date(15, 5, 2027))]
    rate = ql.CashFlows.yieldRate(
        to_call, 100 * bond.dirty_price, day_count, ql.Compounded, ql.Semiannual, False
    )
    assert bond.yield_to_worst == pytest.approx(rate, abs=1e-7)
    assert 1 < bond.duration < wide.duration < 4.5
    assert bond.convexity < 0


def test_accrued_interest_counts_the_nights_and_the_days_so_far():
    data = sofr(
        fixings=nightly("2026-02-02", "2026-02-27", 0.03)
        + nightly("2026-03-02", "2026-03-09", 0.07)
    )
    leg = replace(LEG, start="2026-02-17", maturity="2026-08-17", period="3M", day_count="ACT/360")
    coupons = (
        p.FloatingCoupon(averaged=True),
        p.RangeAccrualCoupon(rate=0.06, index="sofr", upper=0.05),
    )
    floater, ranged = (
        measures(modelled(data), p.MultiLegTrade(legs=[replace(leg, coupon=x)])) for x in coupons
    )
    assert floater.accrued == pytest.approx((13 * 0.03 + 8 * 0.07) / 360)
    assert ranged.accrued == pytest.approx(13 * 0.06 / 360)


def test_a_note_that_is_yet_to_be_issued_is_priced_for_that_day():
    leg = p.Leg(
        side="receiver", start="1Y", maturity="3Y", coupon=p.FloatingCoupon(), principal="exchanged"
    )
    bond = measures(sofr(), p.MultiLegTrade(legs=[leg]))
    assert (bond.accrued, bond.clean_price, bond.duration) == pytest.approx((0, 1, 0), abs=1e-9)


def test_only_notes_have_measures_and_a_price_that_no_spread_gives_has_no_oas():
    swap = p.Swap(start="0D", maturity="5Y", side="payer", strike=0.04)
    zero, cheap = (p.ZeroBond(maturity=2.0, quoted_price=x) for x in (math.exp(-0.1), 0.01))
    prices = price(sofr(), [swap, zero, cheap], bond_measures=True)
    assert prices[0].bond is prices[2].bond.oas is None
    assert (prices[1].bond.oas, prices[1].bond.yield_to_worst) == pytest.approx(
        (0.01, math.expm1(0.04))
    )
    assert [each.code for each in prices.warnings] == ["no_oas"]
    with pytest.raises(InputError, match=r"quoted_price: .*par is 1"):
        replace(zero, quoted_price=98.5)
