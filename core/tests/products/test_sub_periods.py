"""Term rates that are compounded, averaged or interpolated, against QuantLib's fixings."""

from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from core.tests.products.test_dated_cases import coupons, flat, market, modelled, one_leg

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Simulation, simulate

TODAY, SPREAD, THREE, SIX = ql.Date(10, 3, 2026), 0.02, "EUR-EURIBOR-3M", "EUR-EURIBOR-6M"
PAST = {ql.Date(11, 9, 2025): 0.021, ql.Date(11, 12, 2025): 0.026}
EUR = market(
    index_curves={THREE: flat(0.03)},
    fixings=[{"date": day.ISO(), "rate": rate, "index": THREE} for day, rate in PAST.items()],
)
STILL = build_model(EUR, Grid.regular(5), vol=0, skew=1, vol_of_vol=0, correlation_decay=0)


def euribor(months, rate, start):
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))
    index = ql.Euribor(ql.Period(months, ql.Months), curve)
    return PAST.get(day := index.fixingDate(start)) or index.fixing(day)


def flat_compounding(rates, accruals):
    amount = 0.0
    for rate, accrual in zip(rates, accruals, strict=True):
        amount += (rate + SPREAD) * accrual + amount * rate * accrual
    return amount


@pytest.mark.parametrize(
    ("terms", "amount"),
    [
        ({}, lambda r, a: np.prod(1 + r * a) - 1 + SPREAD * a.sum()),
        ({"spread_compounds": True}, lambda r, a: np.prod(1 + (r + SPREAD) * a) - 1),
        ({"flat_compounding": True}, flat_compounding),
        ({"averaged": True}, lambda r, a: (r + SPREAD) @ a),
    ],
)
def test_sub_periods_pay_what_isda_says_in_a_seasoned_period_and_a_later_one(terms, amount):
    coupon = p.FloatingCoupon(
        index=THREE, sub_period="3M", projection="tenor", spread=SPREAD, **terms
    )
    trade = one_leg(
        start="2025-09-15", maturity="2027-09-15", period="1Y", coupon=coupon, notional=1
    )
    dates = [
        ql.TARGET().adjust(ql.Date(15, 9, 2025) + ql.Period(3 * k, ql.Months)) for k in range(9)
    ]
    rates = np.array([euribor(3, 0.03, day) for day in dates[:-1]])
    accruals = np.array([(b - a) / 360 for a, b in pairwise(dates)])
    expected = [amount(rates[k : k + 4], accruals[k : k + 4]) for k in (0, 4)]
    assert [flow.amount for flow in coupons(STILL, trade)] == pytest.approx(expected, rel=1e-9)
    model = modelled(EUR)
    (result,) = simulate(model, [trade], Simulation(paths=4096)).results
    assert result.pv == pytest.approx(price(model, [trade])[0].pv, abs=2e-5)


def stubbed(start, *indices):
    coupon = p.FloatingCoupon(index=SIX, first_stub=indices)
    return one_leg(start=start, maturity="2027-09-15", period="6M", coupon=coupon)


def test_a_stub_s_rate_lies_between_two_tenors_in_proportion_to_their_days():
    start = ql.Date(4, 5, 2026)
    short, long = euribor(3, 0.03, start), euribor(6, 0.04, start)
    stub, whole, _ = coupons(STILL, stubbed("2026-05-04", THREE, SIX))
    assert stub.rate == pytest.approx(short + (long - short) * (134 - 92) / (184 - 92))
    assert whole.rate == pytest.approx(euribor(6, 0.04, ql.Date(15, 9, 2026)))
    assert coupons(STILL, stubbed("2026-05-04", THREE))[0].rate == pytest.approx(short)


def test_a_stub_outside_its_two_tenors_is_refused():
    with pytest.raises(InputError, match="first_stub: the period has 42 days"):
        price(EUR, [stubbed("2026-08-04", THREE, SIX)])
