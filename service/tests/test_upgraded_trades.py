"""Trades that rest on the defaults of release 0.4, against its prices on 4,194,304 paths."""

import json
from pathlib import Path

import pytest

from sabrlmm.files.trades.terms import trade_from
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Simulation, simulate
from sabrlmm_service.jobs.upgrade import upgraded

THEN = json.loads((Path(__file__).parent / "formats/release_0.4_prices.json").read_text())
MARKET = market_from_dict(THEN["market"] | {"conventions": "USD-SOFR"})


@pytest.mark.parametrize("case", THEN["cases"], ids=lambda case: case["trade"]["id"])
def test_an_upgraded_trade_keeps_its_price(case):
    for conventions, value in case["values"].items():
        market = market_from_dict(THEN["market"] | {"conventions": conventions})
        model = build_model(market, Grid.regular(9), shift=0.03, **THEN["parameters"])
        trade = upgraded(case["trade"], market)
        (result,) = simulate(model, [trade_from(trade)], Simulation(paths=2**18)).results
        assert result.pv == pytest.approx(value, abs=3.5 * result.std_error + 2e-5)
        assert upgraded(trade, market) == trade


@pytest.mark.parametrize(
    "draft",
    [
        {},
        {"type": ["swap"], "start": {}},
        {"type": "multi_leg", "legs": ["x"], "right": 1},
        {"type": "multi_leg", "legs": [{"coupon": 3, "dates": 4}]},
        {"type": "swap", "start": 0, "maturity": "soon", "call": "x"},
    ],
)
def test_a_draft_that_cannot_be_read_is_left_as_it_is(draft):
    assert upgraded(draft, MARKET) == draft
