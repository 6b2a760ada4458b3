"""The noise of simulated Greeks, and how well they agree with bumping, in bp of notional.

    python -m benchmarks.risk [PART ...] [--market MARKET.json]

A bump here is the long way round: the market is moved, `calibrate` runs again from a warm start,
and the trades are priced again on the same draws, for each of four seeds.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.stats import sem

from benchmarks.common import BP, GRID, calibrated, markets, with_vols
from benchmarks.parts import Table, accuracy, main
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
# Expiries and tenors among which vega is most easily misplaced.
LONG_NODES = (10, 20), (15, 10), (15, 15)
COMPARED = {
    "Reported": "{:z.2f}",
    "Its standard error": "{:.2f}",
    "Bumped": "{:z.2f}",
    "The bump's standard error": "{:.2f}",
}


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


@accuracy("noise")
def noise(path):
    """Two seeds' ladders with default settings: the length of their difference over their mean's"""
    columns, rows = {"Trade": ""}, {}
    for market, each in markets(path).items():
        model = calibrated(each)
        columns |= {f"{market} {name}": "{:.1%}" for name in GREEKS}
        for trade in callables(model.market):
            one, two = (ladders(model, trade, Simulation(seed=seed)) for seed in (0, 1))
            for name in GREEKS:
                a, b = one[name][0, 1:], two[name][0, 1:]
                share = 2 * np.linalg.norm(a - b) / np.linalg.norm(a + b)
                rows.setdefault(trade.id, [trade.id]).append(share)
    yield Table("noise", columns, rows.values())


@accuracy("honesty")
def honesty(path):
    """The scatter of 20 seeds of 16,384 paths over the reported standard error"""
    model, ratios = calibrated(path), {name: [] for name in GREEKS}
    for trade in callables(model.market):
        runs = [ladders(model, trade, Simulation(paths=2**14, seed=seed)) for seed in range(20)]
        for name in GREEKS:
            values, errors = np.array([run[name] for run in runs]).transpose(1, 0, 2)
            shown = [0, *(1 + np.argsort(-np.abs(values.mean(axis=0)[1:]))[:5])]
            reported = np.sqrt(np.mean(errors[:, shown] ** 2, axis=0))
            ratios[name] += list(values[:, shown].std(axis=0, ddof=1) / reported)
    rows = [(name, min(own), np.median(own), max(own)) for name, own in ratios.items()]
    columns = dict.fromkeys(("Least", "Median", "Most"), "{:.2f}")
    yield Table("honesty", {"Greek": ""} | columns, rows)


def bumped(model, trades, moved, size):
    """For each trade, the change for 1 bp and its standard error. `moved(x)` is the market."""
    seeds = [Simulation(paths=2**15, seed=seed, steps_per_year=2) for seed in range(4)]
    refits = [calibrate(moved(side), GRID, warm_start=model) for side in (size, -size)]
    up, down = (
        np.array([[each.pv for each in simulate(refit, trades, draws)] for draws in seeds])
        for refit in refits
    )
    return [(own.mean(), sem(own)) for own in (up - down).T / (2 * size)]


def delta_bumped(model, trades, place):
    unit = CurveBuckets(model.market).moves[place]
    return bumped(model, trades, lambda x: shifted(model.market, x * unit), 2e-4)


def vega_bumped(model, trades, bucket):
    market = model.market

    def is_its(node):
        at = market.time(node.expiry), nominal_years(node.tenor)
        return at == (bucket.expiry, bucket.tenor)

    return bumped(model, trades, lambda x: with_vols(market, x, is_its), 1e-4)


def reported(greek):
    return BP * greek.value, BP * greek.std_error


def total_rows(name, model, trades, greeks):
    for greek, move, size in (("delta", shifted, 5e-4), ("vega", with_vols, 2e-4)):
        bumps = bumped(model, trades, partial(move, model.market), size)
        for trade, own, bump in zip(trades, greeks, bumps, strict=True):
            yield trade.id, f"{name} {greek}", *reported(own.totals[greek]), *bump


def swaption_buckets(greeks):
    return [bucket for bucket in greeks.vega if bucket.instrument == "swaption"]


def largest_bucket_rows(model, trades, greeks):
    for trade, own in zip(trades, greeks, strict=True):
        place = int(np.argmax([abs(bucket.value) for bucket in own.delta]))
        delta, (bump,) = own.delta[place], delta_bumped(model, [trade], place)
        yield trade.id, f"delta {delta.time:.0f}y", *reported(delta), *bump
        vega = max(swaption_buckets(own), key=lambda bucket: abs(bucket.value))
        (bump,) = vega_bumped(model, [trade], vega)
        yield trade.id, f"vega {vega.expiry:.0f} x {vega.tenor:.0f}", *reported(vega), *bump


def long_node_rows(model, trades, greeks):
    """Reported less bumped, over each trade's largest bucket."""
    vegas = BP * np.array([[bucket.value for bucket in swaption_buckets(own)] for own in greeks])
    for place, bucket in enumerate(swaption_buckets(greeks[0])):
        if (node := (round(bucket.expiry), bucket.tenor)) in LONG_NODES:
            bumps, _ = np.transpose(vega_bumped(model, trades, bucket))
            yield "{} x {:g}".format(*node), *(vegas[:, place] - bumps) / np.abs(vegas).max(axis=1)


@accuracy("bumped_totals", "bumped_buckets", "long_nodes")
def bumping(path):
    """Adjoint Greeks, and then bump, refit and reprice"""
    cases = {}
    for name, each in markets(path).items():
        model = calibrated(each)
        # Only the first market's buckets are compared, and totals need fewer paths.
        trades, draws = callables(model.market), Simulation(paths=2**17 if cases else 2**19)
        risks = simulate(model, trades, draws, greeks=GREEKS)
        cases[name] = model, trades, [risk.greeks for risk in risks]
    rows = [row for name, case in cases.items() for row in total_rows(name, *case)]
    yield Table("bumped_totals", {"Trade": "", "Total": ""} | COMPARED, rows)
    model, trades, greeks = next(iter(cases.values()))
    rows = largest_bucket_rows(model, trades, greeks)
    yield Table("bumped_buckets", {"Trade": "", "Bucket": ""} | COMPARED, rows)
    pairs = [pair for pair in zip(trades, greeks, strict=True) if pair[0].maturity > 10]
    trades, greeks = zip(*pairs, strict=True)
    columns = {"Node": ""} | {trade.id: "{:+z.0%}" for trade in trades}
    yield Table("long_nodes", columns, long_node_rows(model, trades, greeks))


def european_figures(model):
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
    atm_only = np.median(shares[smiles == 0]) if not smiles.all() else None
    return totals.min(), totals.max(), np.median(shares), atm_only, shares.min()


@accuracy("european_totals", "european_shares")
def europeans(path):
    """Quoted ATM swaptions: total vega over Bachelier's, and the share on the option's own node"""
    found = {name: european_figures(calibrated(each)) for name, each in markets(path).items()}
    columns = {"Market": "", "Least": "{:.3f}", "Most": "{:.3f}"}
    yield Table("european_totals", columns, [(name, *own[:2]) for name, own in found.items()])
    headings = "Median", "Median at nodes that are ATM only", "Least"
    columns = {"Market": ""} | dict.fromkeys(headings, "{:.0%}")
    yield Table("european_shares", columns, [(name, *own[2:]) for name, own in found.items()])


@accuracy("market_move")
def market_move(path):
    """A Bermudan's change for curves up 10 bp and vols up 2 bp: by its Greeks, and repriced"""
    model, move = calibrated(path), Scenario(curve_shift=0.001, vol_shift=0.0002)
    trades, names = [BERMUDAN_10Y, BERMUDAN_30Y], ["delta", "vega", "gamma"]
    result = simulate(model, trades, DRAWS, greeks=names, scenarios=[move])
    moved = with_vols(shifted(model.market, 0.001), 0.0002)
    again, rows = simulate(calibrate(moved, GRID), trades, DRAWS), []
    for risk, after in zip(result, again, strict=True):
        delta, vega = (risk.greeks.totals[name].value for name in GREEKS)
        explained = 10 * delta + 50 * risk.greeks.gamma.value + 2 * vega
        changes = explained, risk.scenarios[0].change, after.pv - risk.pv
        rows.append((risk.id, *(BP * change for change in changes)))
    headings = "By delta, gamma and vega", "As a scenario", "On a new calibration"
    yield Table("market_move", {"Trade": ""} | dict.fromkeys(headings, "{:.1f}"), rows)


if __name__ == "__main__":
    main(__doc__)
