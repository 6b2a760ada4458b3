"""Coupons: formulas against built-in ones, formulas against paths, and nights against QuantLib."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given, strategies as st

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import Calibration, calibrate
from sabrlmm.dates.indices import KNOWN
from sabrlmm.errors import ComputationError, InputError
from sabrlmm.market import CmsSpreadQuote, Curve, Market, SwaptionQuote, market_from_dict
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Simulation, simulate

SPREAD = {"long_tenor": 4, "short_tenor": 1}
SPELLED = {
    "min(8%, max(0, 4 * (cms4y - cms1y) + 200bp))": p.CmsSpreadCoupon(
        **SPREAD, long_gearing=4, short_gearing=4, spread=0.02, floor=0, cap=0.08
    ),
    "max(0, 8% - 1.5 * term)": p.InverseFloatingCoupon(strike=0.08, gearing=1.5),
    "min(compounded, 4%)": p.FloatingCoupon(rate="compounded", cap=0.04),
    "max(0, previous + 3.5% - term)": p.SnowballCoupon(first_rate=0.03, strike=0.035),
}


@pytest.fixture(scope="module")
def model():
    market = Market(
        discount_curve=Curve.from_zero_rates([1, 3, 8], [0.03, 0.033, 0.036]),
        swaption_quotes=[
            SwaptionQuote(expiry=e, tenor=t, vol_type="normal", vols=[0.01 - 0.0002 * (e + t)])
            for e in (1, 2, 4)
            for t in (1, 2, 4)
        ],
        cms_spread_quotes=[CmsSpreadQuote(expiry=2, **SPREAD, correlation=0.85)],
    )
    return calibrate(market, Grid.regular(8), calibration=Calibration(polish=False))


def leg(coupon, **terms):
    terms = {"side": "receiver", "start": 0, "maturity": 4, "coupon": coupon} | terms
    return p.MultiLegTrade(legs=[p.Leg(**terms)])


@pytest.mark.parametrize("text", SPELLED)
def test_a_formula_is_the_coupon_that_it_spells_greeks_included(model, text):
    call = p.CallRight(party="payer", first_call=1)
    built_in = p.StructuredSwap(
        start=0, maturity=4, side="receiver", coupon=SPELLED[text], call=call
    )
    if "previous" in text:
        text = f"3% if first > 0.5 else {text}"
    parameters = {"first": [1, 0, 0, 0]} if "first" in text else None
    spelled = replace(built_in, coupon=p.FormulaCoupon(formula=text, parameters=parameters))
    first, second = (
        simulate(model, [each], Simulation(paths=4096), greeks=["delta", "vega"])
        for each in (built_in, spelled)
    )
    assert second.results[0].pv == pytest.approx(first.results[0].pv, abs=1e-8)
    for greek in ("delta", "vega"):
        ours, theirs = ([b.value for b in getattr(x.book.greeks, greek)] for x in (second, first))
        assert np.abs(theirs).max() > 1e-6
        assert ours == pytest.approx(theirs, abs=1e-4 * np.abs(theirs).max())


@pytest.mark.parametrize(
    "coupon",
    [
        p.CmsCoupon(tenor=4, cap=0.045, floor=0.02),
        p.CmsCoupon(tenor=4, fixing="arrears", duration=4),
        p.CmsSpreadCoupon(**SPREAD, long_gearing=3, short_gearing=3, floor=0, cap=0.02),
        p.FloatingCoupon(fixing="arrears"),
        p.FloatingCoupon(rate="compounded", cap=0.04, options_only=True),
        p.DigitalCoupon(rate=0.05, index="cms4y", lower=0.04),
        p.FormulaCoupon(formula="5% if cms4y - cms1y > 25bp else 1%"),
        p.FormulaCoupon(formula="10 * cms2y ** 2"),
    ],
    ids=lambda coupon: coupon.tag,
)
def test_a_leg_has_one_price_by_formula_and_by_simulation(model, coupon):
    (formula,) = price(model, [leg(coupon)], flows=True)
    (paths,) = simulate(model, [leg(coupon)], Simulation(paths=2**16), flows=True).results
    assert abs(formula.pv - paths.pv) < 3 * paths.std_error + 0.01 * formula.pv
    for result in (formula, paths):
        assert sum(flow.pv for flow in result.flows) == pytest.approx(result.pv, rel=1e-3)


def test_a_branch_that_is_not_taken_need_have_no_value(model):
    texts = "sqrt(cms2y - 4%) if cms2y > 4% else 0", "sqrt(max(cms2y - 4%, 0))"
    trades = [leg(p.FormulaCoupon(formula=text)) for text in texts]
    for guarded, floored in (price(model, trades), simulate(model, trades, Simulation(paths=2048))):
        assert floored.pv > 0.01
        assert guarded.pv == pytest.approx(floored.pv, rel=1e-6)
    with pytest.raises(ComputationError, match="every branch"):
        simulate(model, trades[:1], Simulation(paths=2048), greeks=["delta"])


def test_coupons_change_type_and_terms_step_by_date(model):
    later = p.FloatingCoupon(spread=[p.Step(value=0.01), p.Step(value=0.02, start=3)])
    trade = leg(
        p.FixedCoupon(rate=0.05),
        later_coupons=[p.CouponChange(start=2, coupon=later)],
        notional=[p.Step(value=2), p.Step(value=1, start=1)],
    )
    bonds = model.market.discount_curve.discount(np.arange(5))
    expected = bonds[1:] @ [0.1, 0.05, 0.01, 0.02] + bonds[2] - bonds[4]
    assert price(model, [trade])[0].pv == pytest.approx(expected)


def test_a_formula_can_spell_a_target(model):
    text = "min(6%, 15% - accumulated)"
    (result,) = simulate(
        model, [leg(p.FormulaCoupon(formula=text))], Simulation(paths=256), flows=True
    ).results
    assert [flow.rate for flow in result.flows] == pytest.approx([0.06, 0.06, 0.03, 0], abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')", "cms10y.real", "[cms10y]", "lambda: 1", "cms10y if 1 else 2",
        "pow(2, 3)", "2 ** cms10y", "9 ** 999", "min(cms10y)", "cms10y == 1", "cms0y", "1 +", "",
        "cms2y; 1", "-" * 50 + "1", "1" + "+1" * 600, "(" * 400 + "1" + ")" * 400,
        "max(a=1, b=2)", "1j",
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_a_formula_outside_the_allowed_forms_is_refused(text):
    with pytest.raises(InputError) as error:
        p.FormulaCoupon(formula=text)
    assert error.value.field == ("formula",)


@given(st.lists(st.sampled_from([*"()+-*/,<1 %", "cms2y", "min", "if", "else", "**"]), max_size=9))
def test_any_text_is_a_formula_or_a_clear_error(model, parts):
    try:
        (result,) = price(model, [leg(p.FormulaCoupon(formula=" ".join(parts)))])
    except InputError as error:
        result = error
    assert (
        result.field if isinstance(result, InputError) else result.error or np.isfinite(result.pv)
    )


@pytest.mark.parametrize(
    ("name", "index"),
    {
        "USD-SOFR": ql.Sofr(),
        "USD-FEDFUNDS": ql.FedFunds(),
        "EUR-ESTR": ql.Estr(),
        "EUR-EONIA": ql.Eonia(),
        "GBP-SONIA": ql.Sonia(),
        "CHF-SARON": ql.Saron(),
        "JPY-TONA": ql.Tonar(),
        "EUR-EURIBOR-3M": ql.Euribor3M(),
        "EUR-EURIBOR-12M": ql.Euribor1Y(),
    }.items(),
)
def test_an_index_fixes_and_accrues_as_quantlibs_does(name, index):
    market = market_from_dict(
        {
            "as_of": "2026-03-10",
            "discount_curve": {"times": [9], "zero_rates": [0.01]},
            "index_curves": {name: {"times": [9], "zero_rates": [0.04]}},
        }
    )
    today = ql.Settings.instance().evaluationDate = ql.Date(10, 3, 2026)
    index = index.clone(
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
    )
    calendar = KNOWN[name].calendar
    trade = leg(
        p.FloatingCoupon(index=name),
        start="2026-04-07",
        maturity="2031-04-07",
        calendar=calendar,
        roll="modified_following",
    )
    for flow in price(market, [trade], flows=True)[0].flows:
        start, end = map(ql.Date.from_date, (flow.accrual_start, flow.accrual_end))
        if KNOWN[name].tenor:
            theirs = ql.IborCoupon(end, 1.0, start, end, index.fixingDays(), index)
            theirs.setPricer(ql.BlackIborCouponPricer())
        else:
            theirs = ql.OvernightIndexedCoupon(end, 1.0, start, end, index)
        assert flow.amount == pytest.approx(theirs.amount(), rel=1e-10)
        assert flow.fixing_date == theirs.fixingDate().to_date()


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"averaged": True}, {"averagingMethod": ql.RateAveraging.Simple}),
        ({"lookback": 5}, {"lookbackDays": 5}),
        ({"cutoff": 2}, {"lockoutDays": 2}),
        ({"observation_shift": 2}, {"lookbackDays": 2, "applyObservationShift": True}),
    ],
    ids=["plain", "averaged", "lookback", "cut-off", "shift"],
)
def test_overnight_coupons_begun_and_to_come_match_quantlib(ours, theirs):
    today = ql.Settings.instance().evaluationDate = ql.Date(10, 3, 2026)
    days, rates = [today, today + 60, today + 900], [0.05, 0.05, 0.02]
    curve = ql.ForwardCurve(days, rates, ql.Actual365Fixed())
    index = ql.Sofr(ql.YieldTermStructureHandle(curve))
    past = index.fixingCalendar().businessDayList(today - 90, today - 1)
    fixings = [{"date": day.ISO(), "rate": 0.04 + 1e-4 * k} for k, day in enumerate(past)]
    index.addFixings(list(past), [each["rate"] for each in fixings], True)
    times = [60 / 365, 900 / 365]
    market = market_from_dict(
        {
            "as_of": "2026-03-10",
            "conventions": "USD-SOFR",
            "discount_curve": {"times": times, "discount_factors": [*map(curve.discount, times)]},
            "fixings": fixings,
        }
    )
    coupon = p.FloatingCoupon(index="SOFR", **ours)
    trade = leg(coupon, start=date(2026, 1, 20), maturity=date(2027, 1, 20), period="3M")
    try:
        for flow in price(market, [trade], flows=True)[0].flows:
            start, end = map(ql.Date.from_date, (flow.accrual_start, flow.accrual_end))
            expected = ql.OvernightIndexedCoupon(end, 1.0, start, end, index, **theirs).rate()
            assert flow.rate == pytest.approx(expected, abs=1e-10)
    finally:
        index.clearFixings()


def test_a_trade_with_only_a_contract_prices_by_formula_and_on_paths():
    class Forward:
        def contract(self, market):
            return p.Swap(start=1, maturity=4, side="payer", strike=0.03)

    market = Market(discount_curve=Curve.from_zero_rates([20], [0.04]))
    terms = {"vol": 0.009, "skew": 0.5, "vol_of_vol": 0.3, "correlation_decay": 0.05}
    model = build_model(market, Grid.regular(5), **terms, shift=0.03)
    bonds = np.exp(-0.04 * np.arange(1, 5))
    by_hand = bonds[0] - bonds[-1] - 0.03 * bonds[1:].sum()
    for pricer in (price, simulate):
        result = pricer(model, [Forward()], greeks=["delta"])
        assert result.total.pv == pytest.approx(by_hand, abs=2e-5)
        assert result.book.greeks.totals["delta"].value > 0
