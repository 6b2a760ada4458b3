"""Paths a second on one core, beside QuantLib's C++ evolver, and growth with rates and paths.

    python -m benchmarks.kernel [PART ...]

The work is the paper's: 30 semiannual rates with CEV and stochastic vol at full rank, one step a
period, pseudo-random draws, and the 29 co-terminal swaptions priced. QuantLib only evolves
lognormal rates. It needs g++ and Debian's libquantlib0-dev, and is skipped without them.
"""

import subprocess
import tempfile
from pathlib import Path

from benchmarks.common import best_seconds, run_sections
from sabrlmm.market import Curve, Market
from sabrlmm.model import Grid, build_model
from sabrlmm.products import Swaption
from sabrlmm.simulation import Simulation, simulate

PERIOD = 0.5


def seconds(rates=30, paths=2**18, runs=5):
    maturity = rates * PERIOD
    curve = Curve([maturity], [(1 + PERIOD * 0.013) ** -rates])
    terms = {"vol": 0.004, "skew": 0.35, "vol_of_vol": 0.2, "correlation_decay": 0.05}
    market = Market(discount_curve=curve, fixed_period=PERIOD)
    model = build_model(market, Grid.regular(maturity, PERIOD), **terms)
    trades = [
        Swaption(expiry=n * PERIOD, tenor=(rates - n) * PERIOD, side="payer", strike=0.013)
        for n in range(1, rates)
    ]
    draws = Simulation(paths=paths, sampler="pseudo", steps_per_year=1 / PERIOD)
    return best_seconds(lambda: simulate(model, trades, draws), runs)


def quantlib(_):
    """Paths a second, beside QuantLib's LogNormalFwdRateEuler"""
    ours = 2**18 / seconds()
    print(f"sabrlmm, full rank:   {ours:11,.0f}")
    source = Path(__file__).with_name("quantlib_evolver.cpp")
    with tempfile.TemporaryDirectory() as folder:
        program = f"{folder}/evolver"
        build = ["g++", "-O3", "-march=native", source, "-o", program, "-lQuantLib"]
        try:
            subprocess.run(build, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            print("QuantLib is skipped: apt install g++ libquantlib0-dev libboost-dev")
            return
        for factors in (29, 3):
            command = [program, str(factors), "30000"]
            theirs = max(float(subprocess.check_output(command)) for _ in range(5))
            print(
                f"QuantLib, {factors:2} factors: {theirs:11,.0f}; ours is {ours / theirs:.1f} times"
            )


def growth(_):
    """Growth with rates and with paths"""
    for rates in (15, 30, 60, 120):
        paths = 2**16
        each = seconds(rates, paths, runs=3) / paths / (rates * (rates - 1) / 2)
        print(f"{rates:4} rates: {1e9 * each:.2f} ns for each live rate in each step")
    for paths in (10**4, 10**5, 10**6, 10**7):
        print(f"{paths:10,} paths: {paths / seconds(paths=paths, runs=1):10,.0f} a second")


SECTIONS = [quantlib, growth]

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
