"""A market's quotes as trades, and a model's errors on them in a simulation of its own.

Every quote counts that ends inside the grid and has a strike within 200 bp and two deviations.
"""

import numpy as np

from sabrlmm.analytic import price
from sabrlmm.dates.times import nominal_years
from sabrlmm.formulas.cap_quotes import build_caps
from sabrlmm.market.cube import build_cube, in_band
from sabrlmm.products import CapFloor, CmsSpreadOption, Swaption
from sabrlmm.simulation import Simulation, simulate

# The polish never uses this seed. A gap of a tenth of a basis point needs the larger count of paths
# to stand clear of the noise, and one of half a basis point only the smaller.
SEED, MANY_PATHS, PATHS = 7, 2**21, 2**19
# Rolled dates run a few days past their labels.
ROLL = 0.06


def swaption_quotes(market, maturity):
    """Trades, and the normal vol quoted for each."""
    trades, vols = [], []
    for node in build_cube(market).nodes:
        if node.expiry + node.tenor < maturity + ROLL and not node.wild:
            terms = {"expiry": node.expiry_label, "tenor": node.tenor_label, "side": "payer"}
            trades += [Swaption(**terms, strike_offset=x) for x in node.offsets[in_band(node)]]
            vols += node.normal_vols[in_band(node)].tolist()
    return trades, np.array(vols)


def cap_quotes(market, maturity):
    trades, vols = [], []
    for node in build_caps(market).nodes:
        if node.expiry < maturity + ROLL:
            period = f"{round(12 * node.period)}M"
            terms = {
                "start": "0D" if market.compounded else period,
                "maturity": node.maturity_label,
                "period": period,
                "rate": "compounded" if market.compounded else "term",
            }
            trades += [CapFloor(**terms, side="cap", strike=k) for k in node.strikes[in_band(node)]]
            vols += node.normal_vols[in_band(node)].tolist()
    return trades, np.array(vols)


def spread_quotes(market, maturity):
    trades = [
        atm_spread(market, quote.expiry, quote.long_tenor, quote.short_tenor)
        for quote in market.cms_spread_quotes
        if market.time(quote.expiry) + nominal_years(quote.long_tenor) < maturity + ROLL
    ]
    return trades, analytic_vols(market, trades)


def atm_spread(market, expiry, long_tenor, short_tenor):
    """Struck at the spread's mean, which includes its convexity."""
    terms = {"expiry": expiry, "long_tenor": long_tenor, "short_tenor": short_tenor, "side": "call"}
    mean = price(market, [CmsSpreadOption(**terms, strike_offset=0.0)])[0].forward
    return CmsSpreadOption(**terms, strike=mean)


def simulated_vols(model, trades, paths=PATHS):
    prices = simulate(model, trades, Simulation(paths=paths, seed=SEED))
    return np.array([each.normal_vol for each in prices])


def analytic_vols(model, trades):
    return np.array([each.normal_vol for each in price(model, trades)])
