import numpy as np
import pytest

from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid


def test_a_grid_of_labels_on_a_calendar_has_no_stub():
    terms = {"as_of": "2024-03-19", "conventions": "USD-SOFR"}
    market = market_from_dict(terms | {"discount_curve": {"times": [1], "zero_rates": [0.04]}})
    assert Grid.regular("30Y", "1Y", market).periods == pytest.approx(np.ones(30), abs=0.015)
