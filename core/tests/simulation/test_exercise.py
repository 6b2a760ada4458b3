"""Bermudans and call rights."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from core.tests.plans import prepared_for, result_of

from sabrlmm import products as p
from sabrlmm.engine import Plan, Request
from sabrlmm.market import Curve, Market
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Simulation, simulate

BP = 1e-4
MARKET = Market(discount_curve=Curve.from_zero_rates([1, 12], [0.03, 0.04]))
TERMS = {"vol": 0.01, "skew": 0.4, "vol_of_vol": 0.35, "correlation_decay": 0.08, "shift": 0.02}
MODEL = build_model(MARKET, Grid.regular(12), **TERMS)
BERMUDAN = p.BermudanSwaption(first_exercise=1, maturity=6, side="payer", strike=0.04)


def prices(*trades, model=MODEL, paths=2**14, upper_bound=False):
    return simulate(model, trades, Simulation(paths=paths), upper_bound=upper_bound).results


def agree(first, second, slack=0.0):
    return abs(first.pv - second.pv) <= 3 * np.hypot(first.std_error, second.std_error) + slack


def lognormal_model(maturity, vol):
    """One factor, and semiannual forwards of 6%."""
    market = Market(discount_curve=Curve.flat(2 * np.log(1.03)), fixed_period=0.5)
    terms = {"vol": 0.06 * vol, "skew": 1, "vol_of_vol": 0, "correlation_decay": 0}
    return build_model(market, Grid.regular(maturity, 0.5), **terms)


def test_published_europeans_and_bermudans(shared_json):
    for case in shared_json("reference/published_bermudan.json")["sets"][0]["cases"]:
        start, end = case["first_exercise"], case["swap_end"]
        trade = p.Swaption(expiry=start, tenor=end - start, side="payer", strike=0.06)
        if case["style"] == "bermudan":
            trade = replace(BERMUDAN, first_exercise=start, maturity=end, strike=0.06)
            expected = pytest.approx(case["mc_bp"], rel=0.015)
        else:
            expected = pytest.approx(case["closed_form_bp"], rel=0.005)
        assert prices(trade, model=lognormal_model(end, case["vol"]))[0].pv / BP == expected


def plain_lognormal_bermudan(paths=200_000, steps=4):
    """The payer below, by a textbook log-Euler LIBOR model and Longstaff and Schwartz's rule."""
    draws, vol, step = np.random.default_rng(0), 0.2, 0.5 / steps
    rates, bank, payoffs = np.full((paths, 8), 0.06), np.ones(paths), []
    for k in range(1, 8):
        bank *= 1 + rates[:, k - 1] / 2
        for _ in range(steps):
            live, shock = rates[:, k:], draws.standard_normal((paths // 2, 1))
            drift = vol**2 * np.cumsum(live / (2 + live), axis=1) - vol**2 / 2
            live *= np.exp(drift * step + vol * step**0.5 * np.vstack((shock, -shock)))
        bonds = np.cumprod(1 / (1 + rates[:, k:] / 2), axis=1)
        payoffs.append((1 - bonds[:, -1] - 0.03 * bonds.sum(axis=1), bank.copy()))
    held = np.zeros(paths)
    for swap, bank in payoffs[:0:-1]:
        rich = swap > 0
        fit = np.polynomial.Polynomial.fit(swap[rich], (held * bank)[rich], 4)
        held = np.where(rich & (swap > fit(swap)), swap / bank, held)
    return held.mean()


def test_a_lognormal_bermudan_matches_an_independent_simulation():
    trade = replace(BERMUDAN, maturity=4, strike=0.06)
    (result,) = prices(trade, model=lognormal_model(4, 0.2), paths=2**16, upper_bound=True)
    # That simulation's standard error is 0.4 bp.
    expected = pytest.approx(plain_lognormal_bermudan(), abs=1.0 * BP)
    assert (result.pv, result.upper_bound.pv) == (expected, expected)


@pytest.mark.parametrize("side", ["payer", "receiver"])
def test_one_exercise_date_is_the_european(side):
    once = replace(BERMUDAN, first_exercise=3, exercise_period=5, side=side)
    bermudan, european = prices(once, p.Swaption(expiry=3, tenor=3, side=side, strike=0.04))
    assert agree(bermudan, european)
    assert len(bermudan.exercise_probabilities) == 1


def test_a_bermudan_lies_between_its_best_european_and_its_bound():
    europeans = [p.Swaption(expiry=t, tenor=6 - t, side="payer", strike=0.04) for t in range(1, 6)]
    bermudan, *others = prices(BERMUDAN, *europeans, upper_bound=True)
    assert max(each.pv for each in others) < bermudan.pv < sum(each.pv for each in others)
    assert 0 < bermudan.upper_bound.gap < 0.01 * bermudan.pv
    assert bermudan.upper_bound.pv == pytest.approx(bermudan.pv + bermudan.upper_bound.gap)
    chances = {each.time: each.probability for each in bermudan.exercise_probabilities}
    life = sum(time * chance for time, chance in chances.items()) + 6 * (1 - sum(chances.values()))
    assert bermudan.expected_life == pytest.approx(life)
    assert sum(flow.pv for flow in bermudan.cash_flows) == pytest.approx(bermudan.pv, rel=0.02)


def test_seeds_share_a_rule_so_their_prices_scatter_by_the_standard_error():
    draws = [Simulation(paths=4096, seed=seed) for seed in range(40)]
    plans = [Plan(Request.of(MODEL, [BERMUDAN], each), {}) for each in draws]
    rule, other = map(prepared_for, plans[:2])
    assert pickle.dumps(rule) == pickle.dumps(other)
    totals = [result_of(plan, rule).total for plan in plans]
    scatter, error = np.std([t.pv for t in totals]), np.mean([t.std_error for t in totals])
    assert scatter == pytest.approx(error, rel=0.35)


def test_with_no_path_in_the_money_it_is_never_exercised():
    (result,) = prices(replace(BERMUDAN, side="receiver", strike=-0.03), paths=1024)
    assert (result.pv, result.expected_life) == (0, 6)
    assert not any(each.probability for each in result.exercise_probabilities)


@pytest.mark.parametrize("strike", [0.03, 0.036, 0.2])
def test_identical_paths_pick_the_best_date(strike):
    still = build_model(MARKET, Grid.regular(12), **TERMS | {"vol": 0})
    bonds = MARKET.discount_curve.discount(np.arange(7))
    swaps = [bonds[t] - bonds[6] - strike * bonds[t + 1 :].sum() for t in range(1, 6)]
    (result,) = prices(replace(BERMUDAN, strike=strike), model=still, paths=256)
    assert result.pv == pytest.approx(max(*swaps, 0), abs=1e-9)


@pytest.mark.parametrize(("party", "sign"), [("receiver", 1), ("payer", -1)])
def test_the_right_to_cancel_a_fixed_swap_is_a_bermudan(party, sign):
    call = p.CallRight(party=party, first_call=1)
    coupon = p.FixedCoupon(rate=0.04)
    swap = p.StructuredSwap(start=0, maturity=6, side="receiver", coupon=coupon, call=call)
    opposite = replace(BERMUDAN, side="payer" if party == "receiver" else "receiver")
    cancellable, bermudan = prices(swap, opposite)
    assert agree(cancellable.option.scaled(sign), bermudan, slack=0.002 * bermudan.pv)
    assert cancellable.pv == pytest.approx(cancellable.underlying.pv + cancellable.option.pv)


def test_notice_costs_the_holder_and_a_spread_note_is_bounded_closely():
    coupon = p.CmsSpreadCoupon(long_tenor=5, short_tenor=1, spread=0.035, floor=0, cap=0.06)
    call = p.CallRight(party="payer", first_call=1)
    note = p.StructuredSwap(
        start=0, maturity=5, side="payer", coupon=coupon, form="note", call=call
    )
    (prompt,) = prices(note, upper_bound=True)
    (slow,) = prices(replace(note, call=replace(call, notice="6M")))
    assert 0 < slow.option.pv < prompt.option.pv
    assert prompt.upper_bound.gap < 0.02 * prompt.option.pv


def test_exercise_a_day_either_side_of_a_coupon_date_moves_the_price_by_a_day():
    trades = [replace(BERMUDAN, first_exercise=2 + days / 365, strike=0.01) for days in (-1, 0, 1)]
    early, on, late = prices(*trades)
    assert [each.exercise_probabilities[0].time for each in (early, on, late)] == pytest.approx(
        [2 - 1 / 365, 2, 2 + 1 / 365]
    )
    # So deep in the money, it is worth a day's carry more for each day sooner.
    discount = MARKET.discount_curve.discount
    carry = discount(2) - discount(2 + 1 / 365) - 0.01 / 365 * discount(3)
    assert on.underlying.pv - late.underlying.pv == pytest.approx(carry, rel=1e-6)
    assert early.pv - on.pv == pytest.approx(carry, rel=0.3)
    assert on.pv - late.pv == pytest.approx(carry, rel=0.3)


def test_a_call_cancels_the_periods_that_start_on_or_after_it():
    still = build_model(MARKET, Grid.regular(12), **TERMS | {"vol": 0})
    note = p.StructuredSwap(
        start=0, maturity=6, side="receiver", coupon=p.FixedCoupon(rate=0.2), form="note"
    )
    calls = [p.CallRight(party="payer", first_call=2 + days / 365) for days in (-1, 0, 1)]
    results = prices(*(replace(note, call=call) for call in calls), model=still, paths=256)
    bonds = MARKET.discount_curve.discount([1, 2, 3])
    two, three = (0.2 * bonds[:n].sum() + bonds[n - 1] for n in (2, 3))
    assert [each.pv for each in results] == pytest.approx([two, two, three])
    assert [warning.code for warning in results[2].warnings] == ["call_between_coupons"]


@pytest.mark.parametrize(
    ("end", "published"),
    [
        (3, [(355.6, 0.4), (157.8, 0.5), (61.8, 0.4)]),
        (6, [(807.2, 0.9), (417.8, 0.9), (212.7, 0.9)]),
        (11, [(1381.6, 1.6), (812.9, 1.4), (495.8, 1.5)]),
    ],
)
def test_the_bermudans_of_andersen_and_piterbarg_s_table_19_5(end, published):
    market = Market(discount_curve=Curve.flat(4 * np.log(1.025)), fixed_period=0.25)
    terms = {"vol": 0.02, "skew": 1, "vol_of_vol": 0, "correlation_decay": 0}
    model = build_model(market, Grid.regular(end, 0.25), **terms)
    trades = [replace(BERMUDAN, maturity=end, strike=strike) for strike in (0.08, 0.1, 0.12)]
    for result, (value, error) in zip(
        prices(*trades, model=model, paths=2**14), published, strict=True
    ):
        assert result.pv / BP == pytest.approx(
            value, abs=3 * np.hypot(error, result.std_error / BP)
        )


def test_a_geared_steepener_s_rule_comes_near_its_bound():
    """A rule on the curve's buckets alone is nearly 4 bp off."""
    coupon = p.FormulaCoupon(formula="min(30%, max(0, 10 * (cms10y - cms2y)))")
    call = p.CallRight(party="payer", first_call=1)
    note = p.StructuredSwap(
        start=0, maturity=10, period=0.5, side="receiver", coupon=coupon, form="note", call=call
    )
    terms = {"vol": 0.009, "skew": 0.5, "vol_of_vol": 0.3, "correlation_decay": 0.05}
    model = build_model(
        Market(discount_curve=Curve.from_zero_rates([2, 20], [0.03, 0.042])),
        Grid.regular(20),
        **terms,
        shift=0.03,
    )
    (result,) = prices(note, model=model, paths=2**16, upper_bound=True)
    assert result.upper_bound.gap < 2.5 * BP
