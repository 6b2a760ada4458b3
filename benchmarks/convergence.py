"""What Sobol sampling saves, the bias of the time steps, and whether standard errors are honest.

python -m benchmarks.convergence [PART ...] [--market MARKET.json]
"""

from dataclasses import replace

import numpy as np

from benchmarks.common import BP, calibrated, cpu_timed, rms
from benchmarks.parts import Table, accuracy, main, speed
from benchmarks.trades import BERMUDAN_10Y, BERMUDAN_30Y, SWAPTION
from sabrlmm.products import CmsSpreadOption, Swaption, ZeroBond
from sabrlmm.simulation import Simulation, simulate

SAMPLERS = ("sobol", "pseudo")
NODES = ((1, 1), (1, 10), (2, 2), (5, 5), (5, 10), (10, 10), (10, 20), (20, 10))


def swaption(expiry, tenor, offset=0.0):
    name = f"{expiry}y x {tenor}y"
    return Swaption(id=name, expiry=expiry, tenor=tenor, side="payer", strike_offset=offset)


@speed("savings")
def savings(path):
    """Time to a given standard error: plain pseudo-random over Sobol with control variates"""
    model = calibrated(path)

    def variance_by_seconds(trade, sampler, seed):
        draws = Simulation(sampler=sampler, seed=seed)
        result, seconds = cpu_timed(lambda: simulate(model, [trade], draws))
        return result.results[0].std_error ** 2, seconds

    rows = []
    for trade in [*(swaption(*node) for node in NODES), BERMUDAN_10Y, BERMUDAN_30Y]:
        sobol, plain = (
            np.mean([variance_by_seconds(trade, sampler, seed) for seed in range(4)], axis=0)
            for sampler in SAMPLERS
        )
        rows.append((trade.id, plain.prod() / sobol.prod()))
    yield Table("savings", {"Trade": "", "Times faster": "{:.0f}"}, rows)


@accuracy("bias")
def bias(path):
    """Default steps less four times as many, in bp of normal vol: ATM and a deviation each way"""
    model, rows = calibrated(path), []
    # Four times the default's shortest steps, for the whole life, so at least four times as many.
    for expiry, steps, paths in ((1, 96, 22), (2, 96, 22), (5, 64, 21), (10, 48, 21), (20, 32, 21)):
        offsets = 0.01 * np.sqrt(expiry) * np.array([-1, 0, 1])
        trades = [swaption(expiry, tenor, x) for tenor in (1, 10) for x in offsets]
        default, fine = (
            simulate(model, trades, Simulation(paths=2**paths, steps_per_year=each)).results
            for each in (None, steps)
        )
        gaps = np.array([a.normal_vol - b.normal_vol for a, b in zip(default, fine, strict=True)])
        worst = int(np.abs(gaps).argmax())
        noise = np.hypot(default[worst].normal_vol_std_error, fine[worst].normal_vol_std_error)
        rows.append((expiry, BP * rms(gaps), BP * abs(gaps[worst]), BP * noise))
    sizes = dict.fromkeys(("RMS", "Worst", "The worst's standard error"), "{:.2f}")
    yield Table("bias", {"Expiry": "{}y"} | sizes, rows)


@accuracy("coverage")
def coverage(path):
    """Of 100 seeds at 8,192 paths, how many come within 2.04 standard errors of a long run"""
    model = calibrated(path)
    spread = CmsSpreadOption(
        id="5y call on 10y-2y", expiry=5, long_tenor=10, short_tenor=2, side="call", strike=0.002
    )
    wing = replace(swaption(2, 2, 0.02), id="2y x 2y payer, 200 bp out of the money")
    trades = [ZeroBond(id="15y bond", maturity=15), SWAPTION, wing, spread]
    reference = [each.pv for each in simulate(model, trades, Simulation(paths=2**22)).results]
    counts = []
    for sampler in SAMPLERS:
        covered = np.zeros(len(trades), dtype=int)
        for seed in range(1, 101):
            draws = Simulation(paths=2**13, seed=seed, sampler=sampler)
            prices = simulate(model, trades, draws).results
            # Student's 95% quantile, for an error estimated from 32 replicates.
            pairs = zip(prices, reference, strict=True)
            covered += [abs(each.pv - true) <= 2.04 * each.std_error for each, true in pairs]
        counts.append(covered)
    columns = {"Trade": ""} | {f"`{sampler}`": "{}" for sampler in SAMPLERS}
    yield Table("coverage", columns, zip([trade.id for trade in trades], *counts, strict=True))


if __name__ == "__main__":
    main(__doc__)
