"""Paths a second on one core, beside QuantLib's C++ evolver, and growth with the rates.

    python -m benchmarks.kernel [PART ...]

The work is the paper's: 30 semiannual rates with CEV and stochastic vol at full rank, one step a
period, pseudo-random draws, and the 29 co-terminal swaptions priced. QuantLib only evolves
lognormal rates. It needs g++ and Debian's libquantlib0-dev, and is skipped without them.
"""

import math
import subprocess
import tempfile
from pathlib import Path

from benchmarks.common import AbsentError, best_seconds, on_avx2_and_host
from benchmarks.parts import Table, beside_peer, main, speed
from sabrlmm.market import Curve, Market
from sabrlmm.model import Grid, build_model
from sabrlmm.products import Swaption
from sabrlmm.simulation import Simulation, simulate

PERIOD = 0.5
FACTORS = {"full rank": 29, "three factors": 3}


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


def paths_a_second(program):
    """Ours, and just after it QuantLib's, by its number of factors."""
    speeds = {"ours": 2**18 / seconds()}
    for name, factors in FACTORS.items():
        command = [program, str(factors), "30000"]
        speeds[name] = max(float(subprocess.check_output(command)) for _ in range(5))
    return speeds


@speed("paths", "beside_evolver")
def quantlib():
    """Paths a second, beside QuantLib's LogNormalFwdRateEuler"""
    source = Path(__file__).with_name("quantlib_evolver.cpp")
    with tempfile.TemporaryDirectory() as folder:
        program = f"{folder}/evolver"
        build = ["g++", "-O3", "-march=native", source, "-o", program, "-lQuantLib"]
        try:
            subprocess.run(build, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            raise AbsentError("`apt install g++ libquantlib0-dev libboost-dev`") from None
        both = on_avx2_and_host(paths_a_second, program)
    names = {"ours": "sabrlmm, full rank"} | {name: f"QuantLib, {name}" for name in FACTORS}
    rows = [(label, *(round(x[name], -2) for x in both)) for name, label in names.items()]
    yield Table("paths", {"Paths a second": "", "AVX2": "{:,.0f}", "Host": "{:,.0f}"}, rows)
    rows = [
        (name, *(beside_peer(x["ours"] / x[name], x[name] > x["ours"]) for x in both))
        for name in FACTORS
    ]
    columns = {"Our speed over QuantLib's, with": "", "AVX2": "", "Host": ""}
    yield Table("beside_evolver", columns, rows)


@speed("growth")
def growth():
    """The cost of a step for each live rate, as the rates grow in number"""
    paths = 2**16
    rows = [
        (rates, 1e9 * seconds(rates, paths, runs=3) / paths / math.comb(rates, 2))
        for rates in (15, 30, 60, 120)
    ]
    yield Table("growth", {"Rates": "{}", "One step of one live rate": "{:.2f} ns"}, rows)


if __name__ == "__main__":
    main(__doc__)
