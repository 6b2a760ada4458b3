"""How well the model calibrates. Errors are in bp of normal vol.

    python -m benchmarks.fit [PART ...] [--market MARKET.json]

A fit is scored by a separate simulation: see `scoring`.
"""

from dataclasses import replace

import numpy as np

from benchmarks.common import BP, EUR, GRID, SHARED, fitted, markets, needs, read_market, rms, worst
from benchmarks.parts import Table, accuracy, main
from benchmarks.scoring import (
    MANY_PATHS,
    ROLL,
    analytic_vols,
    atm_spread,
    cap_quotes,
    simulated_vols,
    spread_quotes,
    swaption_quotes,
)
from sabrlmm.analytic import price
from sabrlmm.calibration import Calibration, calibrate, choose_grid
from sabrlmm.dates.times import nominal_years
from sabrlmm.market import Curve, Market
from sabrlmm.market.spreads import implied_correlation
from sabrlmm.model import build_model
from sabrlmm.products import Swaption

# ORE's two markets, which alone have caps and spreads.
PORTFOLIOS = {"EUR": EUR, "`portfolios/usd`": SHARED / "portfolios/usd/market.json"}
CUBES = "usd_sabr_parameters", "eur_negative_2016", "eur_atm_only_2016", "eur_lognormal"
OTHERS = PORTFOLIOS | {f"`{name}`": SHARED / f"markets/{name}.json" for name in CUBES}
VARIANTS = {
    "no polish": {"calibration": Calibration(polish=False)},
    "displaced local vol": {"local_vol": "displaced"},
    "`bootstrap`": {"calibration": Calibration(method="bootstrap")},
    "`coterminal`": {"calibration": Calibration(method="coterminal")},
}
SIZES = {"RMS": "{:.2f}", "Worst": "{:.2f}"}
YEARS = np.arange(1.0, 31.0)
CURVES = {
    "steep, 1% to 6%": 0.06 - 0.05 * np.exp(-YEARS / 8),
    "inverted, 7% to 3%": 0.03 + 0.04 * np.exp(-YEARS / 5),
    "negative, -0.7% to 0.3%": 0.003 - 0.01 * np.exp(-YEARS / 8),
    "flat 10%": np.full(30, 0.10),
}


def sizes(errors):
    return rms(BP * errors), worst(BP * errors)


def without_caps(path):
    return replace(read_market(path), cap_quotes=())


def swaption_errors(model, market):
    trades, quoted = swaption_quotes(market, model.grid.maturity)
    return simulated_vols(model, trades) - quoted


@accuracy("fit", "formulas")
def fit(path):
    """The default calibration: simulated less quoted vols, and analytic less simulated"""
    fits, formulas = [], []
    for name, each in markets(path, OTHERS).items():
        market = without_caps(each)
        model, (trades, quoted) = fitted(market, GRID), swaption_quotes(market, GRID.maturity)
        simulated = simulated_vols(model, trades, MANY_PATHS)
        errors = simulated - quoted
        atm = np.array([trade.strike_offset == 0.0 for trade in trades])
        short = np.array([market.time(trade.expiry) < 1.0 - ROLL for trade in trades])
        fits.append(
            (name, len(trades), *sizes(errors), *(rms(BP * errors[x]) for x in (atm, short)))
        )
        formulas.append((name, *sizes(analytic_vols(model, trades) - simulated)))
    subsets = dict.fromkeys(("RMS at the money", "RMS at expiries under a year"), "{:.2f}")
    yield Table("fit", {"Market": "", "Quotes": "{:,}"} | SIZES | subsets, fits)
    yield Table("formulas", {"Market": ""} | SIZES, formulas)


@accuracy("variants")
def variants(path):
    """Simulated less quoted vols, with one setting changed"""
    market = read_market(path)
    rows = [
        (name, *sizes(swaption_errors(calibrate(market, GRID, **settings), market)))
        for name, settings in VARIANTS.items()
    ]
    yield Table("variants", {"Change": ""} | SIZES, rows)


@accuracy("prediction")
def prediction(path):
    """Every third node left out, and priced on the fit to the others"""
    market, rows = without_caps(path), []
    nodes = market.swaption_quotes
    for first in range(3):
        kept = [node for place, node in enumerate(nodes) if place % 3 != first]
        model = calibrate(replace(market, swaption_quotes=kept), GRID)
        errors = swaption_errors(model, replace(market, swaption_quotes=nodes[first::3]))
        rows.append((f"{first + 1}, {first + 4}, {first + 7} and so on", *sizes(errors)))
    yield Table("prediction", {"Nodes left out": ""} | SIZES, rows)


@accuracy("caps")
def caps():
    """Simulated less quoted vols, where caps and swaptions are fitted together"""
    rows = []
    for name, path in PORTFOLIOS.items():
        market = read_market(needs(path))
        own, own_vols = cap_quotes(market, GRID.maturity)
        swaptions, vols = swaption_quotes(market, GRID.maturity)
        simulated = simulated_vols(fitted(market, GRID), own + swaptions)
        rows.append((name, "flat cap vols", *sizes(simulated[: len(own)] - own_vols)))
        rows.append((name, "swaptions", *sizes(simulated[len(own) :] - vols)))
    yield Table("caps", {"Market": "", "Quotes": ""} | SIZES, rows)


def correlation_trades(model):
    """For each quoted pair of rates, at each year that the grid holds from its first quote on:
    whether that is past its last quote, the quoted correlation, and the options that imply it."""
    market, pairs = model.market, {}
    for quote in market.cms_spread_quotes:
        pairs.setdefault((quote.long_tenor, quote.short_tenor), []).append(quote)
    for (long, short), quotes in pairs.items():
        expiries, quoted = np.array(
            sorted((market.time(q.expiry), q.correlation) for q in quotes)
        ).T
        for year in range(round(expiries[0]), int(model.grid.maturity - nominal_years(long)) + 1):
            terms = {"expiry": f"{year}Y", "side": "payer", "strike_offset": 0.0}
            trades = [Swaption(**terms, tenor=tenor) for tenor in (long, short)]
            trades.append(atm_spread(model, f"{year}Y", long, short))
            yield year > expiries[-1] + ROLL, np.interp(year, expiries, quoted), trades


@accuracy("spreads", "correlations")
def spreads():
    """Spread quotes on a grid that holds them, and the correlation simulated at each year"""
    fits, correlations = [], []
    for name, path in PORTFOLIOS.items():
        market = without_caps(needs(path))
        model = fitted(market, choose_grid(market))
        options, vols = spread_quotes(market, model.grid.maturity)
        is_past, quoted, triples = zip(*correlation_trades(model), strict=True)
        simulated = simulated_vols(model, options + [x for triple in triples for x in triple])
        fits.append((name, *sizes(simulated[: len(options)] - vols)))
        found = [implied_correlation(*row) for row in simulated[len(options) :].reshape(-1, 3)]
        gaps, is_past = np.subtract(found, quoted), np.array(is_past)
        correlations.append((name, worst(gaps[~is_past]), worst(gaps[is_past])))
    yield Table("spreads", {"Market": ""} | SIZES, fits)
    columns = dict.fromkeys(("Up to the last quoted expiry", "Past it"), "{:.3f}")
    yield Table("correlations", {"Market": ""} | columns, correlations)


@accuracy("from_market")
def from_market(path):
    """Every quoted cap and swaption in the band, priced from the market with no model"""
    rows = []
    for name, each in markets(path).items():
        market = read_market(each)
        for kind, quotes in (("swaptions", swaption_quotes), ("caps", cap_quotes)):
            trades, quoted = quotes(market, np.inf)
            if trades:
                risks = price(market, trades, greeks=["vega"])
                errors = np.array([risk.normal_vol for risk in risks]) - quoted
                vegas = [np.abs([node.value for node in risk.greeks.vega]) for risk in risks]
                rows.append((name, kind, *sizes(errors), min(v.max() / v.sum() for v in vegas)))
    share = {"The least share of vega on one node": "{:.0%}"}
    yield Table("from_market", {"Market": "", "Quotes": ""} | SIZES | share, rows)


@accuracy("mappings")
def mappings():
    """Each mapping less simulation: g 90 bp, beta 0.5, nu 0.3, shift 4%, within one deviation"""
    trades = [
        Swaption(expiry=e, tenor=t, side="payer", strike_offset=0.009 * x * np.sqrt(e))
        for e in (1, 5, 10, 20)
        for t in (1, 5, 10, 20)
        for x in (-0.8, -0.4, 0, 0.5, 1)
        if e + t <= 30
    ]
    rows, names = [], ("refined", "paper")
    for name, forwards in CURVES.items():
        market = Market(discount_curve=Curve(YEARS, np.cumprod(1 / (1 + forwards))))
        terms = {"vol": 0.009, "skew": 0.5, "vol_of_vol": 0.3, "correlation_decay": 0.05}
        model = build_model(market, GRID, **terms, shift=0.04)
        simulated = simulated_vols(model, trades)
        errors = (
            analytic_vols(replace(model, calibration=Calibration(mapping=each)), trades) - simulated
            for each in names
        )
        rows.append((name, *(size for own in errors for size in sizes(own))))
    columns = {f"`{name}`: {size}": "{:.2f}" for name in names for size in ("RMS", "worst")}
    yield Table("mappings", {"Curve": ""} | columns, rows)


if __name__ == "__main__":
    main(__doc__)
