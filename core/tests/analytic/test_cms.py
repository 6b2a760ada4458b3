from dataclasses import replace

import numpy as np
import pytest

from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.market import Curve, Fixing, Market
from sabrlmm.model import Calibration, Grid, build_model
from sabrlmm.model.fit import FitReport, SpreadFit
from sabrlmm.products import CMS_TAIL, CapFloor, CmsOption, CmsSpreadOption
from sabrlmm.sabr import UncorrelatedSabr
from sabrlmm.simulation import Simulation, simulate

BP = 1e-4
FIXINGS = [Fixing(date=-0.5, rate=0.04, tenor=10), Fixing(date=-0.5, rate=0.035, tenor=2)]
MARKET = Market(discount_curve=Curve.flat(0.03), fixings=FIXINGS)
FORWARD = np.expm1(0.03)
SMILE = {"vol": 0.009, "skew": 0.3, "vol_of_vol": 0.3, "correlation_decay": 0.05, "shift": 0.03}
REVERTING = {**SMILE, "vol_of_vol": 0.7, "vol_mean_reversion": 0.5}
GAUSSIAN = {**SMILE, "skew": 0, "vol_of_vol": 0, "local_vol": "displaced"}
CMS = CmsOption(expiry=5, tenor=10, side="call", strike=0.035)
SPREAD = CmsSpreadOption(expiry=5, long_tenor=10, short_tenor=2, side="call", strike=0.002)


def model_of(parameters=SMILE, maturity=20):
    return build_model(MARKET, Grid.regular(maturity, 1), **parameters)


def one(model, trade):
    return price(model, [trade])[0]


def test_a_rate_paid_at_its_own_end_has_no_convexity():
    trade = replace(CMS, tenor=1, payment=6)
    exact = UncorrelatedSabr(forward=FORWARD, expiry=5, level=0.009, beta=0.3, nu=0.3, shift=0.03)
    call, lost = exact.calls([0.035, FORWARD + CMS_TAIL])
    result = one(model_of(), trade)
    assert result.pv == pytest.approx(np.exp(-0.18) * (call - lost), rel=1e-8)
    assert result.convexity == pytest.approx(-lost, abs=1e-10)
    shortened = exact.calls(FORWARD + CMS_TAIL / 2)
    assert result.tail_sensitivity == pytest.approx(np.exp(-0.18) * (lost - shortened), rel=1e-6)


def test_a_gaussian_rate_in_arrears_has_the_textbook_convexity():
    result = one(model_of(GAUSSIAN), replace(CMS, tenor=1))
    assert result.convexity == pytest.approx(0.009**2 * 5 / (1 + FORWARD), abs=0.01 * BP)


@pytest.mark.parametrize("parameters", [SMILE, REVERTING, GAUSSIAN])
def test_simulation_agrees_within_one_and_a_half_basis_points(parameters):
    cap = CapFloor(start=1, maturity=5, period=0.25, side="cap", strike=0.03)
    kinds = [replace(kind, expiry=expiry) for kind in (CMS, SPREAD) for expiry in (1, 5)]
    kinds += [replace(CMS, tenor=2, payment=5.5), cap, replace(cap, rate="compounded")]
    trades = [
        replace(kind, strike=None, strike_offset=offset)
        for kind in kinds
        for offset in (-0.01, 0, 0.01)
    ]
    model = model_of(parameters)
    simulated = simulate(model, trades, Simulation(paths=2**19, seed=1)).results
    for analytic, paths in zip(price(model, trades), simulated, strict=True):
        assert analytic.normal_vol == pytest.approx(paths.normal_vol, abs=1.5 * BP)
        assert analytic.forward == pytest.approx(paths.forward, abs=1.5 * BP)


@pytest.mark.parametrize("trade", [CMS, SPREAD, replace(SPREAD, formula="paper")])
def test_prices_are_convex_in_the_strike_and_obey_parity(trade):
    model, strikes = model_of(), np.append(np.linspace(-0.04, 0.08, 25), [0.2, 0.3])
    calls = price(model, [replace(trade, strike=strike) for strike in strikes])
    puts = price(model, [replace(trade, strike=strike, side="put") for strike in strikes])
    values = np.array([each.pv for each in calls]) / calls[0].annuity
    assert np.diff([-1, *np.diff(values) / np.diff(strikes), 0]).min() > -1e-6
    gaps = [call.pv - put.pv for call, put in zip(calls, puts, strict=True)]
    assert gaps == pytest.approx(np.exp(-0.15) * (calls[0].forward - strikes))


def test_a_spread_is_its_two_rates_in_either_order():
    reverse = replace(SPREAD, long_tenor=2, short_tenor=10, side="put", strike=-0.002)
    spread, reverse, long, short = price(model_of(), [SPREAD, reverse, CMS, replace(CMS, tenor=2)])
    assert spread.forward == pytest.approx(long.forward - short.forward)
    assert reverse.pv == pytest.approx(spread.pv)


def test_the_papers_formula_by_hand():
    trade = replace(SPREAD, long_tenor=2, short_tenor=1, formula="paper")
    # Frozen weights make the spread w (L2 - L1), and E[a^2] is exp(nu^2 t).
    weight, growth = 1 / (2 + FORWARD), np.expm1(0.09 * 5) / (0.09 * 5)
    expected = 0.009 * weight * np.sqrt(2 * (1 - np.exp(-0.05)) * growth)
    result = one(model_of(), trade)
    assert result.normal_vol == pytest.approx(expected, rel=1e-8)
    assert [notice.code for notice in result.warnings] == ["atm_formula"]


@pytest.mark.parametrize("expiry", [20, 30])
@pytest.mark.parametrize("parameters", [SMILE, {**SMILE, "skew": 1.2, "local_vol": "displaced"}])
def test_long_expiries_are_finite_and_report_their_tail(expiry, parameters):
    model = model_of(parameters, maturity=40)
    cms, spread = price(model, [replace(CMS, expiry=expiry), replace(SPREAD, expiry=expiry)])
    assert 0 < -cms.tail_sensitivity < cms.pv < cms.annuity * CMS_TAIL
    assert 0 < abs(spread.tail_sensitivity) < spread.pv < cms.pv


def test_with_no_vol_or_no_time_the_payoff_is_known():
    trades = [replace(CMS, strike=0.02), replace(SPREAD, strike=-0.01)]
    for model, expiry in ((model_of({**SMILE, "vol": 0}), 5), (model_of(), 0)):
        results = price(model, [replace(trade, expiry=expiry) for trade in trades])
        expected = np.exp(-0.03 * expiry) * np.array([FORWARD - 0.02, 0.01])
        assert [each.pv for each in results] == pytest.approx(expected, abs=1e-8)
    fixed = price(model_of(), [replace(trade, expiry=-0.5, payment=1) for trade in trades])
    assert [each.pv for each in fixed] == pytest.approx(np.exp(-0.03) * np.array([0.02, 0.015]))


def test_a_quoted_spread_keeps_its_fitted_atm_vol_and_an_unquoted_market_warns():
    report = FitReport(rms_error=0, max_error=0, paths=0, nodes=())
    unquoted = replace(model_of(), calibration=Calibration(), fit=report)
    assert [each.code for each in one(unquoted, SPREAD).warnings] == ["default_correlation"]

    smile = unquoted.spread_smile(MARKET.swap_schedule(5, 10), MARKET.swap_schedule(5, 2))
    vol = float(smile.normal_vols(smile.forward))
    vols = {"market_vol": vol, "analytic_vol": vol, "simulated_vol": None, "std_error": None}
    spreads = (SpreadFit(expiry=5, long_tenor=10, short_tenor=2, **vols),)
    quoted = replace(unquoted, fit=replace(report, spreads=spreads))
    atm = one(quoted, replace(SPREAD, strike=one(quoted, SPREAD).forward))
    assert atm.normal_vol == pytest.approx(vol)


@pytest.mark.parametrize(
    ("trade", "field"),
    [
        (replace(CMS, tenor=16), "tenor"),
        (replace(CMS, payment=21), "payment"),
        (replace(SPREAD, short_tenor=16), "short_tenor"),
    ],
)
def test_dates_beyond_the_model_are_refused(trade, field):
    with pytest.raises(InputError) as raised:
        one(model_of(), trade)
    assert raised.value.field == ("trades", 0, field)
