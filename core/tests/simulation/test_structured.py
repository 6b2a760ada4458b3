"""Structured swaps: their limits, and their cash flows by hand when nothing is random."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.market import Curve, Fixing, Market
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Simulation, simulate

RATES = np.array([0.02, 0.03, 0.045, 0.05, 0.04, 0.035, 0.03, 0.03])
BONDS = np.append(1, np.cumprod(1 / (1 + RATES)))
MARKET = Market(discount_curve=Curve(np.arange(9), BONDS))
TERMS = {"vol": 0.01, "skew": 0.4, "vol_of_vol": 0.3, "correlation_decay": 0.08, "shift": 0.02}
MODEL = build_model(MARKET, Grid.regular(8), **TERMS)
STILL = build_model(MARKET, Grid.regular(8), **TERMS | {"vol": 0})
SWAP = p.StructuredSwap(start=0, maturity=4, side="receiver", coupon=p.FixedCoupon(rate=0.04))
TERM, PAID = RATES[:4], BONDS[1:5]


def swap_rates(tenor, first=0):
    starts = range(first, first + 4)
    return np.array([(BONDS[t] - BONDS[t + tenor]) / BONDS[t + 1 :][:tenor].sum() for t in starts])


def prices(model, *trades, paths=4096):
    return simulate(model, trades, Simulation(paths=paths)).results


BY_HAND = {
    "stepping": (p.FixedCoupon(rate=[0.01, 0.02, 0.03, 0.04]), [0.01, 0.02, 0.03, 0.04]),
    "floating": (p.FloatingCoupon(gearing=2, spread=-0.01, cap=0.085), [0.03, 0.05, 0.08, 0.085]),
    "compounded": (p.FloatingCoupon(rate="compounded", floor=0.025), [0.025, 0.03, 0.045, 0.05]),
    "inverse": (p.InverseFloatingCoupon(strike=0.095, gearing=2), [0.055, 0.035, 0.005, 0]),
    "cms": (p.CmsCoupon(tenor=3, gearing=0.9), 0.9 * swap_rates(3)),
    "cms in arrears": (p.CmsCoupon(tenor=3, fixing="arrears"), swap_rates(3, first=1)),
    "spread": (
        p.CmsSpreadCoupon(long_tenor=4, short_tenor=1, long_gearing=2, spread=-0.03, floor=0),
        np.maximum(2 * swap_rates(4) - TERM - 0.03, 0),
    ),
    # Read at 0.5, 1.5, 2.5 and 3.5 years, the one-year rate is near 2.5, 3.7, 4.7 and 4.5%.
    "range": (
        p.RangeAccrualCoupon(rate=0.06, tenor=1, lower=0.03, upper=0.046, observation_period=1),
        [0, 0.06, 0, 0.06],
    ),
    "snowball": (p.SnowballCoupon(first_rate=0.02, strike=0.035), [0.02, 0.025, 0.015, 0]),
}


@pytest.mark.parametrize(("coupon", "rates"), BY_HAND.values(), ids=BY_HAND)
def test_with_no_vol_a_coupon_pays_what_the_curve_says(coupon, rates):
    notionals = np.array([100, 100, 60, 30])
    swap = replace(SWAP, coupon=coupon, notional=notionals.tolist(), funding=p.Funding(spread=1e-3))
    note = replace(swap, funding=None, form="note", side="payer")
    swapped, issued = prices(STILL, swap, note, paths=128)
    net = notionals * (rates - TERM - 1e-3)
    assert [flow.amount for flow in swapped.cash_flows] == pytest.approx(net, abs=1e-9)
    assert swapped.pv == pytest.approx(net @ PAID, abs=1e-9)
    assert issued.pv == pytest.approx(-(notionals * rates + [0, 40, 30, 30]) @ PAID, abs=1e-9)


@pytest.mark.parametrize(
    ("target", "coupons"),
    [
        (p.Target(level=0.1), [0.04, 0.04, 0.02]),
        (p.Target(level=0.1, final_coupon="full"), [0.04, 0.04, 0.04]),
        (p.Target(level=0.08), [0.04, 0.04]),
        (p.Target(level=0.2, guaranteed=True), [0.04, 0.04, 0.04, 0.08]),
    ],
)
def test_with_no_vol_a_target_ends_the_trade_by_hand(target, coupons):
    swap, life = replace(SWAP, target=target), len(coupons)
    swapped, note = prices(STILL, swap, replace(swap, form="note"), paths=128)
    assert swapped.pv == pytest.approx((coupons - TERM[:life]) @ PAID[:life])
    assert note.pv == pytest.approx(coupons @ PAID[:life] + BONDS[life])
    assert swapped.expected_life == life


def test_with_no_vol_options_pay_their_intrinsic_values():
    cap = p.CapFloor(start=0, maturity=4, side="cap", strike=0.035)
    trades = [
        cap,
        replace(cap, rate="compounded", side="floor"),
        p.Swaption(expiry=1, tenor=3, side="payer", strike=0.03),
        p.CmsOption(expiry=1, tenor=3, side="call", strike=0.03, payment=2),
        p.CmsSpreadOption(expiry=1, long_tenor=3, short_tenor=1, side="call", strike=0),
    ]
    rate = swap_rates(3)[1]
    expected = [
        np.maximum(TERM - 0.035, 0) @ PAID,
        np.maximum(0.035 - TERM, 0) @ PAID,
        (rate - 0.03) * BONDS[2:5].sum(),
        (rate - 0.03) * BONDS[2],
        (rate - RATES[1]) * BONDS[1],
    ]
    assert [each.pv for each in prices(STILL, *trades, paths=128)] == pytest.approx(expected)


def test_an_unreachable_target_is_the_plain_swap():
    plain = replace(SWAP, coupon=p.InverseFloatingCoupon(strike=0.08))
    without, never = prices(MODEL, plain, replace(plain, target=p.Target(level=100)))
    assert never.pv == pytest.approx(without.pv, abs=1e-14)
    assert (never.option.pv, never.expected_life) == (0, 4)


@pytest.mark.parametrize("index", [{"tenor": 2}, {"long_tenor": 4, "short_tenor": 1}])
def test_a_range_that_covers_everything_is_a_fixed_leg(index):
    coupon = p.RangeAccrualCoupon(rate=0.04, lower=-0.5, upper=0.5, **index)
    (ranged,) = prices(MODEL, replace(SWAP, coupon=coupon))
    assert abs(ranged.pv - (0.04 - TERM) @ PAID) < 3 * ranged.std_error


@pytest.mark.parametrize("rate", ["term", "compounded"])
def test_cap_less_floor_is_the_swap_and_a_capped_floater_is_short_the_cap(rate):
    cap = p.CapFloor(start=0, maturity=4, side="cap", strike=0.04, rate=rate)
    floater = replace(SWAP, coupon=p.FloatingCoupon(rate=rate, cap=0.04))
    capped, floored, floating = prices(MODEL, cap, replace(cap, side="floor"), floater, paths=2**14)
    assert capped.pv - floored.pv == pytest.approx((TERM - 0.04) @ PAID, abs=1e-10)
    assert abs(floating.pv + capped.pv) < 3 * (floating.std_error + capped.std_error)


def test_a_floored_cms_leg_is_a_strip_of_cms_options():
    coupon = p.CmsCoupon(tenor=4, spread=-0.04, floor=0)
    note = replace(SWAP, start=1, coupon=coupon, form="note")
    calls = [
        p.CmsOption(expiry=t, payment=t + 1, tenor=4, side="call", strike=0.04) for t in (1, 2, 3)
    ]
    (simulated,) = prices(MODEL, note, paths=2**15)
    strip = sum(each.pv for each in price(MODEL, calls))
    assert simulated.pv - BONDS[4] == pytest.approx(strip, rel=0.01)


def test_a_seasoned_snowball_builds_on_its_fixings_and_names_a_missing_one():
    trade = replace(SWAP, start=-2.5, maturity=0.5, form="note", coupon=BY_HAND["snowball"][0])
    fixings = [Fixing(date=-1.5, rate=0.01), Fixing(date=-0.5, rate=0.05)]
    model = replace(MODEL, market=replace(MARKET, fixings=fixings))
    (result,) = prices(model, trade, paths=128)
    assert result.pv == pytest.approx((1 + 0.02 + 0.025 - 0.015) / np.sqrt(1.02))
    with pytest.raises(InputError, match=r"fixing of -1\.5 is missing"):
        prices(replace(MODEL, market=replace(MARKET, fixings=fixings[1:])), trade)


@dataclass(frozen=True, kw_only=True)
class ParabolicCoupon(p.Coupon):
    def indices(self, period):
        return [p.PeriodIndex(compounded=False)]

    def pays(self, period, fixings, previous):
        return 25 * fixings[0] * fixings[0]


def test_a_new_coupon_is_callable_with_no_more_code():
    call = p.CallRight(party="payer", first_call=1)
    (result,) = prices(STILL, replace(SWAP, coupon=ParabolicCoupon(), call=call), paths=128)
    assert result.pv == pytest.approx(np.cumsum((25 * TERM**2 - TERM) * PAID).min())
