"""The noise of simulated Greeks, and how well they agree with bumping, in bp of notional.

    python -m benchmarks.risk [PART ...] [--market MARKET.json]

A bump here is the long way round: the market is moved, `calibrate` runs again from a warm start,
and the trades are priced again on the same draws, for each of four seeds.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import sem

from benchmarks.common import BP, GRID, calibrated, run_sections, with_vols
from benchmarks.trades import BERMUDAN_10Y, BERMUDAN_30Y, CALLABLE_SPREAD, RECEIVER_30Y
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.dates.times import nominal_years
from sabrlmm.products import Swaption
from sabrlmm.risk import Scenario
from sabrlmm.risk.pillars import CurveBuckets, shifted
from sabrlmm.simulation import Simulation, simulate

GREEKS = ["delta", "vega"]
DRAWS = Simulation(paths=2**17, seed=3)


def callables(market):
    """Struck as the USD ones are, against this market's 30-year rate."""
    offset = round(market.forward(market.swap_schedule(0.0, 30.0)) - 0.037, 2)
    bermudans = (BERMUDAN_30Y, RECEIVER_30Y, BERMUDAN_10Y)
    return [*(replace(each, strike=each.strike + offset) for each in bermudans), CALLABLE_SPREAD]


def ladders(model, trade, simulation):
    """By Greek: its total and then its buckets, as rows of values and of standard errors."""
    greeks = simulate(model, [trade], simulation, greeks=GREEKS).results[0].greeks
    figures = {name: (greeks.totals[name], *getattr(greeks, name)) for name in GREEKS}
    return {n: BP * np.array([(f.value, f.std_error) for f in own]).T for n, own in figures.items()}


def noise(path):
    """Two seeds' ladders with default settings: the length of their difference over their mean's"""
    model = calibrated(path)
    for trade in callables(model.market):
        one, two = (ladders(model, trade, Simulation(seed=seed)) for seed in (0, 1))
        line = f"{trade.id:26}"
        for name in GREEKS:
            a, b = one[name][0, 1:], two[name][0, 1:]
            line += f"{name} {2 * np.linalg.norm(a - b) / np.linalg.norm(a + b):5.1%}, "
        print(f"{line}total vega {one['vega'][0, 0]:.2f} ±{one['vega'][1, 0]:.3f}", flush=True)


def honesty(path, paths=2**16):
    """Scatter of 20 seeds of 65,536 paths over reported error: the total; the five largest"""
    model = calibrated(path)
    for trade in callables(model.market):
        runs = [ladders(model, trade, Simulation(paths=paths, seed=seed)) for seed in range(20)]
        line = f"{trade.id:26}"
        for name in GREEKS:
            values, errors = np.array([run[name] for run in runs]).transpose(1, 0, 2)
            largest = 1 + np.argsort(-np.abs(values.mean(axis=0)[1:]))[:5]
            ratios = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0) + 1e-30)
            least, most = ratios[largest].min(), ratios[largest].max()
            line += f"{name} {ratios[0]:.2f}; {least:.2f} to {most:.2f}. "
        print(line, flush=True)


def bumping(path):
    """Adjoint, and then bump, refit and reprice: the totals, and each trade's largest buckets"""
    model = calibrated(path)
    market, trades = model.market, callables(model.market)
    risks = simulate(model, trades, Simulation(paths=2**19), greeks=GREEKS).results
    greeks = [each.greeks for each in risks]
    seeds = [Simulation(paths=2**15, seed=seed, steps_per_year=2) for seed in range(4)]

    def compare(name, moved, size, adjoints):
        refits = [calibrate(moved(side), GRID, warm_start=model) for side in (size, -size)]
        up, down = (
            np.array([[each.pv for each in simulate(on, trades, draws).results] for draws in seeds])
            for on in refits
        )
        cells = (
            f"{BP * a.value:7.2f} ±{BP * a.std_error:.2f} {b.mean():7.2f} ±{sem(b):.2f}"
            for a, b in zip(adjoints, (up - down).T / (2 * size), strict=True)
        )
        print(f"{name:14}" + " |".join(cells), flush=True)

    print(f"{'':14}" + " |".join(f"{each.id:>27}" for each in trades))
    compare("total delta", lambda x: shifted(market, x), 5e-4, [g.totals["delta"] for g in greeks])
    compare("total vega", lambda x: with_vols(market, x), 2e-4, [g.totals["vega"] for g in greeks])
    for place in sorted({int(np.argmax([abs(b.value) for b in g.delta])) for g in greeks}):
        unit, own = CurveBuckets(market).moves[place], [g.delta[place] for g in greeks]
        name = f"delta {own[0].time:.3g}y"
        compare(name, lambda x, unit=unit: shifted(market, x * unit), 2e-4, own)
    sizes = [[abs(b.value) * (b.instrument == "swaption") for b in g.vega] for g in greeks]
    for place in np.unique(np.argmax(sizes, axis=1)):
        own = [g.vega[place] for g in greeks]

        def chosen(node, at=own[0]):
            return (market.time(node.expiry), nominal_years(node.tenor)) == (at.expiry, at.tenor)

        name = f"vega {own[0].expiry:.3g}x{own[0].tenor:g}"
        compare(name, lambda x, chosen=chosen: with_vols(market, x, chosen), 1e-4, own)


def europeans(path):
    """Quoted ATM swaptions: total vega over Bachelier's, and the share on the option's own node"""
    model = calibrated(path)
    nodes = [node for node in model.fit.nodes if any(node.scored)]
    trades = [
        Swaption(expiry=n.expiry, tenor=n.tenor, side="payer", strike_offset=0) for n in nodes
    ]
    rows = []
    risks = price(model, trades, greeks=["vega"]).results
    for node, value, risk in zip(nodes, price(model, trades), risks, strict=True):
        total = risk.greeks.totals["vega"].value
        own = next(b for b in risk.greeks.vega if (b.expiry, b.tenor) == (node.expiry, node.tenor))
        bachelier = value.annuity * np.sqrt(node.expiry / (2 * np.pi)) / BP
        rows.append((total / bachelier, own.value / total, len(node.strike_offsets) > 1))
    totals, shares, smiles = np.array(rows).T
    print(f"total over Bachelier: {totals.min():.3f} to {totals.max():.3f}")
    for name, chosen in (
        ("in all", smiles >= 0),
        ("with a smile", smiles == 1),
        ("ATM only", smiles == 0),
    ):
        if chosen.any():
            least, median = shares[chosen].min(), np.median(shares[chosen])
            print(f"{chosen.sum()} nodes {name}: own share {median:.2f} median, {least:.2f} least")


def explaining(path):
    """A Bermudan's change for curves up 10 bp and vols up 2 bp: by its Greeks, and repriced"""
    model, move = calibrated(path), Scenario(curve_shift=0.001, vol_shift=0.0002)
    trades, names = [BERMUDAN_10Y, BERMUDAN_30Y], ["delta", "vega", "gamma"]
    result = simulate(model, trades, DRAWS, greeks=names, scenarios=[move])
    moved = with_vols(shifted(model.market, 0.001), 0.0002)
    again = simulate(calibrate(moved, GRID, threads=2), trades, DRAWS).results
    for risk, before, after in zip(result.results, result.results, again, strict=True):
        delta, vega = (risk.greeks.totals[name].value for name in ("delta", "vega"))
        explained = 10 * delta + 50 * risk.greeks.gamma.value + 2 * vega
        scenario, refitted = risk.scenarios[0].change, after.pv - before.pv
        print(
            f"{before.id}: Greeks {BP * explained:.2f}, scenario {BP * scenario:.2f}, "
            f"a new calibration {BP * refitted:.2f}"
        )


SECTIONS = [noise, europeans, explaining, bumping, honesty]

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
