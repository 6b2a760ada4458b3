"""The notes of examples/notes.json, against their flows worked out day by day with no vol."""

import datetime
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from sabrlmm.errors import InputError
from sabrlmm.files import read_trades
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid, build_model
from sabrlmm.risk import Scenario
from sabrlmm.simulation import Simulation, simulate

NOTES = {each.id: each for each in read_trades(Path(__file__).parents[3] / "examples/notes.json")}
FRESH, SEASONED, START = ql.Date(15, 1, 2026), ql.Date(10, 6, 2027), ql.Date(17, 2, 2026)
SOFR, BONDS = ql.UnitedStates(ql.UnitedStates.SOFR), ql.Thirty360(ql.Thirty360.BondBasis)
SIZE, TIMES = 1e7, np.arange(0, 47.01, 1 / 8)
# The forward rate rises from 3% towards 5%.
LOGS = -(0.05 * TIMES - 0.02 * 8 * (1 - np.exp(-TIMES / 8)))


def fixing(day, months):
    """Made up, and in and out of every range."""
    wave = np.sin((day - START) / (9 + months / 40))
    return round(0.03 + 0.002 * np.log1p(months) + 0.011 * wave, 6)


@cache
def model_on(today, vol):
    fixings = [
        {"date": day.ISO(), "rate": fixing(day, months), "tenor": f"{months}M" if months else None}
        for day in (SOFR.businessDayList(START - 10, today - 1) if today > START else ())
        for months in (0, 6, 12, 24, 120, 360)
    ]
    curve = {"times": TIMES.tolist(), "discount_factors": np.exp(LOGS).tolist()}
    market = market_from_dict(
        {
            "as_of": today.ISO(),
            "conventions": "USD-SOFR",
            "discount_curve": curve,
            "fixings": fixings,
        }
    )
    terms = {"vol": vol, "skew": 0.5, "vol_of_vol": 0.2 * bool(vol), "correlation_decay": 0.05}
    return build_model(market, Grid.regular(46, "1Y", market), **terms, shift=0.03)


class ByHand:
    """Each method gives the holder's value for a notional of 1."""

    def __init__(self, today):
        self.today = today
        self.rate = cache(self._rate)

    def discount(self, day):
        return np.exp(np.interp((day - self.today) / 365, TIMES, LOGS))

    def value(self, amount, day, calendar=SOFR):
        day = calendar.adjust(day)
        return amount * self.discount(day) if day > self.today else 0.0

    def _rate(self, day, months):
        """The swap rate that fixes on that day; with no months, the overnight rate."""
        if day < self.today:
            return fixing(day, months)
        start = SOFR.advance(day, 2 * bool(months), ql.Days)
        ends = [start + ql.Period(k, ql.Months) for k in range(months, 0, -12)][::-1]
        dates = [start, *(SOFR.adjust(x, ql.ModifiedFollowing) for x in ends or [start + 1])]
        dates[-1] = dates[-1] if months else SOFR.adjust(start + 1)
        bonds = np.array([self.discount(x) for x in dates])
        paid = [self.discount(SOFR.advance(x, 2, ql.Days)) for x in dates[1:]]
        return (
            (bonds[:-1] / bonds[1:] - 1)
            @ paid
            / (np.array([b - a for a, b in pairwise(dates)]) / 360 @ paid)
        )

    def cms(self, years, day, lag=2):
        """So many business days before a date."""
        return self.rate(SOFR.advance(day, -lag, ql.Days), 12 * years)

    def share(self, test, start, end, cutoff=0):
        last = SOFR.advance(end, -cutoff, ql.Days) if cutoff else end
        days = (SOFR.adjust(min(start + k, last), ql.Preceding) for k in range(end - start))
        return np.mean([test(lambda months, x=day: self.rate(x, months)) for day in days])

    def note(
        self,
        years,
        months,
        coupon,
        calls=(),
        *,
        repays=1.0,
        ends=None,
        deferred=False,
        calendar=SOFR,
    ):
        """`coupon(k, start, end, amounts so far)` is an amount. The issuer calls at the best of the
        periods' ends in `calls`, which are counted from 1."""
        dates = [START + ql.Period(k, ql.Months) for k in range(0, 12 * years + 1, months)]
        amounts, values, paid = [], [], 0.0
        for k, (start, end) in enumerate(pairwise(dates)):
            amounts.append(coupon(k, start, end, amounts))
            paid += 0.0 if deferred else self.value(amounts[-1], end, calendar)
            owed = sum(amounts) * deferred + (repays if end == dates[-1] else bool(repays))
            is_last = end == dates[-1] or (ends and ends(k, end, amounts))
            if is_last or (k + 1 in calls and calendar.advance(end, -5, ql.Days) >= self.today):
                values.append(paid + self.value(owed, end, calendar))
            if is_last:
                return min(values)
        return None

    def steepener(self, years, months, first, fixed, rate, calls_from, **terms):
        def coupon(k, start, end, _):
            return (
                months / 12 * (first if k < fixed else rate(lambda years: self.cms(years, start)))
            )

        return self.note(years, months, coupon, range(calls_from, 999), **terms)

    def range(self, years, months, rate, test, calls_from, cutoff=0):
        def coupon(k, start, end, _):
            return months / 12 * rate(start) * self.share(test, start, end, cutoff)

        return self.note(years, months, coupon, range(calls_from, 999))

    def capped_steepener(self):
        both = ql.JointCalendar(SOFR, ql.UnitedKingdom())
        return self.steepener(
            20,
            3,
            0.1,
            4,
            lambda cms: np.clip(4 * (cms(10) - cms(2) - 0.0025), 0, 0.1),
            4,
            calendar=both,
        )

    def geared_steepener(self):
        return self.steepener(
            15, 3, 0.06, 4, lambda cms: np.clip(10 * (cms(30) - cms(2)), 0, 0.3), 4
        )

    def collared_steepener(self):
        return self.steepener(
            10, 12, 0.06, 2, lambda cms: np.clip(5 * (cms(10) - cms(2)), 0.02, 0.06), 2
        )

    def deferred_steepener(self):
        return self.steepener(
            12, 12, 0.08, 2, lambda cms: max(4 * (cms(30) - cms(2)), 0), 1, deferred=True
        )

    def non_inversion_note(self):
        return self.range(
            15, 3, lambda _: 0.06, lambda x: x(360) - x(24) >= 0.0025 - 1e-12, 4, cutoff=5
        )

    def range_on_a_short_rate(self):
        return self.range(20, 6, lambda _: 0.07, lambda x: 0 <= x(6) <= 0.045, 2, cutoff=5)

    def range_on_sofr(self):
        return self.range(7, 3, lambda _: 0.06, lambda x: 0.0225 <= x(0) <= 0.06, 4)

    def floating_range(self):
        return self.range(
            10, 3, lambda day: self.cms(2, day) + 0.015, lambda x: x(360) >= x(24), 999
        )

    def dual_range(self):
        return self.range(10, 3, lambda _: 0.08, lambda x: x(120) < 0.05 and x(360) > x(24), 4)

    def principal_at_risk(self):
        first, last = self.cms(10, START), self.cms(10, START + ql.Period("2Y"))

        def coupon(k, start, end, _):
            return 0.073 / 12 * self.share(lambda x: x(120) >= 0.8 * first, start, end)

        return self.note(
            2, 1, coupon, range(3, 24, 3), repays=1 if last >= 0.8 * first else last / first
        )

    def callable_zero(self):
        return self.note(20, 12, lambda k, *_: 0.0406 * 1.0406**k, range(2, 20), deferred=True)

    def step_up(self):
        rates = [0.02] * 4 + [0.0225, 0.025, 0.04, 0.06]
        return self.note(8, 6, lambda k, *_: rates[k // 2] / 2, range(8, 16))

    def callable_on_any_day(self):
        """Its coupon is above every forward rate, so it is called as soon as it can be."""
        day = max(ql.Date(3, 6, 2026), SOFR.advance(self.today, 5, ql.Days))
        last = max(x for k in range(0, 24, 6) if (x := START + ql.Period(k, ql.Months)) < day)
        return self.value(1 + 0.05 * BONDS.yearFraction(last, day), day)

    def steepener_tarn(self):
        def coupon(k, start, end, amounts):
            rate = 0.0155 if k < 6 else 2 * (self.cms(30, start) - self.cms(10, start))
            return min(max(rate, 0), 0.1 - sum(amounts))

        return self.note(15, 12, coupon, ends=lambda k, end, amounts: sum(amounts) > 0.1 - 1e-12)

    def autocall_with_memory(self):
        def coupon(k, start, end, amounts):
            return (0.0175 * (k + 1) - sum(amounts)) * (self.cms(10, end, 10) >= 0.042)

        return self.note(
            12, 3, coupon, ends=lambda k, end, _: k >= 3 and self.cms(10, end, 10) >= 0.045
        )

    def ladder_swap(self):
        def coupon(k, start, end, amounts):
            if k < 2:
                return (0.03 - 0.015) / 2
            step = (
                (0.01, 0.0085, 0.007, 0.007)[k // 2 - 1] - self.cms(10, start) + self.cms(2, start)
            )
            return (0.03 - max(0.03 - 2 * amounts[-1] + 3 * step, 0)) / 2

        return self.note(5, 6, coupon, range(2, 10), repays=0)

    def ratchet_cap(self):
        def coupon(k, start, end, _):
            return k and max(self.cms(1, start) - self.cms(1, start - ql.Period("1Y")) - 0.0025, 0)

        return self.note(5, 12, coupon, repays=0)

    def volatility_bond(self):
        return self.note(10, 12, lambda k, a, b, _: 5 * abs(self.cms(10, b) - self.cms(10, a)))


by_hand = cache(ByHand)
# A forward rate that crosses a barrier does so within a few days of the true day.
CROSSES = {"non-inversion note", "range on a short rate"}


@pytest.mark.parametrize("today", [FRESH, SEASONED], ids=["fresh", "seasoned"])
@pytest.mark.parametrize("name", NOTES)
def test_with_no_vol_a_note_is_worth_its_flows(name, today):
    expected = getattr(by_hand(today), name.lower().replace(" ", "_").replace("-", "_"))()
    (result,) = simulate(model_on(today, 0.0), [NOTES[name]], Simulation(paths=128)).results
    assert result.pv / SIZE == pytest.approx(
        expected, abs=3 * 0.06 / 365 if name in CROSSES else 2e-6
    )


@pytest.mark.parametrize("name", NOTES)
def test_a_note_s_delta_is_the_change_in_its_value(name):
    moves = [Scenario(curve_shift=x) for x in (0.001, -0.001)]
    model, few = model_on(FRESH, 0.008), Simulation(paths=2048)
    legs = [replace(leg, maturity=min(str(leg.maturity), "2033-02-17")) for leg in NOTES[name].legs]
    trade = replace(NOTES[name], legs=legs)
    (result,) = simulate(model, [trade], few, greeks=["delta"], scenarios=moves).results
    (up, down), delta = result.scenarios, result.greeks.totals["delta"]
    noise = delta.std_error + (up.std_error + down.std_error) / 20
    assert delta.value == pytest.approx((up.change - down.change) / 20, abs=3 * noise + 2e-6 * SIZE)


@pytest.mark.parametrize("name", ["non-inversion note", "autocall with memory", "volatility bond"])
def test_a_seasoned_note_names_a_fixing_that_it_lacks(name):
    model = model_on(SEASONED, 0.0)
    market = market_from_dict(
        {
            "as_of": datetime.date(2027, 6, 10),
            "conventions": "USD-SOFR",
            "discount_curve": {"times": [50], "zero_rates": [0.04]},
        }
    )
    bare = build_model(market, model.grid, vol=0, skew=1, vol_of_vol=0, correlation_decay=0)
    with pytest.raises(InputError, match="fixing"):
        simulate(bare, [NOTES[name]])
