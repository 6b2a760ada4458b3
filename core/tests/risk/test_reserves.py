"""Reserves against new calibrations; and hedges with a few options."""

from dataclasses import replace

import numpy as np
import pytest
from core.tests.risk.test_var import BERMUDAN, DRAWS, market

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.market import CmsSpreadQuote
from sabrlmm.model import Calibration, Grid
from sabrlmm.simulation import simulate

SPREAD = p.CmsSpreadOption(
    expiry=3, long_tenor=5, short_tenor=1, side="call", strike=0, notional=1e5
)


@pytest.fixture(scope="module")
def model():
    return calibrate(market(), Grid.regular(10))


def by_input(owner):
    return {each.input: each for each in owner.reserves}


def test_a_reserve_just_covers_new_calibrations_at_the_ends_of_its_range(model):
    trades = [SPREAD, BERMUDAN, replace(SPREAD, notional=-1e5), p.ZeroBond(maturity=3)]
    result = simulate(model, trades, DRAWS, reserves=True)
    spread, bermudan, _, bond = map(by_input, result)
    assert list(bermudan) == [
        "correlation_decay",
        "vol_mean_reversion",
        "steps",
        "grid",
        "exercise_rule",
    ]
    assert not bond
    decay = spread["correlation_decay"]
    for end, reserve in ((decay.input_low, decay.low), (decay.input_high, decay.high)):
        again = calibrate(market(), model.grid, calibration=Calibration(correlation_decay=end))
        change = simulate(again, [SPREAD], DRAWS)[0].pv - result[0].pv
        assert 0.85 < change / reserve <= 1.0
    assert bermudan["exercise_rule"].low == 0 < bermudan["exercise_rule"].high < 2
    assert (
        max(abs(x) for name in ("steps", "grid") for x in (bermudan[name].low, bermudan[name].high))
        < 8
    )
    # The two spread options cancel.
    assert by_input(result.book)["correlation_decay"].high == pytest.approx(
        bermudan["correlation_decay"].high
    )


def test_with_spread_quotes_only_the_unquoted_pairs_are_opinion(model):
    quote = CmsSpreadQuote(expiry=3, long_tenor=5, short_tenor=1, correlation=0.9)
    quoted = calibrate(replace(market(), cms_spread_quotes=[quote]), model.grid)
    other = replace(SPREAD, expiry=5, long_tenor=3)
    result = simulate(quoted, [SPREAD, other], DRAWS, reserves=True)
    own, unquoted = (by_input(x)["unquoted_correlations"].high / x.pv for x in result)
    assert own < unquoted / 2
    assert 0.05 < unquoted < 0.15


def test_a_few_options_offset_moves_that_did_not_choose_them(model):
    result = simulate(model, [BERMUDAN], DRAWS, hedges={"options": 4})[0]
    hedges = [each.trade for each in result.hedges]
    assert sum(isinstance(each, p.Swaption) for each in hedges) == 4
    offset = price(model.market, hedges, greeks=["delta", "vega"]).book.greeks
    own, other = ([x.value for x in each.vega] for each in (result.greeks, offset))
    expiries, tenors = np.array([(x.expiry, x.tenor) for x in offset.vega]).T
    apart = np.hypot(0.08 * (expiries - expiries[:, None]), 0.03 * (tenors - tenors[:, None]))
    moves = np.random.default_rng(0).multivariate_normal(0 * tenors, np.exp(-(apart**1.5)), 500)
    assert np.std(moves @ np.add(own, other)) < 0.15 * np.std(moves @ own)
    assert 0 < result.unhedged_share < 0.15
    assert offset.totals["delta"].value == pytest.approx(
        -result.greeks.totals["delta"].value, rel=1e-3
    )


def test_an_option_hedges_itself_and_none_hedges_nothing():
    swaption = p.Swaption(expiry=2, tenor=5, side="payer", strike_offset=0, notional=100)
    one, none = (price(market(), [swaption], hedges={"options": n})[0] for n in (8, 0))
    (hedge,) = (x.trade for x in one.hedges if isinstance(x.trade, p.Swaption))
    assert hedge.notional == pytest.approx(-100)
    assert (one.unhedged_share, none.unhedged_share) == pytest.approx((0, 1), abs=1e-6)
