import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sabrlmm.errors import InputError
from sabrlmm.market import Curve, Fixing, Market, market_from_dict
from sabrlmm.market.fixings import swap_series

CURVE = {"times": [1, 30], "zero_rates": [0.03, 0.03]}
QUOTE = {"expiry": "1Y", "tenor": 5, "vol_type": "normal", "vols": [0.01]}
SABR = {"expiry": 1, "tenor": "60M", "alpha": 0.05, "beta": 0.5, "rho": 0, "nu": 0.3}
SPREAD = {"expiry": 1, "long_tenor": 10, "short_tenor": 2}
FLAT = Market(discount_curve=Curve.flat(0.03))


def test_a_flat_curve_has_the_closed_form_par_rate_and_annuity():
    swap = FLAT.swap_schedule(2, "10Y", fixed_period=0.5)
    assert FLAT.forward(swap) == pytest.approx(2 * np.expm1(0.015), rel=1e-12)
    assert FLAT.annuity(swap) == pytest.approx(
        (np.exp(-0.06) - np.exp(-0.36)) / (2 * np.expm1(0.015)), rel=1e-12
    )


def test_rates_project_on_the_forward_curve_at_the_floating_period():
    market = Market(discount_curve=Curve.flat(0), forward_curve=Curve.flat(0.04), float_period=0.25)
    assert market.forward(market.swap_schedule(1, 5)) == pytest.approx(4 * np.expm1(0.01))


@pytest.mark.parametrize(
    ("stub", "ends"),
    [
        ("short_front", [1.25, 2.25, 3.25]),
        ("long_front", [2.25, 3.25]),
        ("short_back", [2, 3, 3.25]),
        ("long_back", [2, 3.25]),
    ],
)
def test_stubs(stub, ends):
    schedule = FLAT.fixed_schedule(1, 3.25, stub=stub)
    assert_allclose(schedule.end, ends)
    assert_allclose(schedule.accrual, np.diff([1, *ends]))


def test_a_rounded_month_makes_no_stub():
    assert len(FLAT.fixed_schedule(0.0833333, 1.0833334, 0.0833333333)) == 12


def test_numbers_accrue_by_the_day_count_so_that_a_strike_means_the_same():
    market = market_from_dict(
        {"as_of": "2024-06-10", "conventions": "USD-SOFR", "discount_curve": CURVE}
    )
    by_number, by_label = market.swap_schedule(5, 10), market.swap_schedule("5Y", "10Y")
    assert market.forward(by_number) == pytest.approx(market.forward(by_label), abs=1e-6)


def test_a_trade_in_years_takes_fixings_in_years():
    market = Market(
        discount_curve=Curve.flat(0.03),
        fixings=[Fixing(date=-0.25, rate=0.05), Fixing(date=-0.25, rate=0.041, tenor="10Y")],
    )
    schedule = market.float_schedule(-1.25, 1.75).unpaid()
    assert_allclose(market.forward_rates(schedule), [0.05, np.expm1(0.03)])
    so_far_then_forward = (1 + 0.05 / 4) * np.exp(0.03 * 0.75) - 1
    assert market.forward_rates(schedule, compounded=True)[0] == pytest.approx(so_far_then_forward)
    assert market.history.settled(swap_series(10), -0.25) == 0.041
    with pytest.raises(InputError, match=r"2-year swap rate fixing of -0\.25 is missing"):
        market.history.settled(swap_series("2Y"), -0.25)


@pytest.mark.parametrize(
    ("change", "field", "hint"),
    [
        ({"swaption_quotes": [QUOTE | {"vols": [0]}]}, "swaption_quotes/0/vols/0", "null"),
        ({"swaption_quotes": [QUOTE | {"vols": [0.01] * 2}]}, "swaption_quotes/0/vols", "2 vols"),
        (
            {"swaption_quotes": [QUOTE | {"strike_offsets": [25]}]},
            "swaption_quotes/0/strike_offsets/0",
            "decimals",
        ),
        ({"swaption_quotes": [QUOTE | {"expiry": 0}]}, "swaption_quotes/0/expiry", "after"),
        ({"swaption_quotes": [QUOTE], "swaption_sabr": [SABR]}, "swaption_sabr/0", "also at"),
        ({"swaption_sabr": [SABR | {"rho": -1}]}, "swaption_sabr/0/rho", "strictly"),
        ({"cms_spread_quotes": [SPREAD]}, "cms_spread_quotes/0/normal_vol", "exactly one"),
        ({"fixings": [{"date": 0.5, "rate": 0.01}]}, "fixings/0/date", "after as_of"),
        ({"fixings": [{"date": -1, "rate": r} for r in (0.01, 0.02)]}, "fixings/1/date", "two"),
        ({"fixings": [{"date": -1, "rate": 5.3}]}, "fixings/0/rate", "decimals"),
        ({"conventions": "USD-LIBOR"}, "conventions", "USD-SOFR"),
        ({"conventions": {"calendar": "Mars"}}, "conventions/calendar", "TARGET"),
        ({"fixed_period": 0}, "fixed_period", "month"),
        ({"forward_curve": CURVE | {"discount_factors": [1, 1]}}, "forward_curve", "or par"),
        ({"forward_curve": CURVE | {"zero_rates": [3, 3]}}, "forward_curve/zero_rates/0", "4%"),
        ({"swaptions": []}, "swaptions", "swaption_quotes"),
    ],
)
def test_a_bad_market_names_the_field_and_the_cure(change, field, hint):
    with pytest.raises(InputError, match=f"^{field}: .*{hint}"):
        market_from_dict({"discount_curve": CURVE} | change)


def test_quantlib_is_not_loaded_without_dates():
    script = (
        "import sys; from sabrlmm.market import Curve, Market;"
        "Market(discount_curve=Curve.flat(0.03)).swap_schedule('1Y', '5Y');"
        "print('QuantLib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
