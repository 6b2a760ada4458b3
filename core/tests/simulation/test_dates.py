"""Dated trades, whose dates miss the model's grid."""

import datetime
from dataclasses import replace

import numpy as np
import pytest

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import Calibration, calibrate
from sabrlmm.market import Conventions, Curve, Fixing, Market, SwaptionQuote
from sabrlmm.model import Grid
from sabrlmm.simulation import Simulation, simulate

TODAY = datetime.date(2024, 6, 10)


def market_vol(expiry, tenor):
    return 0.0115 - 0.0003 * expiry - 0.0002 * tenor


@pytest.fixture(scope="module", params=["USD-SOFR", "EUR-EURIBOR-6M"])
def model(request):
    market = Market(
        as_of=TODAY,
        conventions=Conventions.named(request.param),
        discount_curve=Curve.from_zero_rates([1, 9], [0.045, 0.038]),
        forward_curve=Curve.from_zero_rates([1, 9], [0.047, 0.04]),
        fixings=[Fixing(date=TODAY - datetime.timedelta(n), rate=0.05) for n in range(1, 200)],
        swaption_quotes=[
            SwaptionQuote(expiry=f"{e}Y", tenor=f"{t}Y", vol_type="normal", vols=[market_vol(e, t)])
            for e in range(1, 8)
            for t in range(1, 9 - e)
        ],
    )
    grid = Grid.regular("8Y", "1Y", market)
    return calibrate(market, grid, calibration=Calibration(polish=False))


def simulated(model, *trades):
    return simulate(model, trades, Simulation(paths=2**14)).results


@pytest.mark.parametrize("days", [-45, -20, 20, 45])
def test_a_swaption_weeks_off_the_grid_has_the_interpolated_vol(model, days):
    expiry = TODAY + datetime.timedelta(3 * 365 + days)
    trade = p.Swaption(expiry=expiry, tenor="4Y", side="payer", strike_offset=0)
    for result in (*price(model, [trade]), *simulated(model, trade)):
        assert result.normal_vol == pytest.approx(market_vol(3 + days / 365, 4), abs=1e-4)


def test_prices_move_smoothly_across_a_grid_date(model):
    expiries = model.grid.times[3] + np.arange(-3, 4) / 365
    trades = [p.Swaption(expiry=t, tenor=4, side="payer", strike_offset=0.005) for t in expiries]
    for results in (price(model, trades), simulated(model, *trades)):
        values = np.array([each.pv for each in results])
        assert len(set(values)) == 7
        assert np.abs(np.diff(values)).max() < 0.002 * values[0]


def test_a_seasoned_swap_is_the_same_as_a_swap_and_as_a_structure(model):
    dates = {"start": "2022-02-15", "maturity": "2029-02-15", "side": "payer"}
    swap = p.Swap(**dates, strike=0.04)
    funding = p.Funding(period=model.market.floating_period())
    structure = p.StructuredSwap(**dates, coupon=p.FixedCoupon(rate=0.04), funding=funding)
    (exact,) = price(model, [swap])
    for result in simulated(model, swap, structure):
        assert abs(result.pv - exact.pv) <= 3 * result.std_error + 1e-12


def test_a_dated_bermudan_expires_a_spot_lag_before_each_swap(model):
    once = p.BermudanSwaption(
        first_exercise="2027-09-13", maturity="2030-09-15", side="payer", strike=0.04
    )
    european = p.Swaption(expiry="2027-09-13", tenor="3Y", side="payer", strike=0.04)
    every, first, plain = simulated(model, once, replace(once, exercise_period="5Y"), european)
    dates = [str(model.market.date(each.time)) for each in every.exercise_probabilities]
    assert dates == ["2027-09-13", "2028-09-13", "2029-09-13"]
    assert abs(first.pv - plain.pv) < 3 * (first.std_error + plain.std_error)
    assert every.pv > first.pv
