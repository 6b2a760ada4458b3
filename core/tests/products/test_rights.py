"""Rights on the general trade, against QuantLib's Gaussian model and against identities."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from core.tests.products.gaussian import gsr_bermudan, ho_lee

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.market import Curve, Market, market_from_dict
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Simulation, simulate

TODAY, START, END = date(2026, 3, 10), date(2027, 3, 12), date(2033, 3, 12)
DATED = market_from_dict(
    {
        "as_of": str(TODAY),
        "conventions": "EUR-EURIBOR-6M",
        "discount_curve": {"times": [30], "zero_rates": [0.04]},
    }
)
MARKET = Market(discount_curve=Curve.from_zero_rates([1, 12], [0.03, 0.04]))
TERMS = {"vol": 0.01, "skew": 0.4, "vol_of_vol": 0.3, "correlation_decay": 0.08, "shift": 0.03}
MODEL = build_model(MARKET, Grid.regular(12), **TERMS)
STILL = build_model(MARKET, Grid.regular(12), **TERMS | {"vol": 0})
BONDS = MARKET.discount_curve.discount(np.arange(13))


def prices(*trades, model=MODEL, paths=2**15):
    return simulate(model, trades, Simulation(paths=paths)).results


def agree(first, second, slack=0.0):
    errors = np.hypot(first.std_error or 0, second.std_error or 0)
    return abs(first.pv - second.pv) <= 3 * errors + slack


def payer(start=1, maturity=6, coupon=None, notional=1.0, floating=None, **terms):
    dates = {"start": start, "maturity": maturity}
    halves = np.repeat(notional, 2).tolist() if np.ndim(notional) else notional
    legs = [
        p.Leg(side="payer", **dates, notional=notional, coupon=coupon or p.FixedCoupon(rate=0.04)),
        p.Leg(side="receiver", **dates, notional=halves, coupon=floating or p.FloatingCoupon()),
    ]
    return p.MultiLegTrade(legs=legs, **terms)


def note(coupon, maturity=6, **terms):
    leg = p.Leg(side="receiver", start=0, maturity=maturity, coupon=coupon, principal="repaid")
    return p.MultiLegTrade(legs=[leg], **terms)


@pytest.mark.parametrize(
    ("notionals", "fees"),
    [
        ([10, 9, 7, 5, 3, 1], [0] * 6),
        ([4, 5, 6, 7, 8, 10], [0] * 6),
        ([10] * 6, [0.2, 0.15, 0.1, 0.05, 0.02, 0.0]),
        ([10, 9, 7, 5, 3, 1], [0.05] * 6),
    ],
    ids=["amortising", "accreting", "fees", "both"],
)
@pytest.mark.parametrize("action", ["enter", "cancel"])
def test_a_bermudan_matches_the_gaussian_model(notionals, fees, action):
    notionals, fees = (1e6 * np.array(each, float) for each in (notionals, fees))
    right = p.Right(action=action, first_date=START, notice="2BD", fee=fees.tolist())
    trade = payer(START, END, notional=notionals.tolist(), right=right)
    if action == "cancel":
        sides = zip(trade.legs, ("receiver", "payer"), strict=True)
        trade = replace(trade, legs=[replace(leg, side=side) for leg, side in sides])
    (result,) = prices(trade, model=ho_lee(DATED, "8Y"), paths=2**16)
    days = [DATED.date(each.time) for each in result.exercise_probabilities]
    # Our fee is paid as the swap starts, and QuantLib's two business days before.
    starts = DATED.fixed_schedule(START, END).start
    fees *= np.exp(-0.04 * (starts - [each.time for each in result.exercise_probabilities]))
    theirs = gsr_bermudan(TODAY, 0.04, START, END, 0.04, notionals.tolist(), days, fees)
    assert abs(result.option.pv - theirs) < 3 * result.option.std_error


def test_the_short_forms_are_the_general_trade():
    bermudan = p.BermudanSwaption(first_exercise=1, maturity=6, side="payer", strike=0.04)
    european = p.Swaption(expiry=1, tenor=5, side="payer", strike=0.04)
    many, once = (
        payer(right=p.Right(action="enter", **dates))
        for dates in ({"first_date": 1}, {"dates": [1]})
    )
    assert prices(many)[0].pv == pytest.approx(prices(bermudan)[0].pv, rel=1e-9)
    assert price(MODEL, [once])[0].pv == pytest.approx(price(MODEL, [european])[0].pv, rel=1e-9)
    assert agree(*prices(once, european))


@pytest.mark.parametrize("settlement", ["physical", "collateralised_price", "par_yield"])
@pytest.mark.parametrize("start", [2, 4], ids=["spot", "mid-curve"])
def test_a_european_has_one_price_by_formula_and_by_simulation(settlement, start):
    trade = payer(start, 9, right=p.Right(action="enter", dates=[2], settlement=settlement))
    (formula,) = price(MODEL, [trade])
    assert agree(formula, prices(trade)[0], slack=0.004 * formula.pv)


def test_par_yield_settlement_discounts_at_the_swap_rate():
    trade = payer(2, 9, p.FixedCoupon(rate=0.02))
    trade = replace(trade, right=p.Right(action="enter", dates=[2], settlement="par_yield"))
    rate = (BONDS[2] - BONDS[9]) / BONDS[3:10].sum()
    expected = BONDS[2] * (rate - 0.02) * (1 - (1 + rate) ** -7) / rate
    assert prices(trade, model=STILL, paths=256)[0].pv == pytest.approx(expected)


def test_a_right_to_enter_a_structure_is_the_right_to_cancel_its_opposite():
    capped = p.FloatingCoupon(cap=0.055, spread=0.002)
    enter = payer(floating=capped, right=p.Right(action="enter", first_date=1))
    sides = zip(enter.legs, ("receiver", "payer"), strict=True)
    legs = [replace(leg, side=side) for leg, side in sides]
    cancel = p.MultiLegTrade(legs=legs, right=p.Right(action="cancel", first_date=1))
    entered, cancelled = prices(enter, cancel)
    assert entered.pv > 0.005
    assert agree(entered, cancelled.option)


def test_premiums_count_whoever_holds_the_right():
    ours = payer(right=p.Right(action="enter", first_date=1))
    sides = zip(ours.legs, ("receiver", "payer"), strict=True)
    theirs = p.MultiLegTrade(
        legs=[replace(leg, side=side) for leg, side in sides],
        right=replace(ours.right, holder="counterparty"),
        payments=[p.Payment(date=2, amount=0.01), p.Payment(date=-1, amount=5)],
    )
    long, short = prices(ours, theirs)
    assert agree(long, short.option.scaled(-1))
    assert short.pv - short.option.pv == pytest.approx(0.01 * BONDS[2])


def test_an_issuer_calls_at_the_best_price_and_is_discounted_at_its_spread():
    right = p.Right(
        action="cancel", holder="counterparty", dates=[1, 2, 3], price=[1.2, 1.01, 1.0]
    )  # fmt: skip
    trade = note(p.FixedCoupon(rate=0.1), right=right, discount_spread=0.01)
    risky = BONDS * np.exp(-0.01 * np.arange(13))
    expected = 0.1 * risky[1:3].sum() + 1.01 * risky[2]
    assert prices(trade, model=STILL, paths=256)[0].pv == pytest.approx(expected)


def test_a_called_zero_pays_what_has_accreted():
    right = p.Right(action="cancel", holder="counterparty", first_date=2)
    whole, called = prices(
        *(note(p.ZeroCoupon(rate=0.08), right=each) for each in (None, right)), model=STILL
    )
    assert whole.pv == pytest.approx(1.08**6 * BONDS[6])
    assert called.pv == pytest.approx(1.08**2 * BONDS[2])


@pytest.mark.parametrize(
    ("level", "barrier", "first_call", "coupons"),
    [
        (0.25, 0.9, 5, [0.1, 0.1, 0.05]),
        (0.55, 0.036, 5, [0.1] * 4),
        (0.55, 0.036, 2, [0.1] * 2),
    ],
    ids=["target", "knock-out", "call"],
)
def test_the_first_of_a_call_a_target_and_a_knock_out_ends_a_note(
    level, barrier, first_call, coupons
):
    barrier = [p.Step(value=0.9), p.Step(value=barrier, start=4)]  # the rate is near 4.2%
    trade = note(
        p.FixedCoupon(rate=0.1),
        right=p.Right(action="cancel", holder="counterparty", first_date=first_call),
        target=p.Target(level=level),
        knock_out=p.KnockOut(index="cms1y", upper=barrier, smoothing=0),
    )
    end = len(coupons)
    expected = coupons @ BONDS[1 : end + 1] + BONDS[end]
    assert prices(trade, model=STILL, paths=256)[0].pv == pytest.approx(expected)


def test_a_knock_out_at_one_date_is_a_swaption_and_a_digital():
    """Ended if the swap rate is over its own fixed rate, a payer swap is short a receiver."""
    trade = payer(2, 3, knock_out=p.KnockOut(index="cms1y", upper=0.04, smoothing=0))
    (receiver,) = price(MODEL, [p.Swaption(expiry=2, tenor=1, side="receiver", strike=0.04)])
    (result,) = prices(trade)
    assert agree(replace(result, pv=-result.pv), receiver, slack=0.004 * receiver.pv)
