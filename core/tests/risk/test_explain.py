"""Theta and explained changes, against pricing each day by itself."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
from core.tests.products.test_dated_cases import market, modelled, nightly
from core.tests.risk.test_greeks import ANALYTIC, BERMUDAN, EXOTICS, NODES, SWAPTION, fitted

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.errors import InputError
from sabrlmm.market import Curve
from sabrlmm.options.vanilla import time_value
from sabrlmm.simulation import Simulation, simulate

DAY, DRAWS = 1 / 365, Simulation(paths=2**14)
PARTS = "theta", "delta", "gamma", "vega", "skew", "smile", "correlation", "unexplained"
SWAP = p.Swap(start=1, maturity=6, side="receiver", strike=0.035)


def on_day(model, day, **changes):
    """Calibrated afresh."""
    dated = replace(model.market, as_of=datetime.date(2026, 3, day), **changes)
    return calibrate(dated, model.grid, shift=0.03, calibration=model.calibration)


def rest(explain, *names):
    return sum(abs(getattr(explain, part)) for part in PARTS if part not in names)


@pytest.fixture(scope="module")
def earlier():
    return on_day(fitted(), 10)


@pytest.mark.parametrize("part", ["delta", "vega", "skew", "smile", "correlation"])
def test_each_kind_of_move_goes_to_its_part_and_is_its_greek_times_the_move(earlier, part):
    later = on_day(fitted(**{part: 0.5}), 10)
    result = price(later, ANALYTIC, explain_from=earlier)
    greeks = price(earlier, ANALYTIC, greeks=[part]).book.greeks
    assert getattr(result.book.explain, part) == pytest.approx(
        greeks.totals[part].value / 2, rel=0.05
    )
    assert rest(result.book.explain, part, "gamma") < 0.03 * abs(getattr(result.book.explain, part))
    for risk, then in zip(result.results, price(earlier, ANALYTIC), strict=True):
        assert risk.explain.from_pv == pytest.approx(then.pv, abs=1e-8)


def test_a_moved_day_is_explained_though_its_pillars_and_nodes_differ(earlier):
    moved = fitted(
        delta=np.array([10, 2, -8]), vega=[3 * np.cos(e + t / 2) for e, t in NODES], skew=1
    )
    pillars = [0.5, 1, 2, 3, 4.5, 6]
    curve = Curve(pillars, moved.market.discount_curve.discount(pillars))
    later = on_day(
        moved, 11, discount_curve=curve, swaption_quotes=moved.market.swaption_quotes[1:]
    )
    result = simulate(later, [SWAP, *EXOTICS], DRAWS, explain_from=earlier)
    for pv, each in [
        *((r.pv, r.explain) for r in result.results),
        (result.total.pv, result.book.explain),
    ]:
        total = sum(getattr(each, part) for part in PARTS)
        assert total == pytest.approx(pv + each.cash - each.from_pv, abs=1e-12)
        assert abs(each.unexplained) < 0.05 * rest(each, "unexplained")
    longer = replace(BERMUDAN, first_exercise=1 + DAY, maturity=6 + DAY)
    (then,), now = simulate(earlier, [longer], DRAWS).results, result.results[1]
    assert abs(now.explain.from_pv - then.pv) < 3 * np.hypot(then.std_error, now.std_error)


def test_a_rolled_day_is_all_theta_and_that_is_the_greek(earlier):
    # These two are off the curve's pillars, and have no rate that fixes today.
    trades = [
        replace(SWAP, start=1.3, maturity=5.3),
        replace(BERMUDAN, first_exercise=1.3, maturity=5.3),
    ]
    trades += EXOTICS
    result = simulate(on_day(earlier, 11), trades, DRAWS, explain_from=earlier, greeks=["theta"])
    for each in result.results:
        assert rest(each.explain, "theta") < 0.01 * abs(each.explain.theta)
    for each in result.results[:2]:
        theta, error = each.greeks.theta, each.explain_std_errors.theta
        noise = 3 * np.hypot(theta.std_error, error)
        assert each.explain.theta == pytest.approx(theta.value, rel=0.05, abs=noise)


def test_simulated_theta_is_that_of_formulas(earlier):
    trades = [*ANALYTIC, p.CapFloor(start=0.1, maturity=0.6, period=0.5, side="cap", strike=0.03)]
    simulated = simulate(earlier, trades, DRAWS, greeks=["theta"]).results
    for found, exact in zip(
        simulated, price(earlier, trades, greeks=["theta"]).results, strict=True
    ):
        theta = found.greeks.theta
        assert theta.value == pytest.approx(
            exact.greeks.theta.value, rel=0.15, abs=3 * theta.std_error
        )


def test_a_bermudans_theta_is_its_change_over_a_month(earlier):
    days = np.array([0, 15, -15]) * DAY
    today, *others = (replace(BERMUDAN, first_exercise=0.5 - x, maturity=5.5 - x) for x in days)
    after, before = simulate(earlier, others, Simulation(paths=2**18)).results
    theta = simulate(earlier, [today], DRAWS, greeks=["theta"]).book.greeks.theta
    assert theta.value == pytest.approx((after.pv - before.pv) / 30, rel=0.06)
    assert theta.std_error < 0.05 * abs(theta.value)


def test_theta_from_quotes_is_bacheliers():
    flat = {"expiry": 1, "tenor": 5, "vol_type": "normal", "vols": [0.01]}
    data = market(conventions=None, rate=0.0, swaption_quotes=[flat])
    theta = price(data, [replace(SWAPTION, strike=0)], greeks=["theta"]).book.greeks.theta.value
    assert theta == pytest.approx(3 * (time_value(0, 0, 2 - DAY, 0.01) - time_value(0, 0, 2, 0.01)))


def sofr_on(day, last_fixing):
    fixings = nightly("2025-03-03", last_fixing, 0.05)
    return modelled(market(day, "USD-SOFR", fixings=fixings))


def test_coupons_between_the_days_are_cash_with_the_fixings_since():
    dates = {"start": "2025-03-10", "side": "payer", "strike": 0.04, "notional": 1e7}
    trades = [p.Swap(**dates, maturity=end) for end in ("2028-03-10", "2026-03-10")]
    trades.append(p.ZeroBond(maturity="2026-03-13", notional=100))
    earlier, later = sofr_on("2026-03-04", "2026-03-03"), sofr_on("2026-03-13", "2026-03-12")
    eve = price(sofr_on("2026-03-11", "2026-03-10"), trades[1:2], flows=True)[0]
    paid = sum(flow.amount for flow in eve.flows)
    result = simulate(later, trades, DRAWS, explain_from=earlier)
    assert [each.explain.cash for each in result.results] == pytest.approx([paid, paid, 0])
    assert result.results[1].pv == 0
    for each, then in zip(result.results, price(earlier, trades), strict=True):
        assert each.explain.from_pv == pytest.approx(then.pv, abs=1e-6)
    by_formula = price(later, trades, explain_from=earlier).book.explain
    assert vars(by_formula) == pytest.approx(vars(result.book.explain), abs=1e-6)


def test_a_note_that_reaches_its_target_pays_its_principal_as_cash():
    dates = {"start": "2024-03-11", "maturity": "2030-03-11", "side": "receiver", "form": "note"}
    note = p.StructuredSwap(**dates, coupon=p.FixedCoupon(rate=0.05), target=p.Target(level=0.08))
    days = [modelled(market(day)) for day in ("2026-03-10", "2026-03-12")]
    (result,) = simulate(days[1], [note], DRAWS, explain_from=days[0]).results
    assert (result.pv, result.explain.cash) == (0, pytest.approx(1.03))
    assert result.explain.from_pv == pytest.approx(1.03 * np.exp(-0.04 * DAY))
    theta = simulate(days[0], [note], DRAWS, greeks=["theta"]).book.greeks.theta
    assert theta.value == pytest.approx(1.03 * (1 - np.exp(-0.04 * DAY)), abs=1e-9)


@pytest.mark.parametrize("terms", [{"rate": "compounded"}, {"lookback": 2}, {"averaged": True}])
def test_on_a_flat_curve_a_seasoned_leg_earns_a_days_interest(terms):
    dates = {"start": "2025-06-10", "maturity": "2028-06-12", "side": "receiver"}
    trade = p.MultiLegTrade(legs=[p.Leg(**dates, coupon=p.FloatingCoupon(**terms))])
    data = sofr_on("2026-03-10", "2026-03-09").market
    theta = price(data, [trade], greeks=["theta"]).book.greeks.theta.value
    assert theta == pytest.approx(price(data, [trade])[0].pv * np.expm1(0.04 * DAY), rel=1e-6)


def test_labels_and_offsets_mean_the_same_trade_on_both_days():
    earlier, later = modelled(market("2026-03-06")), modelled(market("2026-03-09", rate=0.041))
    labelled = p.Swap(start="1Y", maturity="5Y", side="payer", strike_offset=0)
    strike = price(later, [labelled])[0].strike
    dated = p.Swap(start="2027-03-11", maturity="2031-03-11", side="payer", strike=strike)
    explain = price(later, [labelled], explain_from=earlier).book.explain
    assert explain.from_pv == pytest.approx(price(earlier, [dated])[0].pv, abs=1e-12)
    option = p.BermudanSwaption(first_exercise="1Y", maturity="5Y", side="payer", strike_offset=0)
    assert simulate(later, [option], DRAWS, explain_from=earlier).book.explain.delta > 0.001


def test_the_same_par_quotes_a_day_later_have_no_delta():
    quotes = [{"type": "swap", "maturity": f"{y}Y", "rate": 0.03 + y / 1000} for y in (1, 3, 20)]
    days = [
        modelled(market(d, discount_curve={"quotes": quotes})) for d in ("2026-03-11", "2026-03-12")
    ]
    assert rest(price(days[1], [SWAP], explain_from=days[0]).book.explain, "theta") == 0


def test_models_from_parameters_are_explained_by_those():
    earlier = modelled(market())
    later = replace(
        earlier, parameters=replace(earlier.parameters, vol=1.02 * earlier.parameters.vol)
    )
    explain = price(later, [SWAPTION], explain_from=earlier).book.explain
    assert explain.vega > 0
    assert rest(explain, "vega") < 1e-12
    unlike = price(modelled(market(), 10), [SWAPTION], explain_from=later)
    assert [each.code for each in unlike.warnings] == ["models_unlike"]


def test_a_right_whose_date_passes_is_used_if_that_pays():
    option = replace(
        BERMUDAN, id="mine", first_exercise="2026-03-10", maturity="2031-03-12", strike=0.02
    )
    fixings = [{"date": "2026-03-10", "rate": 0.04}]
    earlier, later = modelled(market()), modelled(market("2026-03-11", fixings=fixings))
    result, (then,) = (
        simulate(later, [option], DRAWS, explain_from=earlier),
        simulate(earlier, [option]).results,
    )
    assert "mine" in {each.code: each.detail for each in result.warnings}["exercise_passed"]
    error = result.book.explain_std_errors.from_pv
    assert result.book.explain.from_pv == pytest.approx(then.pv, abs=4 * error + 1e-12)
    swap = p.Swap(start="2026-03-12", maturity="2031-03-12", side="payer", strike=0.02)
    assert result.results[0].pv == pytest.approx(price(later, [swap])[0].pv, abs=5e-5)
    assert abs(result.book.explain.theta) < 2e-4


@pytest.mark.parametrize("strike", [0.03, 0.05])
def test_a_swaption_s_last_day_costs_next_to_nothing(strike):
    trade = p.Swaption(expiry="2026-03-10", tenor="10Y", side="payer", strike=strike)
    fixings = [{"date": "2026-03-10", "rate": 0.04}]
    earlier, later = modelled(market()), modelled(market("2026-03-11", fixings=fixings))
    (by_formula,) = price(earlier, [trade], greeks=["theta"]).results
    (simulated,) = simulate(earlier, [trade], DRAWS, greeks=["theta"]).results
    (explained,) = price(later, [trade], explain_from=earlier).results
    thetas = by_formula.greeks.theta.value, simulated.greeks.theta.value, explained.explain.theta
    assert thetas == pytest.approx([0, 0, 0], abs=1e-4)
    assert explained.explain.from_pv == pytest.approx(price(earlier, [trade])[0].pv, abs=1e-9)


def test_the_earlier_model_must_be_earlier():
    with pytest.raises(InputError, match="2026-03-11") as caught:
        price(modelled(market()), [SWAP], explain_from=modelled(market("2026-03-11")))
    assert caught.value.field == ("explain_from",)
