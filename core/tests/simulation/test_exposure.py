"""Exposure profiles, against swaptions, closed forms and the value of the later flows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.engine import Plan, Request, run
from sabrlmm.errors import InputError
from sabrlmm.market import Curve, Market, market_from_dict
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Credit, Exposure, Simulation, simulate

TERMS = {"vol": 0.009, "skew": 0.5, "vol_of_vol": 0.3, "correlation_decay": 0.05, "shift": 0.03}
MARKET = Market(discount_curve=Curve.from_zero_rates([1, 12], [0.03, 0.04]))
MODEL = build_model(MARKET, Grid.regular(12), **TERMS)
SWAP = p.Swap(start=0, maturity=8, side="payer", strike=0.04, notional=1e6)
BERMUDAN = p.BermudanSwaption(first_exercise=1, maturity=8, side="payer", strike=0.04)
LEGS = {"start": 0, "maturity": 8, "side": "receiver"}
TARN = p.StructuredSwap(
    **LEGS, coupon=p.InverseFloatingCoupon(strike=0.12, gearing=2), target=p.Target(level=0.2)
)
STEEPENER = p.CmsSpreadCoupon(long_tenor=4, short_tenor=1, spread=0.04, floor=0.03)
CALL = p.CallRight(party="payer", first_call=1, notice="1M")
DRAWS = Simulation(paths=2**15)


def profile(trades, model=MODEL, **terms):
    return simulate(model, trades, DRAWS, exposure=Exposure(**terms)).exposure.profile


def test_a_swaps_two_sides_are_the_swaptions_on_the_rest_of_it():
    for each in profile([SWAP], times=range(1, 8)):
        rest = {"expiry": each.time, "tenor": 8 - each.time, "strike": 0.04, "notional": 1e6}
        options = [p.Swaption(**rest, side=side) for side in ("payer", "receiver")]
        payer, receiver = simulate(MODEL, options, replace(DRAWS, seed=1)).results
        assert abs(each.positive - payer.pv) < 3 * np.hypot(each.std_error, payer.std_error)
        error = np.hypot(each.negative_std_error, receiver.std_error)
        assert abs(each.negative + receiver.pv) < 3 * error


def test_the_peak_is_a_quantile_of_the_undiscounted_value():
    normal = build_model(
        MARKET, Grid.regular(12), **TERMS | {"skew": 0, "vol_of_vol": 0}, local_vol="displaced"
    )
    (point,) = profile([replace(SWAP, start=4, maturity=5)], normal, times=[4], quantile=0.9)
    rate = normal.forwards[4] + 0.009 * 2 * norm.ppf(0.9) + 0.009**2 * 4 * 3  # with its drift
    assert point.peak == pytest.approx(1e6 * (rate - 0.04) / (1 + rate), rel=0.02)


ENTERED = p.MultiLegTrade(
    legs=[
        p.Leg(**LEGS, coupon=STEEPENER),
        p.Leg(**LEGS | {"side": "payer"}, period="6M", coupon=p.FloatingCoupon(rate="compounded")),
    ],
    right=p.Right(action="enter", first_date=2, fee=0.002),
    payments=[p.Payment(date=1.5, amount=-0.01)],
)
KINDS = {
    "bermudan": BERMUDAN,
    "sold, mid-period": replace(BERMUDAN, notional=-1, exercise_period="6M"),
    "tarn": TARN,
    "tarn note": replace(TARN, form="note"),
    "callable tarn": replace(TARN, call=CALL),
    "callable steepener": p.StructuredSwap(**LEGS, coupon=STEEPENER, call=CALL),
    "callable note": p.StructuredSwap(
        **LEGS, coupon=p.FixedCoupon(rate=0.04), form="note", call=CALL
    ),
    "snowball": p.StructuredSwap(**LEGS, coupon=p.SnowballCoupon(first_rate=0.04, strike=0.036)),
    "entered": ENTERED,
    "in cash": replace(ENTERED, right=replace(ENTERED.right, settlement="collateralised_price")),
    "knock-out": replace(ENTERED, right=None, knock_out=p.KnockOut(index="cms2y", upper=0.05)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_two_sides_add_up_to_the_later_flows(kind):
    result = simulate(MODEL, [KINDS[kind]], DRAWS, exposure=Exposure(times=np.arange(0, 8.2, 0.25)))
    points, flows = result.exposure.profile, result.results[0].cash_flows
    largest = max(max(each.positive, -each.negative) for each in points)
    if kind == "in cash":  # nothing is left of legs that were paid out
        assert points[8].positive + points[8].negative < points[7].positive + points[7].negative
        points = points[:8]
    for each in points:
        later = sum(flow.pv for flow in flows if flow.time > each.time + 1e-6)
        assert each.positive + each.negative == pytest.approx(later, abs=0.01 * largest), each.time
        assert each.negative <= 0 <= each.positive


def test_an_option_is_never_owed_until_it_is_exercised():
    option = p.Swaption(expiry=3, tenor=5, side="payer", strike=0.04)
    before, after = profile([option], times=[2.9, 5])
    assert before.negative == 0
    assert before.positive == pytest.approx(price(MODEL, [option])[0].pv, rel=0.02)
    assert after.negative < -5 * after.negative_std_error


def test_an_estimated_value_nets_against_an_exact_one():
    """A cap less a floor is a swap, and each option's value is a regression's."""
    cap = p.CapFloor(start=0, maturity=8, side="cap", strike=0.04, notional=1e6)
    collar = profile([cap, replace(cap, side="floor", notional=-1e6)], period="6M")
    for estimated, exact in zip(collar, profile([SWAP], period="6M"), strict=True):
        assert estimated.positive == pytest.approx(exact.positive, abs=4 * estimated.std_error + 1)
        assert estimated.peak == pytest.approx(exact.peak, rel=0.08, abs=300)


@pytest.mark.parametrize("conventions", ["USD-SOFR", "EUR-EURIBOR-6M"])
def test_a_dated_swap_keeps_what_has_fixed_and_accrued(conventions):
    curve = {"times": [10], "zero_rates": [0.04]}
    market = market_from_dict(
        {"as_of": "2026-03-10", "conventions": conventions, "discount_curve": curve}
    )
    model = build_model(market, Grid.regular(12), **TERMS)
    swap = p.Swap(start="0D", maturity="3Y", side="payer", strike=0.04)
    points, flows = profile([swap], model, period="1M"), price(market, [swap], flows=True)[0].flows
    assert [str(each.date) for each in points[:2]] == ["2026-04-10", "2026-05-10"]
    for each in points:
        later = sum(flow.pv for flow in flows if flow.payment_date > each.date)
        assert each.positive + each.negative == pytest.approx(later, abs=5e-5)
    # In the last month, nearly all of the last coupon is known, and differs from path to path.
    assert (
        points[-1].peak - points[-1].negative
        > 0.9 * (points[-4].peak - points[-4].negative)
        > 0.005
    )


def test_cva_and_dva_of_a_bond_have_closed_forms():
    flat = Credit(hazard_rate=0.02, recovery=0.4)
    curve = Credit(times=["1Y", 3], survival=np.exp([-0.02, -0.06]), recovery=0.4)
    loss = 0.6 * MARKET.discount_curve.discount(5) * (1 - np.exp(-0.1))
    for sign, credit in ((1, flat), (-1, curve)):
        exposure = Exposure(period="1W", counterparty=credit, own=credit)
        result = simulate(
            MODEL,
            [p.ZeroBond(maturity=5, notional=sign)],
            Simulation(paths=4096),
            exposure=exposure,
        )
        owed, owing = (result.exposure.cva, result.exposure.dva)[::sign]
        assert (owed.pv, owing.pv) == (pytest.approx(loss, rel=0.003), 0)
        assert [each.code for each in result.warnings] == ["credit_assumptions"]


def test_cva_does_not_depend_on_the_dates_that_are_shown():
    flat = Credit(hazard_rate=0.02, recovery=0.4)
    dense, sparse = (
        simulate(MODEL, [SWAP], DRAWS, exposure=Exposure(**dates, counterparty=flat)).exposure.cva
        for dates in ({"period": "1W"}, {"times": [1]})
    )
    assert sparse.pv == pytest.approx(dense.pv, rel=0.01)


def test_dates_after_the_last_payment_and_the_model_have_no_exposure():
    assert [(each.positive, each.peak) for each in profile([BERMUDAN], times=[8, 40])] == [
        (0, 0)
    ] * 2


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"times": [2, 1]}, ("exposure", "times", 1)),
        ({"times": [-1]}, ("exposure", "times", 0)),
        ({"period": "1D"}, ("exposure", "period")),
        ({"period": 0}, ("exposure", "period")),
        ({"quantile": 95}, ("quantile",)),
        ({"times": [1], "period": 1}, ("period",)),
    ],
)
def test_bad_settings_name_their_field(terms, field):
    with pytest.raises(InputError) as caught:
        profile([SWAP], **terms)
    assert caught.value.field == field


def test_a_books_total_has_the_error_of_the_sum():
    sold = replace(BERMUDAN, notional=-1)
    assert simulate(MODEL, [BERMUDAN, sold], DRAWS).total.std_error < 1e-9
    book = [BERMUDAN, p.Swaption(expiry=3, tenor=5, side="payer", strike=0.04), TARN]
    totals = [simulate(MODEL, book, Simulation(paths=4096, seed=s)).total for s in range(16)]
    scatter = np.std([each.pv for each in totals], ddof=1)
    assert 0.55 < scatter / np.mean([each.std_error for each in totals]) < 1.6


def test_a_far_quantile_is_that_of_all_the_paths_however_they_are_cut_up():
    option = p.Swaption(expiry=1, tenor=1, side="payer", strike=0.04)

    def peak(draws):
        far = Exposure(times=[4], quantile=0.999)
        request = Request.of(MODEL, [SWAP, option], draws, exposure=far)
        return run(request).exposure.profile[0].peak, Plan(request, {}).tasks

    (whole, few), (parts, many) = peak(DRAWS), peak(replace(DRAWS, target_error=1e-9))
    assert many > few
    assert parts == pytest.approx(whole, rel=1e-6)


def test_the_profile_is_drawn_by_the_sampler_that_is_asked_for():
    sobol, pseudo = (
        simulate(MODEL, [SWAP], replace(DRAWS, sampler=x), exposure=Exposure(times=[4])).exposure
        for x in ("sobol", "pseudo")
    )
    assert pseudo.profile[0].std_error > 3 * sobol.profile[0].std_error
