"""Analytic against simulated CMS and spread options.

    python -m benchmarks.cms [PART ...] [--market MARKET.json]

Each figure is analytic less simulated, in basis points, and is the largest in size over the
underlyings and strikes of its row:

    swaption  the normal vol of swaptions on the same rates: the error that replication inherits
    vol       the reported normal vol, which each method implies about its own mean
    price     the out-of-the-money price, as a normal vol about the simulated mean
    rate      the convexity-adjusted mean itself
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.common import GRID, calibrated, read_market, run_sections
from sabrlmm.analytic import Price, price
from sabrlmm.model import Model, build_model
from sabrlmm.options.vanilla import vol_from_time_value
from sabrlmm.products import CmsOption, CmsSpreadOption, Swaption, Trade
from sabrlmm.simulation import Simulation, simulate

EXPIRIES = (1, 2, 5, 10, 15, 20)
TENORS = (2, 5, 7, 10, 20)
# The last two are not among the pairs that the polish measures.
SPREADS = ((10, 2), (10, 5), (20, 2), (7, 3), (15, 2))
OFFSETS = {"100 bp": (-0.01, -0.005, 0.0, 0.005, 0.01), "200 bp": (-0.02, 0.02)}
# A simulated vol this noisy, far out of the money at a short expiry, measures nothing.
NOISE = 0.3e-4


def book(expiry: float, offsets: Sequence[float]) -> dict[str, list[Trade]]:
    trades: dict[str, list[Trade]] = {"swaption": [], "cms": [], "spread": []}
    for offset in offsets:
        terms = {"expiry": expiry, "strike_offset": offset}
        for tenor in (tenor for tenor in TENORS if expiry + tenor <= 30):
            trades["swaption"].append(Swaption(**terms, tenor=tenor, side="payer"))
            trades["cms"].append(CmsOption(**terms, tenor=tenor, side="call"))
        for long, short in (pair for pair in SPREADS if expiry + pair[0] <= 30):
            pair = {"long_tenor": long, "short_tenor": short}
            trades["spread"].append(CmsSpreadOption(**terms, **pair, side="call"))
    return trades


def errors(expiry: float, analytic: Price, simulated: Price) -> list[float]:
    """Of the vol, the price and the rate, for a call."""
    value = analytic.pv / analytic.annuity
    if analytic.strike < simulated.forward:
        value -= analytic.forward - analytic.strike
    vol = vol_from_time_value(simulated.forward, analytic.strike, expiry, value)
    return [
        analytic.normal_vol - simulated.normal_vol,
        vol - simulated.normal_vol,
        analytic.forward - simulated.forward,
    ]


def compare(model: Model) -> None:
    groups = {
        (reach, expiry, kind): trades
        for reach, offsets in OFFSETS.items()
        for expiry in EXPIRIES
        for kind, trades in book(expiry, offsets).items()
    }
    everything = [trade for trades in groups.values() for trade in trades]
    simulated = simulate(model, everything, Simulation(paths=2**19, seed=1)).results
    results = dict(
        zip(everything, zip(price(model, everything), simulated, strict=True), strict=True)
    )
    print("strikes  expiry  swaption | CMS vol  price   rate | spread vol  price   rate")
    for reach in OFFSETS:
        for expiry in EXPIRIES:
            row = []
            for kind in ("swaption", "cms", "spread"):
                pairs = [results[trade] for trade in groups[reach, expiry, kind]]
                seen = [(a, s) for a, s in pairs if 0 < (s.normal_vol_std_error or 0) < NOISE]
                table = 1e4 * np.array([errors(expiry, *pair) for pair in seen] or [[np.nan] * 3])
                row.append(table[np.abs(table).argmax(axis=0), range(3)])
            cms, spread = (
                "".join(f"{error:+7.1f}" for error in each).replace("+nan", "   -")
                for each in row[1:]
            )
            print(f"{reach:>7}{expiry:>7}y{row[0][0]:+10.1f} | {cms} |    {spread}")


def polished(path):
    """The calibrated model, whose formulas carry the polish's corrections"""
    compare(calibrated(path))


def given(path):
    """A model from parameters, with no corrections: g 90 bp, beta 0.5, nu 0.3, decay 0.05"""
    terms = {"vol": 0.009, "skew": 0.5, "vol_of_vol": 0.3, "correlation_decay": 0.05}
    compare(build_model(read_market(path), GRID, **terms, shift=0.03))


SECTIONS = [polished, given]

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
