"""Kinds of dated trade that pricing libraries are known to get wrong."""

import datetime
from datetime import date

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from core.tests.products.gaussian import ho_lee

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Simulation, simulate

SIZE = 10_000_000


def flat(rate):
    return {"times": [30], "zero_rates": [rate]}


def market(as_of="2026-03-10", conventions="EUR-EURIBOR-6M", rate=0.04, **terms):
    body = {"as_of": as_of, "conventions": conventions, "discount_curve": flat(rate)}
    return market_from_dict(body | terms)


def sofr(as_of="2026-03-10", **terms):
    return market(as_of, "USD-SOFR", **terms)


def nightly(first, last, rate, calendar=None):
    calendar = calendar or ql.UnitedStates(ql.UnitedStates.SOFR)
    days = calendar.businessDayList(*(ql.DateParser.parseISO(each) for each in (first, last)))
    return [{"date": day.ISO(), "rate": rate} for day in days]


def modelled(data, years=20):
    terms = {"vol": 0.008, "skew": 0.5, "vol_of_vol": 0.2, "correlation_decay": 0.05}
    return build_model(data, Grid.regular(years), **terms, shift=0.03)


def priced(data, trade):
    return price(data, [trade], flows=True)[0]


def coupons(data, trade, leg=0):
    return [f for f in priced(data, trade).flows if f.leg == leg and f.kind == "coupon"]


def one_leg(**terms):
    terms = {"side": "receiver", "notional": SIZE, "coupon": p.FixedCoupon(rate=0.04)} | terms
    return p.MultiLegTrade(legs=[p.Leg(**terms)])


def test_the_bootstrap_uses_todays_fixing_as_the_swap_does():
    quotes = [
        {"type": "swap", "maturity": "1Y", "rate": 0.03},
        {"type": "swap", "maturity": "5Y", "rate": 0.033},
    ]
    fixings = [{"date": "2026-03-10", "rate": 0.032}]
    data = market(rate=0.028, forward_curve={"quotes": quotes}, fixings=fixings)
    swap = p.Swap(start="0D", maturity="5Y", side="payer", strike=0.033, notional=SIZE)
    assert priced(data, swap).pv == pytest.approx(0, abs=1e-4)


def test_a_cms_option_that_fixes_today_reads_todays_fixing():
    data = market(rate=0.03, fixings=[{"date": "2026-03-10", "rate": 0.034, "tenor": "5Y"}])
    call = p.CmsOption(
        expiry="2026-03-10", payment="2027-03-12", tenor="5Y", side="call", strike=0.031,
        notional=SIZE,
    )  # fmt: skip
    model = modelled(data)
    for result in (priced(model, call), simulate(model, [call], Simulation(paths=4096)).results[0]):
        assert abs(result.pv - 29_108.58) < 0.01 + 3 * (result.std_error or 0)


def test_one_nights_rate_never_stands_for_a_term_rate():
    caplet = p.CapFloor(
        start="2026-01-15", maturity="2026-04-15", period="3M", side="cap", strike=0.035,
        notional=SIZE, rate="term",
    )  # fmt: skip
    nights = nightly("2026-01-02", "2026-03-09", 0.043)
    with pytest.raises(InputError, match=r'2026-01-13.*"index": "USD-TERM-SOFR-3M"'):
        priced(modelled(sofr(fixings=nights)), caplet)
    term = {"date": "2026-01-13", "rate": 0.039, "index": "USD-TERM-SOFR-3M"}
    result = priced(modelled(sofr(fixings=[*nights, term])), caplet)
    assert result.pv == pytest.approx(9_958.44, abs=0.005)


def test_a_bermudans_dates_step_from_the_unrolled_coupon_date():
    model = ho_lee(market("2028-03-10"), "5Y")
    trade = p.BermudanSwaption(
        first_exercise="2027-03-11", maturity="2032-03-13", side="payer", strike=0.03, notional=SIZE
    )
    (result,) = simulate(model, [trade]).results
    dates = [str(model.market.date(each.time)) for each in result.exercise_probabilities]
    assert dates == ["2029-03-09", "2030-03-11", "2031-03-11"]
    assert abs(result.pv - 322_735) < 3 * result.std_error + 100


def test_a_missing_fixing_is_named_though_an_earlier_one_is_there():
    data = market(fixings=[{"date": "2026-01-12", "rate": 0.03, "tenor": "10Y"}])
    note = p.StructuredSwap(
        start="2026-01-16", maturity="2031-01-16", side="receiver", form="note",
        coupon=p.CmsCoupon(tenor="10Y"),
    )  # fmt: skip
    with pytest.raises(InputError, match="2026-01-14"):
        simulate(modelled(data), [note])


@pytest.mark.parametrize(
    ("outside", "days"),
    [*((f"2026-02-{day}", 1) for day in (18, 19, 23, 24, 25, 26)), ("2026-02-27", 3)],
)
def test_a_daily_range_accrual_loses_just_the_days_out_of_range(outside, days):
    fixings = nightly("2026-02-02", "2026-03-16", 0.04)
    fixings = [each | {"rate": 0.07} if each["date"] == outside else each for each in fixings]
    coupon = p.RangeAccrualCoupon(rate=0.06, index="sofr", upper=0.05, observation_period="1D")
    trade = one_leg(dates=["2026-02-17", "2026-03-16"], coupon=coupon)
    result = priced(modelled(sofr("2026-03-17", rate=0.0, fixings=fixings)), trade)
    assert result.pv == pytest.approx((27 - days) * SIZE * 0.06 / 360)


def test_spot_from_a_saturday_counts_from_the_saturday():
    swap = p.Swap(start="0D", maturity="1Y", side="payer", strike=0.04)
    assert coupons(market("2026-10-10"), swap)[0].accrual_start == date(2026, 10, 13)


def test_a_schedule_from_a_31st_keeps_the_day():
    ends = [f.accrual_end for f in coupons(market(), one_leg(
        start="2026-03-31", maturity="2027-09-30", period="3M"))]  # fmt: skip
    assert ends[2:4] == [date(2026, 12, 31), date(2027, 3, 31)]


@pytest.mark.parametrize("as_of", ["2026-02-25", "2026-04-28", "2026-05-27"])
def test_the_bootstrap_keeps_to_month_ends_as_quantlib_does(as_of):
    rates = {"1M": 0.043, "2M": 0.0425, "3M": 0.041, "6M": 0.04, "1Y": 0.037, "18M": 0.036}
    quotes = [{"type": "ois", "maturity": tenor, "rate": rate} for tenor, rate in rates.items()]
    ours = sofr(as_of, discount_curve={"quotes": quotes}).discount_curve
    today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(as_of)
    helpers = [
        ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Sofr(), paymentLag=2)
        for tenor, rate in rates.items()
    ]
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    for time in np.linspace(0.02, 1.5, 30):
        assert abs(np.log(ours.discount(time) / theirs.discount(float(time)))) / time < 1e-7


def test_days_say_whether_they_are_business_or_calendar_days():
    def paid(maturity):
        result = priced(sofr(), p.ZeroBond(maturity=maturity))
        return str(result.flows[0].payment_date), [each.code for each in result.warnings]

    assert paid("90BD") == ("2026-07-20", [])
    assert paid("90CD") == ("2026-06-08", [])
    assert paid("5D") == ("2026-03-17", [])
    with pytest.raises(InputError, match="maturity: write 90BD for business days, or 90CD"):
        paid("90D")


def test_a_stub_may_accrue_nothing():
    swap = p.Swap(
        start="2026-03-30", maturity="2028-03-31", side="payer", strike=0.04, notional=SIZE
    )
    assert priced(market(), swap).pv == pytest.approx(17_382.17, abs=0.005)


def test_a_call_whose_notice_has_passed_does_not_count():
    model = ho_lee(market("2027-03-01"), "6Y")
    swap = p.StructuredSwap(
        start="2027-03-12", maturity="2032-03-12", side="receiver", notional=SIZE,
        coupon=p.FixedCoupon(rate=0.03), funding=p.Funding(period="6M"),
        call=p.CallRight(party="receiver", first_call="2027-03-12", notice="10BD"),
    )  # fmt: skip
    (result,) = simulate(model, [swap]).results
    assert abs(result.option.pv - 427_883) < 3 * result.option.std_error + 100
    days = [model.market.date(each.time) for each in result.exercise_probabilities]
    assert [day.year for day in days] == [2028, 2029, 2030, 2031]
    assert all(ql.TARGET().isBusinessDay(ql.Date.from_date(day)) for day in days)


def test_a_note_has_its_own_day_count_and_no_payment_lag():
    note = one_leg(
        start="2026-03-15", maturity="2029-03-15", period="6M", day_count="30/360",
        roll="unadjusted", principal="repaid",
    )  # fmt: skip
    flows = coupons(sofr(), note)
    assert [each.amount for each in flows] == pytest.approx([200_000] * 6)
    assert flows[0].payment_date == flows[0].accrual_end == date(2026, 9, 15)


def test_an_index_fixes_on_its_own_calendar():
    fixings = nightly("2025-04-01", "2025-04-30", 0.043)
    assert "2025-04-18" not in [each["date"] for each in fixings]
    leg = one_leg(
        dates=["2025-04-14", "2025-04-30"], calendar="US-FederalReserve",
        coupon=p.FloatingCoupon(index="USD-SOFR"),
    )  # fmt: skip
    weights = np.array([1, 1, 1, 4, 1, 1, 1, 1, 3, 1, 1]) / 360
    (flow,) = coupons(sofr("2025-04-30", fixings=fixings), leg)
    assert flow.amount == pytest.approx(SIZE * (np.prod(1 + 0.043 * weights) - 1))


def test_imm_dates_are_third_wednesdays():
    leg = one_leg(start="2026-03-18", maturity="2028-03-15", period="3M", roll_day="imm")
    ends = [each.accrual_end for each in coupons(market(), leg)]
    assert len(ends) == 8
    assert all(day.weekday() == 2 and 15 <= day.day <= 21 for day in ends)


@pytest.mark.parametrize(
    ("start", "end", "averaging"),
    [
        ("2025-12-17", "2026-03-18", ql.RateAveraging.Compound),
        ("2026-03-01", "2026-04-01", ql.RateAveraging.Simple),
        ("2026-08-01", "2026-09-01", ql.RateAveraging.Simple),
        ("2030-06-19", "2030-09-18", ql.RateAveraging.Compound),  # from Juneteenth
    ],
)
def test_an_overnight_future_reprices_on_its_own_dates(start, end, averaging):
    fixings = nightly("2025-12-15", "2026-03-09", 0.043)
    quotes = [{"type": "future", "start": start, "maturity": end, "price": 95.8}]
    curve = sofr(fixings=fixings, discount_curve={"quotes": quotes}).discount_curve
    calendar, today = ql.UnitedStates(ql.UnitedStates.SOFR), date(2026, 3, 10)
    first, last = date.fromisoformat(start), date.fromisoformat(end)
    # By hand: each calendar day earns the rate of the last business day on or before it.
    earned = {}
    for day in (first + datetime.timedelta(n) for n in range((last - first).days)):
        fixed = calendar.adjust(ql.Date.from_date(day), ql.Preceding)
        ends = fixed.to_date(), calendar.advance(fixed, 1, ql.Days).to_date()
        opening, closing = curve.discount([max((each - today).days, 0) / 365 for each in ends])
        rate = 360 * (opening / closing - 1) / (ends[1] - ends[0]).days
        earned[ends] = earned.get(ends, 0) + (0.043 if ends[0] < today else rate) / 360
    interest = np.array(list(earned.values()))
    total = interest.sum() if averaging == ql.RateAveraging.Simple else np.prod(1 + interest) - 1
    assert total * 360 / (last - first).days == pytest.approx(0.042, abs=1e-10)


def test_the_forward_steps_on_meeting_dates():
    meetings = ["2026-03-19", "2026-04-30", "2026-06-18", "2026-07-30"]
    quotes = [{"type": "ois", "start": "0D", "maturity": meetings[0], "rate": 0.043}]
    quotes += [
        {"type": "ois", "start": start, "maturity": end, "rate": rate}
        for start, end, rate in zip(meetings, meetings[1:], (0.04, 0.0375, 0.035), strict=False)
    ]
    data = sofr(discount_curve={"quotes": quotes})
    logs = np.log(data.discount_curve.discount(np.arange(140) / 365))
    steps = np.flatnonzero(np.abs(np.diff(logs, 2)) > 1e-9) + 1
    assert [str(data.date(day / 365)) for day in steps] == meetings[:3]


def test_one_night_deposits_follow_each_other():
    rates = {"ON": 0.02, "TN": 0.03, "SN": 0.04}
    quotes = [{"type": "deposit", "maturity": name, "rate": rate} for name, rate in rates.items()]
    curve = market("2026-03-12", discount_curve={"quotes": quotes}).discount_curve
    bonds = curve.discount(np.array([0, 1, 4, 5]) / 365)  # from a Thursday
    assert 360 * (bonds[:-1] / bonds[1:] - 1) / [1, 3, 1] == pytest.approx([0.02, 0.03, 0.04])


def test_a_trade_that_outruns_the_grid_is_told_the_maturity_that_holds_all_of_it():
    swap = p.StructuredSwap(
        start=0, maturity=15, side="receiver", coupon=p.CmsCoupon(tenor=10), period=1
    )
    data = market_from_dict({"discount_curve": flat(0.04)})
    for years in (10, 20):
        with pytest.raises(InputError, match="a maturity of 24"):
            simulate(modelled(data, years), [swap])
    assert simulate(modelled(data, 24), [swap], Simulation(paths=256)).results[0].pv
