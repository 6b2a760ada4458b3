import numpy as np
import pytest
from numpy.testing import assert_allclose

from sabrlmm.errors import InputError
from sabrlmm.market import Curve


def test_log_linear_between_points_and_flat_forward_beyond():
    curve = Curve([1, 3], [0.96, 0.9])
    expected = [1, 1, 0.96**0.5, (0.96 * 0.9) ** 0.5, 0.9 * 0.9 / 0.96]
    assert_allclose(curve.discount([-1, 0, 0.5, 2, 5]), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("compounding", "factor"),
    [
        ("continuous", np.exp(-0.1)),
        ("annual", 1.05**-2),
        ("semiannual", 1.025**-4),
        ("quarterly", 1.0125**-8),
        ("simple", 1 / 1.1),
    ],
)
def test_zero_rates(compounding, factor):
    assert Curve.from_zero_rates([2], [0.05], compounding).discount(2) == pytest.approx(factor)


def test_a_bump_moves_the_zero_rate_of_its_own_pillar():
    curve = Curve([0, 1, 2, 5], [1, 0.97, 0.93, 0.8])
    bumped = curve.bumped([0, 1e-4, 0])
    moves = np.log(curve.discount(curve.pillars) / bumped.discount(curve.pillars)) / curve.pillars
    assert_allclose(moves, [0, 1e-4, 0], atol=1e-15)


@pytest.mark.parametrize(
    ("times", "factors", "field"),
    [
        ([1, 2], [0.9], ("discount_factors",)),
        ([2, 1], [0.9, 0.95], ("times", 1)),
        ([1, 1], [0.9, 0.9], ("times", 1)),
        ([-1, 1], [1, 0.9], ("times", 0)),
        ([0, 1], [0.99, 0.9], ("discount_factors", 0)),
        ([1, 2], [96, 92], ("discount_factors", 0)),
        ([1, 2], [0.04, 0.04], ("discount_factors", 0)),
        ([1, 2], [0.9, np.nan], ("discount_factors", 1)),
        ([0], [1], ("times",)),
    ],
)
def test_a_bad_curve_names_its_point(times, factors, field):
    with pytest.raises(InputError) as caught:
        Curve(times, factors)
    assert caught.value.field == field
