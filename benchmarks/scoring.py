"""A market's quotes as trades, and a model's errors on them in a simulation of its own.

Every quote counts that ends inside the grid and has a strike within 200 bp and two deviations.
"""

import numpy as np

from benchmarks.common import BP
from sabrlmm.analytic import price
from sabrlmm.dates.times import nominal_years
from sabrlmm.formulas.cap_quotes import build_caps
from sabrlmm.market.cube import build_cube, in_band
from sabrlmm.market.spreads import implied_correlation
from sabrlmm.products import CapFloor, CmsSpreadOption, Swaption
from sabrlmm.simulation import Simulation, simulate

# The polish never uses this seed.
SCORING = Simulation(paths=2**21, seed=7)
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


def simulated_correlations(model, expiries, long_tenor, short_tenor):
    """What the simulated vols of a spread and of its two swaptions imply at each expiry."""
    trades = []
    for expiry in expiries:
        for tenor in (long_tenor, short_tenor):
            trades.append(Swaption(expiry=expiry, tenor=tenor, side="payer", strike_offset=0.0))
        trades.append(atm_spread(model, expiry, long_tenor, short_tenor))
    vols = simulated_vols(model, trades).reshape(-1, 3)
    return np.array([implied_correlation(*row) for row in vols])


def simulated_vols(model, trades):
    return np.array([each.normal_vol for each in simulate(model, trades, SCORING).results])


def analytic_vols(model, trades):
    return np.array([each.normal_vol for each in price(model, trades)])


def sizes(errors):
    return f"{BP * np.sqrt(np.mean(errors**2)):.2f} / {BP * np.abs(errors).max():.2f}"


def score(model, market=None):
    """A line of errors, simulated less quoted, on the model's own market or on another."""
    market, maturity = market or model.market, model.grid.maturity
    swaptions, quoted = swaption_quotes(market, maturity)
    groups = {"caps": cap_quotes(market, maturity), "spreads": spread_quotes(market, maturity)}
    others = [trade for trades, _ in groups.values() for trade in trades]
    vols = dict(zip(swaptions + others, simulated_vols(model, swaptions + others), strict=True))
    simulated = np.array([vols[trade] for trade in swaptions])
    errors = simulated - quoted
    atm = np.array([trade.strike_offset == 0.0 for trade in swaptions])
    short = np.array([market.time(trade.expiry) < 1.0 - ROLL for trade in swaptions])
    parts = [f"{len(swaptions)} swaptions {sizes(errors)}"]
    for name, chosen in (("at the money", atm), ("under a year", short)):
        parts += [f"{name} {sizes(errors[chosen])}"] if chosen.any() else []
    for name, (trades, own) in groups.items():
        if trades:
            parts.append(f"{len(trades)} {name} {sizes(np.array([vols[t] for t in trades]) - own)}")
    parts.append(f"analytic less simulated {sizes(analytic_vols(model, swaptions) - simulated)}")
    return "; ".join(parts)
