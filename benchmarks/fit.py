"""How well and how fast the model calibrates. Errors are in bp of normal vol, as RMS / worst.

    python -m benchmarks.fit [PART ...] [--market MARKET.json]

A fit is scored by a separate simulation: see `scoring`.
"""

from dataclasses import replace

import numpy as np

from benchmarks.common import BP, GRID, calibrated, read_market, run_sections, timed
from benchmarks.scoring import (
    analytic_vols,
    cap_quotes,
    score,
    simulated_correlations,
    simulated_vols,
    sizes,
    swaption_quotes,
)
from sabrlmm.analytic import price
from sabrlmm.calibration import Calibration, calibrate, choose_grid
from sabrlmm.dates.times import nominal_years
from sabrlmm.market import CmsSpreadQuote, Curve, Market, SwaptionQuote
from sabrlmm.model import Grid, build_model
from sabrlmm.products import CmsSpreadOption, Swaption
from sabrlmm.simulation import Simulation, simulate

UNPOLISHED = Calibration(polish=False)
YEARS = np.arange(1.0, 31.0)
CURVES = {
    "steep, 1% to 6%": 0.06 - 0.05 * np.exp(-YEARS / 8),
    "inverted, 7% to 3%": 0.03 + 0.04 * np.exp(-YEARS / 5),
    "negative, -0.7% to 0.3%": 0.003 - 0.01 * np.exp(-YEARS / 8),
    "flat 10%": np.full(30, 0.10),
}


def report(name, market, grid=GRID, **settings):
    model, seconds = timed(lambda: calibrate(market, grid, threads=2, **settings))
    print(f"{name}, {seconds:.1f} s on two threads: {score(model)}", flush=True)
    return model


def default(path):
    """The default calibration"""
    market = read_market(path)
    report("unpolished", replace(market, cap_quotes=()), calibration=UNPOLISHED)
    report("polished", replace(market, cap_quotes=()))
    if market.cap_quotes:
        report("with caps", market)


def spreads(path):
    """Spread quotes on a grid that holds them, and the correlation simulated at each year"""
    market = replace(read_market(path), cap_quotes=())
    model = report("automatic grid", market, choose_grid(market))
    pairs = {}
    for quote in market.cms_spread_quotes:
        pairs.setdefault((quote.long_tenor, quote.short_tenor), []).append(quote)
    for (long, short), quotes in pairs.items():
        years = range(1, int(model.grid.maturity - nominal_years(long)) + 1)
        found = simulated_correlations(model, [f"{year}Y" for year in years], long, short)
        print(f"{long}-{short}, quoted at", {str(q.expiry): q.correlation for q in quotes})
        print("   ", " ".join(f"{correlation:.3f}" for correlation in found), flush=True)


def from_market(path):
    """Every quoted cap and swaption in the band, priced from the market with no model"""
    market = read_market(path)
    for name, quotes in (("swaptions", swaption_quotes), ("caps", cap_quotes)):
        trades, quoted = quotes(market, np.inf)
        if trades:
            vols, seconds = timed(lambda trades=trades: analytic_vols(market, trades))
            risks = price(market, trades, greeks=["vega"]).results
            vegas = [np.abs([node.value for node in each.greeks.vega]) for each in risks]
            print(
                f"{len(trades)} {name} in {seconds:.2f} s: {sizes(vols - quoted)}; the least "
                f"share of vega on one node is {min(v.max() / v.sum() for v in vegas):.1%}"
            )


def variants(path):
    """Other grids, local vols, methods and starts"""
    market = read_market(path)
    report("semiannual", market, Grid.regular(30, 0.5))
    report("quarterly", market, Grid.regular(30, 0.25))
    report("displaced", market, local_vol="displaced")
    for method in ("coterminal", "bootstrap"):
        report(method, market, calibration=Calibration(method=method))
    report("warm start", market.bumped(0.001), warm_start=calibrated(path))


def prediction(path):
    """Every third node left out, and priced on the fit to the others"""
    market = replace(read_market(path), cap_quotes=())
    nodes = market.swaption_quotes
    for first in range(3):
        kept = [node for place, node in enumerate(nodes) if place % 3 != first]
        model = calibrate(replace(market, swaption_quotes=kept), GRID, threads=2)
        trades, quoted = swaption_quotes(replace(market, swaption_quotes=nodes[first::3]), 30)
        print(f"from node {first}: {sizes(simulated_vols(model, trades) - quoted)}", flush=True)


def stability(path):
    """The largest move of any g, in bp, when one ATM quote rises by 1 bp"""
    market = read_market(path)
    base, moves = calibrate(market, GRID, calibration=UNPOLISHED).parameters.vol, []
    for place, node in list(enumerate(market.swaption_quotes))[::5]:
        nodes = list(market.swaption_quotes)
        pairs = zip(node.strike_offsets, node.vols, strict=True)
        nodes[place] = replace(node, vols=[vol and vol + (x == 0) / BP for x, vol in pairs])
        moved = calibrate(replace(market, swaption_quotes=nodes), GRID, calibration=UNPOLISHED)
        moves.append(BP * np.abs(moved.parameters.vol - base).max())
    print(f"every fifth node, unpolished: median {np.median(moves):.1f}, worst {max(moves):.1f}")


def recovery(_):
    """Quotes simulated from a known model, with 10y-2y spread options, and fitted again"""
    period, rate = np.indices((30, 30))
    life = np.maximum(rate - period, 0)
    decay = 0.04 + 0.06 * np.exp(-np.arange(30) / 6)
    curve = Curve.from_zero_rates(YEARS, 0.04 - 0.01 * np.exp(-YEARS / 5))
    truth = build_model(
        Market(discount_curve=curve),
        GRID,
        vol=0.007 + 0.004 * np.exp(-life / 8),
        skew=0.7 - 0.6 * np.exp(-period / 5),
        vol_of_vol=0.2 + 0.25 * np.exp(-period / 3),
        correlation_decay=decay,
        shift=0.03,
    )
    expiries, offsets = (1, 2, 3, 5, 7, 10, 15, 20), (-0.02, -0.01, -0.005, 0, 0.005, 0.01, 0.02)
    nodes = [(e, t) for e in expiries for t in (1, 2, 3, 5, 7, 10, 15, 20) if e + t <= 30]
    trades = [
        Swaption(expiry=e, tenor=t, side="payer", strike_offset=x)
        for e, t in nodes
        for x in offsets
    ]
    tenors = {"long_tenor": 10, "short_tenor": 2}
    trades += [CmsSpreadOption(expiry=e, **tenors, side="call", strike_offset=0) for e in expiries]
    prices = simulate(truth, trades, Simulation(paths=2**21, seed=11)).results
    vols = iter(each.normal_vol for each in prices)
    market = Market(
        discount_curve=curve,
        swaption_quotes=[
            SwaptionQuote(
                expiry=e, tenor=t, vol_type="normal", strike_offsets=offsets,
                vols=[next(vols) for _ in offsets],
            )
            for e, t in nodes
        ],
        cms_spread_quotes=[
            CmsSpreadQuote(expiry=e, **tenors, normal_vol=next(vols)) for e in expiries
        ],
    )  # fmt: skip
    model = calibrate(market, GRID, threads=2)
    swaptions, quoted = swaption_quotes(market, 30)
    print(f"swaptions: {sizes(simulated_vols(model, swaptions) - quoted)}")
    quoted = [each.normal_vol for each in market.cms_spread_quotes]
    print(f"spreads: {sizes(simulated_vols(model, trades[-len(expiries) :]) - quoted)}")
    ratios = (model.parameters.correlation_decay / decay)[: expiries[-1]]
    print("fitted over true decay, by period:", " ".join(f"{ratio:.2f}" for ratio in ratios))


def mappings(_):
    """Each mapping less simulation: g 90 bp, beta 0.5, nu 0.3, shift 4%, within one deviation"""
    trades = [
        Swaption(expiry=e, tenor=t, side="payer", strike_offset=0.009 * x * np.sqrt(e))
        for e in (1, 5, 10, 20)
        for t in (1, 5, 10, 20)
        for x in (-0.8, -0.4, 0, 0.5, 1)
        if e + t <= 30
    ]
    for name, forwards in CURVES.items():
        market = Market(discount_curve=Curve(YEARS, np.cumprod(1 / (1 + forwards))))
        terms = {"vol": 0.009, "skew": 0.5, "vol_of_vol": 0.3, "correlation_decay": 0.05}
        model = build_model(market, GRID, **terms, shift=0.04)
        simulated = simulated_vols(model, trades)
        errors = (
            analytic_vols(replace(model, calibration=Calibration(mapping=each)), trades) - simulated
            for each in ("refined", "paper")
        )
        print(f"{name:25}" + "refined {}; paper {}".format(*map(sizes, errors)), flush=True)


SECTIONS = [default, spreads, from_market, variants, prediction, stability, recovery, mappings]

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
