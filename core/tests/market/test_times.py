import datetime

import pytest

from sabrlmm.errors import InputError
from sabrlmm.market import Conventions, Curve, Market

FRIDAY = datetime.date(2024, 5, 31)


def market(**terms):
    return Market(discount_curve=Curve.flat(0.03), **terms)


@pytest.mark.parametrize("label", ["18M", "1Y6M", "1y 6m", "18 Mo", "1.5Y", "1 YR 6 MONTHS", 1.5])
def test_labels_are_nominal_without_conventions(label):
    assert market(as_of=FRIDAY).time(label) == 1.5


def test_dates_count_actual_days_over_365():
    assert market(as_of=FRIDAY).time("2028-05-31") == 1461 / 365
    assert market(as_of=FRIDAY).time(datetime.date(2024, 5, 30)) == -1 / 365


@pytest.mark.parametrize(
    ("time", "days"),
    [
        ("1D", 3),  # over the weekend
        ("1M", 28),  # 30 June is a Sunday, and the roll may not leave the month
        ("5W", 35),
        ("2024-06-30", 30),  # a date is never rolled
        (30 / 365, 30),  # nor is a number
    ],
)
def test_only_labels_roll_under_conventions(time, days):
    sofr = market(as_of=FRIDAY, conventions=Conventions.named("usd_sofr"))
    assert sofr.time(time) == days / 365


@pytest.mark.parametrize(
    "time", ["", "soon", "1.5", "6M1Y", "1.3Y", "2024-02-30", "500Y", 1e3, float("nan")]
)
def test_what_is_not_a_time_is_refused(time):
    with pytest.raises(InputError):
        market(as_of=FRIDAY).time(time)


def test_dates_and_conventions_need_as_of():
    with pytest.raises(InputError, match="as_of"):
        market().time("2030-01-01")
    with pytest.raises(InputError, match="as_of"):
        market(conventions=Conventions())
