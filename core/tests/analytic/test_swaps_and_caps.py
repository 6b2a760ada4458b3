from dataclasses import replace

import numpy as np
import pytest

from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.market import Curve, Fixing, Market, SwaptionQuote
from sabrlmm.model import Calibration, Grid, build_model
from sabrlmm.options import option_price
from sabrlmm.products import BermudanSwaption, CapFloor, Swap, Swaption, ZeroBond
from sabrlmm.sabr import UncorrelatedSabr

FIXINGS = [Fixing(date=-0.25, rate=0.05)]
MARKET = Market(discount_curve=Curve.flat(0.03), fixings=FIXINGS)
SMILE = {"vol": 0.01, "skew": 0.5, "vol_of_vol": 0.4, "correlation_decay": 0.05}
GAUSSIAN = {**SMILE, "skew": 0, "vol_of_vol": 0, "local_vol": "displaced"}
FORWARD = np.expm1(0.03)


def model_of(parameters=SMILE, market=MARKET, period=1.0):
    return build_model(market, Grid.regular(10, period), **parameters)


def one(model, trade):
    return price(model, [trade])[0]


def codes(result):
    return [notice.code for notice in result.warnings]


def bachelier(forward, strike, expiry, vol=0.01):
    terms = {"forward": forward, "strike": strike, "expiry": expiry}
    return option_price(**terms, vol=vol, side="call", vol_type="normal")


def test_bonds_and_a_seasoned_swap_by_hand():
    swap = Swap(start=-0.25, maturity=1.75, side="receiver", strike=0.04, notional=100)
    bond, swap = price(model_of(), [ZeroBond(maturity=2.5, notional=-3, id="b"), swap])
    assert (bond.id, bond.pv) == ("b", pytest.approx(-3 * np.exp(-0.075)))
    coupons = np.array([0.04 - 0.05, 0.04 - FORWARD])
    assert swap.pv == pytest.approx(100 * coupons @ np.exp(-0.03 * np.array([0.75, 1.75])))


def test_a_one_period_swaption_is_the_exact_formula():
    strikes = [0.01, FORWARD, 0.06]
    trades = [Swaption(expiry=4, tenor=1, side="payer", strike=strike) for strike in strikes]
    exact = UncorrelatedSabr(forward=FORWARD, expiry=4, level=0.01, beta=0.5, nu=0.4)
    results = price(model_of(), trades)
    assert [each.pv for each in results] == pytest.approx(np.exp(-0.15) * exact.calls(strikes))
    terms = {"forward": FORWARD, "strike": strikes, "expiry": 4, "side": "call"}
    black = option_price(
        **terms, vol=[each.lognormal_vol for each in results], vol_type="lognormal"
    )
    assert black == pytest.approx(exact.calls(strikes))


def test_a_batch_keeps_its_order_and_equals_single_prices():
    model = model_of()
    trades = [
        Swaption(expiry=1 + i % 3, tenor=1 + i % 4, side="payer", strike=0.002 * i, id=str(i))
        for i in range(30)
    ]
    trades.insert(7, ZeroBond(maturity=1))
    assert list(price(model, trades)) == [one(model_of(), trade) for trade in trades]
    assert list(price(model, [])) == []


@pytest.mark.parametrize("expiry", [0, 0.01, 3.4])
def test_payer_less_receiver_is_the_swap(expiry):
    payer = Swaption(expiry=expiry, tenor=5, side="payer", strike=0.028)
    swap = Swap(start=expiry, maturity=expiry + 5, side="payer", strike=0.028)
    payer, receiver, swap = price(model_of(), [payer, replace(payer, side="receiver"), swap])
    assert payer.pv - receiver.pv == pytest.approx(swap.pv)
    assert (receiver.pv > 0) == (expiry > 0)


def test_a_strike_below_the_shift_is_exact_with_a_warning():
    floor = CapFloor(start=1, maturity=5, side="floor", strike=-0.0039)
    receiver = Swaption(expiry=1, tenor=4, side="receiver", strike=-0.0039)
    for result in price(model_of(), [floor, receiver]):
        assert (result.pv, result.lognormal_vol) == (0, None)
        assert set(codes(result)) == {"strike_below_shift", "no_lognormal_vol"}


def test_an_exotic_points_to_jobs_and_spares_the_batch():
    terms = {"first_exercise": 1, "maturity": 5, "exercise_period": 1, "strike": 0.03}
    exotic, bond = price(
        model_of(), [BermudanSwaption(**terms, side="payer"), ZeroBond(maturity=0)]
    )
    assert "/v1/jobs" in exotic.error
    assert (exotic.pv, bond.pv) == (None, 1)


@pytest.mark.parametrize(
    ("trade", "field"),
    [
        (ZeroBond(maturity=11), "maturity"),
        (Swaption(expiry=11, tenor=1, side="payer", strike=0.03), "expiry"),
        (Swaption(expiry=6, tenor=5, side="payer", strike=0.03), "tenor"),
        (CapFloor(start=1, maturity=11, side="cap", strike=0.03), "maturity"),
        (Swap(start=-0.5, maturity=1.5, side="payer", strike=0.03), "start"),
    ],
)
def test_refusals_name_the_trade_and_its_field(trade, field):
    with pytest.raises(InputError) as raised:
        price(model_of(), [ZeroBond(maturity=1), trade])
    assert raised.value.field == ("trades", 1, field)


def test_a_calibrated_model_warns_when_it_extrapolates():
    smile = {"vol_type": "normal", "strike_offsets": [-0.01, 0, 0.01], "vols": [0.01] * 3}
    quotes = [SwaptionQuote(expiry=expiry, tenor=2, **smile) for expiry in (1, 5)]
    model = model_of(market=replace(MARKET, swaption_quotes=quotes))
    inside = Swaption(expiry=3, tenor=2, side="payer", strike_offset=0.01)
    changes = {}, {"expiry": 6}, {"tenor": 1}, {"strike_offset": 0.02}
    trades = [replace(inside, **change) for change in changes]
    results = price(replace(model, calibration=Calibration()), trades)
    assert [codes(each) for each in results] == [[], *[["cube_extrapolated"]] * 3]
    assert not any(each.warnings for each in price(model, trades))


@pytest.mark.parametrize(("rate", "extra"), [("term", 0), ("compounded", 1 / 3)])
def test_gaussian_caplets_are_bacheliers(rate, extra):
    result = one(
        model_of(GAUSSIAN), CapFloor(start=0, maturity=4, side="cap", strike=0.035, rate=rate)
    )
    starts = np.arange(4)
    caplets = bachelier(FORWARD, 0.035, starts + extra)
    assert result.pv == pytest.approx(np.exp(-0.03 * (starts + 1)) @ caplets, rel=1e-7)
    assert result.normal_vol == pytest.approx(0.01, rel=1e-7)


def test_an_overnight_period_under_way_is_an_option_on_the_rest():
    cap = CapFloor(start=-0.25, maturity=0.75, side="cap", strike=0.036)
    model = model_of(GAUSSIAN, period=0.25)
    assert one(model, cap).pv == pytest.approx(np.exp(-0.0225) * (0.05 - 0.036))
    model = model_of({**GAUSSIAN, "correlation_decay": 0}, period=0.25)
    # The bank's log growth over the last 0.75 years has variance vol^2 0.75^3 / 3.
    growth = (1 + 0.05 * 0.25) * np.exp(0.0225)
    expected = bachelier(growth - 1, 0.036, 0.75**3 / 3, 0.01 * growth / np.exp(0.0075))
    compounded = one(model, replace(cap, rate="compounded"))
    assert compounded.pv == pytest.approx(np.exp(-0.0225) * expected, rel=0.005)


@pytest.mark.parametrize("rate", ["term", "compounded"])
def test_cap_less_floor_is_the_swap(rate):
    cap = CapFloor(start=-0.25, maturity=5.25, period=0.5, side="cap", strike=0.033, rate=rate)
    cap, floor = price(model_of(), [cap, replace(cap, side="floor")])
    assert cap.pv - floor.pv == pytest.approx(cap.annuity * (cap.forward - 0.033))
    assert cap.normal_vol == pytest.approx(floor.normal_vol)


@pytest.mark.parametrize("strike", [0.001, 0.03, 0.15])
def test_a_compounded_caplet_is_worth_at_least_the_term_one(strike):
    model = model_of({**SMILE, "vol_of_vol": 1.0, "vol_mean_reversion": 1.0})
    term = CapFloor(start=3, maturity=3.25, period=0.25, side="cap", strike=strike)
    term, compounded = price(model, [term, replace(term, rate="compounded")])
    assert term.pv <= compounded.pv < 1.2 * term.pv
