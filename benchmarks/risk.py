"""Adjoint Greeks against bumping, and what they cost.

    python -m benchmarks.risk [PART ...] [--market MARKET.json]

A bump here is the long way round: the market is moved, `calibrate` runs again from a warm start
with its polish, and the trades are priced again on the same draws, for each of eight seeds. Each
cell is the adjoint and then the bump, in bp of notional, with their standard errors.
"""

import resource
from dataclasses import replace

import numpy as np
from scipy.stats import sem

from benchmarks.common import BP, GRID, calibrated, run_sections, timed
from benchmarks.trades import BERMUDAN_10Y, BERMUDAN_30Y, CALLABLE_SPREAD, SWAPTION, TARN
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.products import Swaption
from sabrlmm.risk import Scenario, analytic_risk, simulate_risk
from sabrlmm.risk.pillars import pillars, shifted
from sabrlmm.simulation import Simulation, simulate

TRADES = [SWAPTION, BERMUDAN_10Y, CALLABLE_SPREAD, TARN]
DRAWS = Simulation(paths=2**17, seed=3)
SEEDS = [Simulation(paths=2**15, seed=seed) for seed in range(8)]


def with_vols(market, chosen, shift):
    nodes = [
        replace(node, vols=[vol and vol + shift for vol in node.vols]) if chosen(node) else node
        for node in market.swaption_quotes
    ]
    return replace(market, swaption_quotes=nodes)


def bumping(path):
    """Adjoint against bump, refit and reprice: the totals, and each trade's largest buckets"""
    model = calibrated(path)
    market = model.market
    risks = simulate_risk(model, TRADES, DRAWS, greeks=["delta", "vega"]).trades
    greeks = [each.greeks for each in risks]

    def compare(name, moved, size, adjoints):
        values = []
        for side in (size, -size):
            refitted = calibrate(moved(side), GRID, warm_start=model, threads=2)
            values.append(
                [[simulate(refitted, [t], each).results[0].pv for each in SEEDS] for t in TRADES]
            )
        cells = (
            f"{BP * a.value:7.3f} ±{BP * a.std_error:.3f} {b.mean():7.3f} ±{sem(b):.3f}"
            for a, b in zip(adjoints, np.subtract(*values) / (2 * size), strict=True)
        )
        print(f"{name:14}" + " |".join(cells), flush=True)

    print(f"{'':14}" + " |".join(f"{each.id:>29}" for each in TRADES))
    compare("total delta", lambda x: market.bumped(x, x), 5e-4, [g.totals["delta"] for g in greeks])
    every = [g.totals["vega"] for g in greeks]
    compare("total vega", lambda x: with_vols(market, lambda _: True, x), 2e-4, every)
    for place in sorted({int(np.argmax([abs(b.value) for b in g.delta])) for g in greeks}):
        unit = np.eye(len(pillars(market)))[place]
        name, own = f"delta {pillars(market)[place][1]:.3g}y", [g.delta[place] for g in greeks]
        compare(name, lambda x, unit=unit: shifted(market, x * unit), 2e-4, own)
    for place in sorted({int(np.argmax([abs(b.value) for b in g.vega])) for g in greeks}):
        own = [g.vega[place] for g in greeks]

        def chosen(node, at=own[0]):
            return (market.time(node.expiry), market.years(node.tenor)) == (at.expiry, at.tenor)

        name = f"vega {own[0].expiry:g}x{own[0].tenor:g}"
        compare(name, lambda x, chosen=chosen: with_vols(market, chosen, x), 0.5e-4, own)


def europeans(path):
    """Quoted ATM swaptions: total vega over Bachelier's, and the share on the option's own node"""
    model = calibrated(path)
    nodes = [node for node in model.fit.nodes if any(node.scored)]
    trades = [
        Swaption(expiry=n.expiry, tenor=n.tenor, side="payer", strike_offset=0) for n in nodes
    ]
    rows = []
    risks = analytic_risk(model, trades, ["vega"]).trades
    for node, value, risk in zip(nodes, price(model, trades), risks, strict=True):
        total = risk.greeks.totals["vega"].value
        own = next(b for b in risk.greeks.vega if (b.expiry, b.tenor) == (node.expiry, node.tenor))
        bachelier = value.annuity * np.sqrt(node.expiry / (2 * np.pi)) / BP
        rows.append((total / bachelier, own.value / total, len(node.strike_offsets) > 1))
    totals, shares, smiles = np.array(rows).T
    print(f"total over Bachelier: {totals.min():.3f} to {totals.max():.3f}")
    for name, chosen in (("with a smile", smiles == 1), ("ATM only", smiles == 0)):
        if chosen.any():
            least, median = shares[chosen].min(), np.median(shares[chosen])
            print(f"{chosen.sum()} nodes {name}: own share {median:.2f} median, {least:.2f} least")


def explaining(path):
    """A Bermudan's change for curves up 10 bp and vols up 2 bp: by its Greeks, and repriced"""
    model, move = calibrated(path), Scenario(curve_shift=0.001, vol_shift=0.0002)
    trades, names = [BERMUDAN_10Y, BERMUDAN_30Y], ["delta", "vega", "gamma"]
    result = simulate_risk(model, trades, DRAWS, greeks=names, scenarios=[move])
    moved = with_vols(model.market.bumped(0.001, 0.001), lambda _: True, 0.0002)
    again = simulate(calibrate(moved, GRID, threads=2), trades, DRAWS).results
    for risk, before, after in zip(result.trades, result.prices.results, again, strict=True):
        delta, vega = (risk.greeks.totals[name].value for name in ("delta", "vega"))
        explained = 10 * delta + 50 * risk.greeks.gamma.value + 2 * vega
        scenario, refitted = risk.scenarios[0].change, after.pv - before.pv
        print(
            f"{before.id}: Greeks {BP * explained:.2f}, scenario {BP * scenario:.2f}, "
            f"a new calibration {BP * refitted:.2f}"
        )


def cost(path):
    """All deltas and vegas of a 30-year Bermudan on 100,000 paths, on one core"""
    model, draws = calibrated(path), Simulation(paths=100_000)
    simulate_risk(replace(model), [BERMUDAN_10Y], Simulation(paths=128), greeks=["delta"])
    _, alone = timed(lambda: simulate(model, [BERMUDAN_30Y], draws))
    fresh = replace(model)  # with no Jacobian kept from an earlier part
    result, both = timed(
        lambda: simulate_risk(fresh, [BERMUDAN_30Y], draws, greeks=["delta", "vega"])
    )
    buckets = len(result.book.greeks.delta) + len(result.book.greeks.vega)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"price {alone:.1f} s; with {buckets} buckets {both:.1f} s, {both / alone:.1f} times as "
        f"long; peak memory {peak:.0f} MB"
    )


SECTIONS = [cost, europeans, explaining, bumping]

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
