"""Spread quotes at any strike, and the spreads that have no quote."""

from dataclasses import replace

import numpy as np
import pytest

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.files import read_market
from sabrlmm.market import CmsSpreadQuote, Curve, Market, SwaptionQuote
from sabrlmm.model import Grid, Model, Parameters
from sabrlmm.simulation import Simulation, simulate

GRID, FLAT = Grid.regular(15), Market(discount_curve=Curve.flat(0.04))
OFFSETS = np.array([-0.01, -0.005, 0.0, 0.005, 0.01])


def side(offset, *sides):
    return sides[int(offset >= 0)]


def option(quote):
    terms = {
        name: getattr(quote, name) for name in ("expiry", "long_tenor", "short_tenor", "strike")
    }
    return p.CmsSpreadOption(**terms, side=side(quote.strike, "put", "call"))


@pytest.fixture(scope="module")
def market():
    """Quoted by a model with other parameters than any that a fit starts from."""
    terms = {"skew": np.linspace(0.1, 0.8, 15), "vol_of_vol": 0.45, "correlation_decay": 0.12}
    parameters = Parameters.expand(
        15, vol=np.linspace(0.012, 0.009, 15), vol_mean_reversion=0.3, vol_ceiling=6, **terms
    )
    truth = Model(market=FLAT, grid=GRID, parameters=parameters, shift=0.03)
    nodes = [(e, t) for e in (1, 2, 3, 5) for t in (1, 2, 5, 10)]
    swaptions = [
        p.Swaption(expiry=e, tenor=t, strike_offset=x, side=side(x, "receiver", "payer"))
        for e, t in nodes
        for x in OFFSETS
    ]
    quotes = [
        CmsSpreadQuote(
            expiry=e, long_tenor=10, short_tenor=2, strike=x * e**0.5 / 1.5, normal_vol=0.005
        )
        for e in (1, 3, 5)
        for x in OFFSETS
    ]
    result = simulate(truth, [*swaptions, *map(option, quotes)], Simulation(paths=2**18))
    vols = np.reshape([each.normal_vol for each in result], (-1, 5))
    return replace(
        FLAT,
        swaption_quotes=[
            SwaptionQuote(
                expiry=e, tenor=t, vol_type="normal", strike_offsets=tuple(OFFSETS), vols=tuple(own)
            )
            for (e, t), own in zip(nodes, vols, strict=False)
        ],
        cms_spread_quotes=[
            replace(q, normal_vol=x) for q, x in zip(quotes, vols[-3:].ravel(), strict=True)
        ],
    )


@pytest.fixture(scope="module")
def model(market):
    return calibrate(market, GRID)


def misses(prices, market):
    return np.array(
        [x.normal_vol - q.normal_vol for x, q in zip(prices, market.cms_spread_quotes, strict=True)]
    )


def test_five_strikes_are_fitted(market, model):
    options = list(map(option, market.cms_spread_quotes))
    simulated = misses(simulate(model, options, Simulation(seed=5)), market)
    assert np.sqrt(np.mean(simulated**2)) < 1e-4
    assert len(model.fit.spreads) == 15
    assert model.fit.rms_error < 0.4e-4


def test_the_market_reprices_its_own_quotes(market):
    options = list(map(option, market.cms_spread_quotes))
    assert np.abs(misses(price(market, options), market)).max() < 0.05e-4


def test_an_unquoted_pair_is_near_the_markets_price(market, model):
    options = [
        p.CmsSpreadOption(expiry=e, long_tenor=a, short_tenor=b, side="call", strike_offset=0)
        for a, b in ((5, 2), (10, 5), (7, 2))
        for e in (2, 4)
    ]
    expected = [each.pv for each in price(market, options)]
    assert [each.pv for each in simulate(model, options)] == pytest.approx(expected, rel=0.03)


def test_a_file_gives_strikes():
    spreads = (
        b"expiry,long tenor,short tenor,strike (bp),vol (bp)\n1Y,10Y,2Y,ATM,50\n1Y,10Y,2Y,25,52"
    )
    curve = b"years,discount factor\n1,0.96\n30,0.3"
    cube = b"expiry,tenor,normal vol (bp)\n1Y,2Y,100\n1Y,10Y,90"
    market = read_market(("a.csv", spreads), ("b.csv", curve), ("c.csv", cube))
    assert [(q.strike, q.normal_vol) for q in market.cms_spread_quotes] == [
        (None, 0.005),
        (0.0025, 0.0052),
    ]
