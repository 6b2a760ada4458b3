"""Analytic against simulated CMS and spread options.

    python -m benchmarks.cms [--market MARKET.json]

Each figure is the gap between the two normal vols, in basis points, and is the largest over its
underlyings and strikes. Each method implies its vol about its own mean.
"""

from benchmarks.common import BP, GRID, calibrated, read_market, worst
from benchmarks.parts import Table, accuracy, main
from sabrlmm.analytic import price
from sabrlmm.model import build_model
from sabrlmm.products import CmsOption, CmsSpreadOption
from sabrlmm.simulation import Simulation, simulate

EXPIRIES = (1, 2, 5, 10, 15, 20)
TENORS = (2, 5, 7, 10, 20)
# The last two are not among the pairs that the polish measures.
SPREADS = ((10, 2), (10, 5), (20, 2), (7, 3), (15, 2))
NEAR, FAR = (-0.01, -0.005, 0.0, 0.005, 0.01), (-0.02, 0.02)
# A simulated vol this noisy, far out of the money at a short expiry, measures nothing.
NOISE = 0.3e-4


def cms_options(expiry, offsets):
    return [
        CmsOption(expiry=expiry, strike_offset=offset, tenor=tenor, side="call")
        for offset in offsets
        for tenor in TENORS
        if expiry + tenor <= GRID.maturity
    ]


def spread_options(expiry, offsets):
    return [
        CmsSpreadOption(
            expiry=expiry, strike_offset=offset, long_tenor=long, short_tenor=short, side="call"
        )
        for offset in offsets
        for long, short in SPREADS
        if expiry + long <= GRID.maturity
    ]


def worst_gaps(model, groups):
    """For each group of trades, in bp."""
    trades = [trade for group in groups for trade in group]
    simulated = simulate(model, trades, Simulation(paths=2**19, seed=1))
    gaps = {
        trade: BP * (analytic.normal_vol - own.normal_vol)
        for trade, analytic, own in zip(trades, price(model, trades), simulated, strict=True)
        if 0 < (own.normal_vol_std_error or 0) < NOISE
    }
    return [worst([gaps[trade] for trade in group if trade in gaps]) for group in groups]


@accuracy("cms", "cms_uncorrected")
def cms(path):
    """The calibrated model; and one from parameters, with g 90 bp, beta 0.5, nu 0.3, decay 0.05"""
    groups = {
        f"{kind}, {reach}": [options(expiry, offsets) for expiry in EXPIRIES]
        for kind, options in (("CMS", cms_options), ("Spread", spread_options))
        for reach, offsets in (("within 100 bp", NEAR), ("at 200 bp", FAR))
    }
    columns = {"Option and strike": ""} | {f"{expiry}y": "{:.1f}" for expiry in EXPIRIES}
    gaps = iter(worst_gaps(calibrated(path), [each for row in groups.values() for each in row]))
    yield Table("cms", columns, [(name, *(next(gaps) for _ in EXPIRIES)) for name in groups])

    terms = {"vol": 0.009, "skew": 0.5, "vol_of_vol": 0.3, "correlation_decay": 0.05}
    given = build_model(read_market(path), GRID, **terms, shift=0.03)
    both = [cms_options(expiry, NEAR) + spread_options(expiry, NEAR) for expiry in EXPIRIES]
    yield Table("cms_uncorrected", columns, [("Either, within 100 bp", *worst_gaps(given, both))])


if __name__ == "__main__":
    main(__doc__)
