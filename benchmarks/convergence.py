"""What Sobol sampling saves, the bias of the time steps, and whether standard errors are honest.

python -m benchmarks.convergence [PART ...] [--market MARKET.json]
"""

import numpy as np

from benchmarks.common import BP, calibrated, run_sections, timed
from benchmarks.trades import BERMUDAN_10Y, BERMUDAN_30Y, SWAPTION
from sabrlmm.products import CmsSpreadOption, Swaption, ZeroBond
from sabrlmm.simulation import Simulation, simulate

SAMPLERS = ("sobol", "pseudo")
NODES = ((1, 1), (1, 10), (2, 2), (5, 5), (5, 10), (10, 10), (10, 20), (20, 10))


def swaption(expiry, tenor, offset=0.0):
    name = f"{expiry}y x {tenor}y"
    return Swaption(id=name, expiry=expiry, tenor=tenor, side="payer", strike_offset=offset)


def savings(path):
    """Time to a given standard error: plain pseudo-random over Sobol with control variates"""
    model = calibrated(path)

    def variance_by_seconds(trade, sampler, seed):
        draws = Simulation(sampler=sampler, seed=seed)
        result, seconds = timed(lambda: simulate(model, [trade], draws))
        return result.results[0].std_error ** 2, seconds

    for trade in [*(swaption(*node) for node in NODES), BERMUDAN_10Y, BERMUDAN_30Y]:
        sobol, plain = (
            np.mean([variance_by_seconds(trade, sampler, seed) for seed in range(4)], axis=0)
            for sampler in SAMPLERS
        )
        print(
            f"{trade.id:20} {plain.prod() / sobol.prod():6.1f} times less: error "
            f"{BP * sobol[0] ** 0.5:.3f} bp in {sobol[1]:.2f} s against "
            f"{BP * plain[0] ** 0.5:.3f} in {plain[1]:.2f} s",
            flush=True,
        )


def bias(path):
    """Default steps less four times as many, in bp of normal vol: ATM and a deviation each way"""
    model = calibrated(path)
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
        print(
            f"{expiry:2}y expiry: RMS {BP * np.sqrt(np.mean(gaps**2)):.2f}, worst "
            f"{BP * gaps[worst]:+.2f} ±{BP * noise:.2f}",
            flush=True,
        )


def coverage(path):
    """Of 100 seeds at 8,192 paths, how many come within 2.04 standard errors of a long run"""
    model = calibrated(path)
    spread = CmsSpreadOption(
        id="5y call on 10y-2y", expiry=5, long_tenor=10, short_tenor=2, side="call", strike=0.002
    )
    trades = [ZeroBond(id="15y bond", maturity=15), SWAPTION, swaption(2, 2, 0.02), spread]
    reference = [each.pv for each in simulate(model, trades, Simulation(paths=2**22)).results]
    print(f"{'':8}" + "".join(f"{trade.id:>20}" for trade in trades))
    for sampler in SAMPLERS:
        covered = np.zeros(len(trades), dtype=int)
        for seed in range(1, 101):
            draws = Simulation(paths=2**13, seed=seed, sampler=sampler)
            prices = simulate(model, trades, draws).results
            # Student's 95% quantile, for an error estimated from 32 replicates.
            pairs = zip(prices, reference, strict=True)
            covered += [abs(each.pv - true) <= 2.04 * each.std_error for each, true in pairs]
        print(f"{sampler:8}" + "".join(f"{count:20}" for count in covered), flush=True)


SECTIONS = [savings, bias, coverage]

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
