"""The time that a desk waits for its answers, in CPU seconds beside ORE's on the same machine.

    python -m benchmarks.desk [PART ...] [--market MARKET.json]

T is ORE's time for the 342 deltas and vegas of a 30-year Bermudan. A shared machine's speed drifts,
so ORE runs before and after each group of rows, and T is the mean. It needs ../shared/peers/ore,
and `pip install open-source-risk-engine` here or in the Python that ORE_PYTHON names.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from api_tests.stacks import ROOT

from benchmarks.books import BOOKS, made
from benchmarks.common import BP, GRID, calibrated, read_market, run_sections, with_vols
from benchmarks.trades import BERMUDAN_30Y
from sabrlmm import products as p
from sabrlmm.calibration import calibrate
from sabrlmm.files import read_trades
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid
from sabrlmm.risk import Scenario
from sabrlmm.simulation import Simulation, simulate
from sabrlmm_service.warm_up import warm_up

ORE = Path(__file__).resolve().parents[2] / "shared/peers/ore/run.py"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt"}
GREEKS = ["delta", "vega"]


def cpu_timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def ore_seconds():
    """Its price and its risk, or None."""
    command = [os.environ.get("ORE_PYTHON", sys.executable), ORE]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    if ran.returncode:
        return None
    found = json.loads(ran.stdout.splitlines()[-1])
    return found["price_seconds"], found["risk_seconds"]


def bermudans(count):
    """Of 10 to 30 years, payers and receivers by turns."""
    return [
        replace(
            BERMUDAN_30Y,
            maturity=10 + round(20 * (k % 20) / 19),
            side=("payer", "receiver")[k % 2],
            strike=0.036 + 0.0005 * (k // 20),
        )
        for k in range(count)
    ]


class Table:
    def __init__(self):
        self._ore, self._rows = ore_seconds(), []
        if not self._ore:
            print("ORE is skipped: pip install open-source-risk-engine, or set ORE_PYTHON")

    def time(self, name, work, describe=lambda _: "", runs=3):
        outcomes, seconds = zip(*(cpu_timed(work) for _ in range(runs)), strict=True)
        self._rows.append((name, statistics.median(seconds), describe(outcomes[0])))
        return outcomes[0]

    def show(self):
        """The rows since the last call."""
        before, self._ore = self._ore, self._ore and ore_seconds()
        if before:
            price, risk = map(statistics.mean, zip(before, self._ore, strict=True))
            print(f"ORE: T is {risk:.1f} s, and its price takes {price / risk:.2f} T")
        for name, seconds, remark in self._rows:
            ratio = f"{seconds / risk:5.2f} T" if before else ""
            print(f"  {name:46}{seconds:6.1f} s {ratio}  {remark}", flush=True)
        self._rows = []


def answers(path):
    """Calibrations, prices and Greeks with default settings, on one core"""
    warm_up("worker")
    market, table = read_market(path), Table()

    def error(result):
        return f"±{BP * result.results[0].std_error:.2f} bp"

    def paths(result):
        counts = {risk.greeks.paths for risk in (*result.results, result.book) if risk.greeks}
        return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)})) + " paths"

    model = table.time("a calibration from nothing", lambda: calibrate(market, GRID), runs=1)
    moved = with_vols(market.bumped(2e-4, 2e-4), 2e-4)
    table.time(
        "with warm_start, curves and vols up 2 bp",
        lambda: calibrate(moved, GRID, warm_start=model),
        lambda refitted: refitted.fit.polish,
    )
    table.show()
    table.time("the 30-year Bermudan", lambda: simulate(model, [BERMUDAN_30Y]), error)
    risk = partial(simulate, trades=[BERMUDAN_30Y], greeks=GREEKS)
    # A copy has none of the set-up that a model keeps for its Greeks.
    table.time("its deltas and vegas", lambda: risk(replace(model)), paths)
    table.time("the same, on a model used before", lambda: risk(model), paths)
    table.show()
    for name, alone in (("20 Bermudans, each one's Greeks", False), ("the book's alone", True)):
        table.time(name, partial(risk, model, trades=bermudans(20), book_only=alone), paths, 1)
    table.show()


def steepener(years=10, gearing=4):
    gearings = {"long_gearing": gearing, "short_gearing": gearing}
    return p.StructuredSwap(
        start=0,
        maturity=years,
        side="receiver",
        form="note",
        coupon=p.CmsSpreadCoupon(long_tenor=10, short_tenor=2, spread=0.04, floor=0, **gearings),
        call=p.CallRight(party="payer", first_call=1),
    )


def live(path):
    """A tick of the curve for a screen of 30 trades, a scenario, and a grid of nine solves"""
    model, table = calibrated(path), Table()
    vanillas = [
        p.Swaption(expiry=expiry, tenor=tenor, side="payer", strike=0.04)
        for expiry in (0.5, 1, 2, 3, 5, 7, 10)
        for tenor in (2, 5, 10, 20)
    ]
    screen = [steepener(), BERMUDAN_30Y, *vanillas]
    asked = {"solve": {"pointer": "/trades/0/coupon/spread", "price": 1.0}, "pricer": "best"}

    def tick(shift):
        curves = {"discount_curve": model.market.discount_curve.bumped(shift)}
        return simulate(model, screen, curves=curves, **asked)

    table.time("the first tick on a model", partial(tick, 0.0), runs=1)
    shifts, spreads = 1e-5 * np.arange(1, 21), []
    table.time(
        "each later one", lambda: spreads.append(tick(shifts[len(spreads)]).solved.value), runs=20
    )
    jitter = np.abs(spreads - np.polyval(np.polyfit(shifts, spreads, 1), shifts)).max()
    again = calibrate(model.market.bumped(1e-3), GRID, shift=model.shift)
    pairs = zip(tick(1e-3)[1:], simulate(again, screen, **asked)[1:], strict=True)
    print(f"Over 20 ticks of 0.1 bp, the par spread is within {BP * jitter:.3f} bp of a line")
    gap = max(abs(ticked.pv - fitted.pv) for ticked, fitted in pairs)
    print(f"After 10 bp, prices are within {BP * gap:.2f} bp of a new fit's")
    for count in (1, 11):
        moves = [Scenario(curve_shift=(k + 1) * 2e-4) for k in range(count)]
        table.time(
            f"the Bermudan, with {count} of scenarios",
            partial(simulate, model, [BERMUDAN_30Y], scenarios=moves),
            runs=1,
        )
    grid = [steepener(years, gearing) for years in (5, 7, 10) for gearing in (2, 4, 6)]
    solves = [{"pointer": f"/trades/{k}/coupon/spread", "price": 1.0} for k in range(9)]
    table.time("nine steepeners", partial(simulate, model, grid), runs=1)
    table.time("each solved for par", partial(simulate, model, grid, solve=solves), runs=1)
    table.show()


def notes(path):
    """Notes of examples/notes.json and their bounds, on 46 rates of ../shared/books/make.py"""
    if not BOOKS.exists():
        print("skipped: it needs ../shared/books")
        return
    warm_up("worker")
    market = market_from_dict(made("market", "2026-02-12"))
    model, table = calibrate(market, Grid.regular(46, "1Y", market)), Table()
    trades = {trade.id: trade for trade in read_trades(ROOT / "examples/notes.json")}

    def gap(result):
        bound, size = result.results[0].upper_bound, trades[result.results[0].id].legs[0].notional
        return f"gap {BP * bound.gap / size:.1f} ±{BP * bound.gap_std_error / size:.1f} bp"

    for name in ("non-inversion note", "geared steepener", "callable on any day"):
        table.time(name, partial(simulate, model, [trades[name]]), runs=1)
        table.time(
            "  with its bound", partial(simulate, model, [trades[name]], upper_bound=True), gap, 1
        )
    table.show()


def avx2(path):
    """The same, and paths a second, with the kernels compiled for a plain AVX2 processor"""
    market = ["--market", str(path)] if path else []
    for module, part in (("desk", "answers"), ("desk", "live"), ("kernel", "quantlib")):
        command = [sys.executable, "-m", f"benchmarks.{module}", part, *market]
        subprocess.run(command, env=os.environ | AVX2, check=True)


def books(path):
    """Time and peak memory for 20 and for 200 Bermudans with their Greeks, on 16,384 paths"""
    model, draws = calibrated(path), Simulation(paths=2**14)
    simulate(model, bermudans(1), draws, greeks=GREEKS)
    for count in (20, 200):
        _, seconds = cpu_timed(lambda n=count: simulate(model, bermudans(n), draws, greeks=GREEKS))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{count:3} trades: {seconds:.0f} s, {peak:.0f} MB", flush=True)


SECTIONS = [
    books,
    answers,
    live,
    notes,
    avx2,
]  # books first, as it reads this process's peak memory

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
