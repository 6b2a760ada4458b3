"""Default steps and smoothing, against a separate simulation of 33 million paths on fine steps."""

import pytest

from sabrlmm.files.trades.terms import trade_from
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import simulate


def test_each_trade_is_within_a_basis_point_and_three_standard_errors(shared_json):
    reference = shared_json("reference/brute_force.json")
    given = reference["model"]
    market, grid = market_from_dict(given["market"]), Grid.regular(**given["grid"])
    model = build_model(market, grid, shift=given["shift"], **given["parameters"])
    for case in reference["cases"]:
        (result,) = simulate(model, [trade_from(case["trade"])]).results
        allowed = 1e-4 + 3 * (result.std_error**2 + case["std_error"] ** 2) ** 0.5
        assert result.pv == pytest.approx(case["pv"], abs=allowed), result.id
