"""Dated swaps and par curves, against QuantLib's own indices, swaps and pricing engine."""

import datetime
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given, strategies as st

from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid, build_model
from sabrlmm.products import Swap
from sabrlmm.risk.pillars import shifted

# The index, the fixed leg's day count, and the spot and payment lags.
STANDARDS = {
    "USD-SOFR": (ql.Sofr, ql.Actual360(), 2, 2),
    "EUR-ESTR": (ql.Estr, ql.Actual360(), 2, 1),
    "GBP-SONIA": (ql.Sonia, ql.Actual365Fixed(), 0, 0),
    "EUR-EURIBOR-6M": (ql.Euribor6M, ql.Thirty360(ql.Thirty360.BondBasis), 2, 0),
}
TIMES = np.array([30, 365, 1826, 3652, 14610]) / 365
DISCOUNT = {"times": TIMES, "zero_rates": [0.05, 0.046, 0.038, 0.036, 0.03]}
FORWARD = {"times": TIMES, "zero_rates": [0.052, 0.049, 0.04, 0.039, 0.032]}
TENORS = ["1W", "3M", "1Y", "18M", "2Y", "5Y", "10Y", "30Y", "50Y"]
days = st.dates(datetime.date(2023, 1, 1), datetime.date(2026, 12, 31))


class Reference:
    """QuantLib's view of a market."""

    def __init__(self, name, market):
        make_index, self.day_count, self.spot_lag, self.payment_lag = STANDARDS[name]
        self.today = ql.Date.from_date(market.as_of)
        self.discounting = self._handle(market.discount_curve)
        self.index = make_index(self._handle(market.projection_curve))
        self.calendar = self.index.fixingCalendar()
        self.spot = self.calendar.advance(self.today, self.spot_lag, ql.Days)
        self.fixings = market.fixings

    def _handle(self, curve):
        dates = [self.today + round(365 * time) for time in curve.times]
        factors = curve.discount_factors.tolist()
        return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual365Fixed()))

    def value(self, start, end, strike, rule=ql.DateGeneration.Backward):
        """A payer swap's present value and par rate."""

        def schedule(period):
            roll = ql.ModifiedFollowing
            overnight = isinstance(self.index, ql.OvernightIndex)
            ends = overnight and self.calendar.isEndOfMonth(start) and ql.Date.isEndOfMonth(end)
            return ql.Schedule(start, end, ql.Period(period), self.calendar, roll, roll, rule, ends)

        with ql.SavedSettings():
            ql.Settings.instance().evaluationDate = self.today
            self.index.clearFixings()
            for each in self.fixings:
                self.index.addFixing(ql.DateParser.parseISO(each.date), each.rate)
            terms = ql.Swap.Payer, 1.0, schedule("1Y"), strike, self.day_count
            if isinstance(self.index, ql.OvernightIndex):
                swap = ql.OvernightIndexedSwap(*terms, self.index, 0.0, self.payment_lag)
            else:
                swap = ql.VanillaSwap(*terms, schedule("6M"), self.index, 0.0, ql.Actual360())
            swap.setPricingEngine(ql.DiscountingSwapEngine(self.discounting))
            return swap.NPV(), swap.fairRate()

    def quoted_rate(self, tenor):
        """The par rate of the market's standard swap, with QuantLib's own rule for month ends."""
        if not isinstance(self.index, ql.OvernightIndex):
            end = self.spot + ql.Period(tenor)
            whole_years = tenor.endswith("Y")  # these keep the start's day of the month
            rule = ql.DateGeneration.Forward if whole_years else ql.DateGeneration.Backward
            return self.value(self.spot, end, 0, rule)[1]
        with ql.SavedSettings():
            ql.Settings.instance().evaluationDate = self.today
            self.index.clearFixings()
            terms = {"effectiveDate": self.spot, "paymentLag": self.payment_lag}
            return ql.MakeOIS(ql.Period(tenor), self.index, 0.0, **terms).fairRate()


def history(name, as_of, with_today):
    calendar, today = STANDARDS[name][0]().fixingCalendar(), ql.Date.from_date(as_of)
    dates = calendar.businessDayList(today - 400, today if with_today else today - 1)
    return [{"date": d.ISO(), "rate": 0.04 + 0.01 * np.sin(d.serialNumber())} for d in dates]


def dated_market(name, as_of, fixings=()):
    curves = {"discount_curve": DISCOUNT, "forward_curve": FORWARD}
    return market_from_dict({"as_of": as_of, "conventions": name, "fixings": fixings, **curves})


@pytest.mark.parametrize("name", STANDARDS)
@given(
    as_of=days,
    start=st.integers(-1500, 1500) | st.integers(-5, 5),
    remaining=st.integers(10, 3000),
    stub=st.sampled_from(["short_front", "short_back"]),
    with_today=st.booleans(),
)
def test_dated_and_seasoned_swaps(name, as_of, start, remaining, stub, with_today):
    market = dated_market(name, as_of, history(name, as_of, with_today))
    first = as_of + datetime.timedelta(start)
    last = as_of + datetime.timedelta(max(start, 0) + remaining)
    ours = Swap(start=first, maturity=last, side="payer", strike=0.04, stub=stub).resolve(market)
    rule = ql.DateGeneration.Backward if stub == "short_front" else ql.DateGeneration.Forward
    pv, _ = Reference(name, market).value(*map(ql.Date.from_date, (first, last)), 0.04, rule)
    assert ours.annuity * (ours.forward - 0.04) == pytest.approx(pv, abs=1e-12)


def test_a_long_stub_joins_the_odd_days_to_the_next_period():
    market = dated_market("EUR-ESTR", "2024-06-10")
    front = market.fixed_schedule("2024-07-01", "2026-09-01", stub="long_front")
    back = market.fixed_schedule("2024-07-01", "2026-09-01", stub="long_back")
    assert (360 * front.accrual).round().tolist() == [427, 365]
    assert (360 * back.accrual).round().tolist() == [365, 427]


def test_a_swaption_s_swap_starts_at_the_spot_date_of_its_expiry():
    market = dated_market("USD-SOFR", "2024-07-02")
    swap = market.swap_schedule("1Y", "5Y")  # expires on 2 July 2025; the 4th is a holiday
    times = swap.expiry, swap.fixed.start[0], swap.fixed.end[-1], swap.fixed.payment[-1]
    dates = [str(market.as_of + datetime.timedelta(round(365 * time))) for time in times]
    assert dates == ["2025-07-02", "2025-07-07", "2030-07-08", "2030-07-10"]


@pytest.mark.parametrize(
    ("name", "date"), [("USD-SOFR", "2024-05-14"), ("EUR-EURIBOR-6M", "2024-01-11")]
)
def test_a_missing_fixing_is_named(name, date):
    fixings = [
        each for each in history(name, datetime.date(2024, 6, 10), False) if each["date"] != date
    ]
    swap = Swap(start="2023-01-15", maturity="2028-01-15", side="payer", strike=0.04)
    with pytest.raises(InputError, match=f'fixing of "{date}" is missing;'):
        swap.resolve(dated_market(name, "2024-06-10", fixings))


def par_quotes(kind, level):
    return [
        {"type": kind, "maturity": tenor, "rate": level - 0.001 * np.sqrt(k)}
        for k, tenor in enumerate(TENORS)
    ]


@pytest.mark.parametrize("name", STANDARDS)
@pytest.mark.parametrize(
    ("as_of", "level"),
    [("2024-03-19", 0.05), ("2024-02-27", -0.002), ("2024-03-30", 0.12), ("2026-05-27", 0.04)],
)
def test_par_curves_reprice_their_swaps(name, as_of, level):
    curves = {"discount_curve": {"quotes": par_quotes("ois", level)}}
    quotes = curves["discount_curve"]["quotes"]
    if name == "EUR-EURIBOR-6M":
        quotes = par_quotes("swap", level + 0.002)[2:]
        curves["forward_curve"] = {"quotes": quotes}
        fixed_on = ql.TARGET().adjust(ql.DateParser.parseISO(as_of), ql.Preceding)
        curves["fixings"] = [{"date": fixed_on.ISO(), "rate": level + 0.005}]
    reference = Reference(name, market_from_dict({"as_of": as_of, "conventions": name, **curves}))
    for quote in quotes:
        assert reference.quoted_rate(quote["maturity"]) == pytest.approx(quote["rate"], abs=1e-11)


def test_deposits_futures_and_fras_reprice():
    quotes = [
        {"type": "fra", "start": "6M", "maturity": "12M", "rate": 0.036},
        {"type": "deposit", "maturity": "1D", "rate": 0.039},
        {"type": "deposit", "maturity": "3M", "rate": 0.038},
        {"type": "future", "start": "2024-06-19", "maturity": "2024-09-18", "price": 96.25}
        | {"convexity_adjustment": 0.0001},
    ]
    body = {"as_of": "2024-03-19", "conventions": "EUR-EURIBOR-6M"}
    curve = market_from_dict(body | {"discount_curve": {"quotes": quotes}}).discount_curve
    # Days from as_of. Spot is 21 March, and 21 September is a Saturday.
    for start, end, rate in [(0, 1, 0.039), (2, 94, 0.038), (92, 183, 0.0374), (188, 367, 0.036)]:
        growth = curve.discount(start / 365) / curve.discount(end / 365)
        assert (growth - 1) * 360 / (end - start) == pytest.approx(rate, abs=1e-10)


def test_a_bump_moves_one_par_rate_and_holds_the_others():
    market = market_from_dict(
        {
            "as_of": "2024-03-19",
            "conventions": "EUR-EURIBOR-6M",
            "discount_curve": {"quotes": par_quotes("ois", 0.03)},
            "forward_curve": {"quotes": par_quotes("swap", 0.033)[4:]},
        }
    )
    bumped = market.bumped(discount=0.01, forward=[0, 1e-4, 0, 0, 0])
    moves = [
        bumped.forward(swap) - market.forward(swap)
        for swap in (market.swap_schedule("0D", tenor) for tenor in TENORS[4:])
    ]
    assert moves == pytest.approx([0, 1e-4, 0, 0, 0], abs=1e-12)


@pytest.mark.parametrize("name", ["USD-SOFR", "EUR-EURIBOR-6M"])
@pytest.mark.parametrize("par", [False, True], ids=["zero rates", "par quotes"])
def test_a_swap_s_deltas(name, par):
    market = dated_market(name, "2024-03-19")
    if par:
        curves = {"discount_curve": {"quotes": par_quotes("ois", 0.04)}}
        market = market_from_dict({"as_of": "2024-03-19", "conventions": name, **curves})
    dates = datetime.date(2025, 1, 15), datetime.date(2032, 7, 15)
    terms = {"vol": 0.01, "skew": 0.5, "vol_of_vol": 0.3, "correlation_decay": 0.05}
    swap = Swap(start=dates[0], maturity=dates[1], side="payer", strike=0.03)
    risk = price(build_model(market, Grid.regular(10), **terms), [swap], greeks=["delta"])
    deltas = risk.results[0].greeks.delta
    for delta, move in zip(deltas, 1e-5 * np.eye(len(deltas)), strict=True):
        up, down = (
            Reference(name, shifted(market, side * move)).value(
                *map(ql.Date.from_date, dates), 0.03
            )
            for side in (1, -1)
        )
        assert delta.value == pytest.approx(5 * (up[0] - down[0]), rel=1e-4, abs=1e-10)


@pytest.mark.parametrize(
    ("quote", "fault"),
    [
        ({"type": "swap", "maturity": "12M", "rate": 0.04}, "quotes/9: .* both end on 2025-03-25"),
        ({"type": "swap", "maturity": "3Y", "rate": 4.1}, "quotes/9/rate: .*decimals"),
        ({"type": "swap", "maturity": "49Y", "rate": 0.45}, "quotes/9: the 49Y swap at 45%"),
        ({"type": "fra", "maturity": "9M", "rate": 0.04}, "quotes/9/start: "),
        (
            {"type": "future", "start": "2024-02-21", "maturity": "2024-05-15", "price": 95},
            "quotes/9/start: .*before as_of",
        ),
    ],
)
def test_a_bad_par_quote_is_named(quote, fault):
    curve = {"quotes": [*par_quotes("ois", 0.05), quote]}
    with pytest.raises(InputError, match=f"^discount_curve/{fault}"):
        market_from_dict(
            {"as_of": "2024-03-19", "conventions": "USD-SOFR", "discount_curve": curve}
        )


def test_threads_with_different_dates_leave_each_other_and_quantlib_s_own_date_alone():
    def build(day):
        curve = {"quotes": par_quotes("ois", 0.05)}
        body = {"as_of": f"20{day}-03-{day}", "conventions": "USD-SOFR", "discount_curve": curve}
        return market_from_dict(body).discount_curve.discount_factors.tolist()

    before = ql.Settings.instance().evaluationDate
    alone = [build(day) for day in range(20, 28)]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(build, [*range(20, 28)] * 4)) == alone * 4
    assert len({tuple(factors) for factors in alone}) == 8
    assert ql.Settings.instance().evaluationDate == before
