"""Analytic against simulated CMS and spread options.

    python -m benchmarks.cms_accuracy [MARKET.json] [--paths N] [--local-vol displaced]

It calibrates the market (by default the made-up example) on a 30-year annual grid, and also
builds three models from parameters on its curve. Each figure is analytic less simulated, in basis
points, and is the largest in size over the underlyings and strikes of its row:

    swaption  the normal vol of swaptions on the same rates: the error that replication inherits
    vol       the reported normal vol, which each method implies about its own mean
    price     the out-of-the-money price, as a normal vol about the simulated mean
    rate      the convexity-adjusted mean itself
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sabrlmm.analytic import Price, price
from sabrlmm.calibration import calibrate
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid, Model, build_model
from sabrlmm.options.vanilla import vol_from_time_value
from sabrlmm.products import CmsOption, CmsSpreadOption, Swaption, Trade
from sabrlmm.simulation import Simulation, simulate
from sabrlmm_service.examples import example_market

EXPIRIES = (1, 2, 5, 10, 15, 20)
TENORS = (2, 5, 10, 20)
SPREADS = ((10, 2), (10, 5), (20, 2))
OFFSETS = {"100 bp": (-0.01, -0.005, 0.0, 0.005, 0.01), "200 bp": (-0.02, 0.02)}
PARAMETERS = {
    "beta 0.5, nu 0.3": {"vol_of_vol": 0.3},
    "beta 0.5, nu 0.7, kappa 0.5": {"vol_of_vol": 0.7, "vol_mean_reversion": 0.5},
    "Gaussian": {"skew": 0.0, "vol_of_vol": 0.0, "local_vol": "displaced"},
}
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


def compare(name: str, model: Model, paths: int) -> None:
    groups = {
        (reach, expiry, kind): trades
        for reach, offsets in OFFSETS.items()
        for expiry in EXPIRIES
        for kind, trades in book(expiry, offsets).items()
    }
    everything = [trade for trades in groups.values() for trade in trades]
    simulated = simulate(model, everything, Simulation(paths=paths, seed=1)).results
    results = dict(zip(everything, zip(price(model, everything), simulated), strict=True))
    print(f"\n{name}\nstrikes  expiry  swaption | CMS vol  price   rate | spread vol  price   rate")
    for reach in OFFSETS:
        for expiry in EXPIRIES:
            row = []
            for kind in ("swaption", "cms", "spread"):
                pairs = [results[trade] for trade in groups[reach, expiry, kind]]
                seen = [(a, s) for a, s in pairs if 0 < (s.normal_vol_std_error or 0) < NOISE]
                table = 1e4 * np.array([errors(expiry, *pair) for pair in seen] or [[np.nan] * 3])
                row.append(table[np.abs(table).argmax(axis=0), range(3)])
            cms, spread = ("".join(f"{error:+7.1f}" for error in each) for each in row[1:])
            print(f"{reach:>7}{expiry:>7}y{row[0][0]:+10.1f} | {cms} |    {spread}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("market", nargs="?", type=Path, help="a body for POST /v1/markets")
    parser.add_argument("--paths", type=int, default=2**19)
    parser.add_argument("--local-vol", choices=["cev", "displaced"], default="cev")
    options = parser.parse_args()
    body = json.loads(options.market.read_bytes()) if options.market else example_market()
    market, grid = market_from_dict(body), Grid.regular(30, 1)
    compare("calibrated", calibrate(market, grid, local_vol=options.local_vol), options.paths)
    for name, parameters in PARAMETERS.items():
        common = {"vol": 0.009, "skew": 0.5, "correlation_decay": 0.05, "shift": 0.03}
        model = build_model(market, grid, **{**common, **parameters})
        compare(f"90 bp, shift 3%, decay 0.05, {name}", model, options.paths)


if __name__ == "__main__":
    main()
