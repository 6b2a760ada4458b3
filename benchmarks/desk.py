"""The time that a desk waits for its answers, in CPU time beside ORE's on the same machine.

    python -m benchmarks.desk [PART ...] [--market MARKET.json]

T is ORE's time for the 342 deltas and vegas of a 30-year Bermudan. A shared machine's speed drifts,
so ORE runs before and after each group of rows, and T is the mean. It needs ../shared/peers/ore,
and `pip install open-source-risk-engine` here or in the Python that ORE_PYTHON names. Without it,
times are printed in seconds.
"""

import json
import platform
import re
import shutil
import statistics
import subprocess
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.common import (
    BOOKS,
    BP,
    DESK_DAYS,
    DESK_GRID,
    GRID,
    ROOT,
    SHARED,
    AbsentError,
    calibrated,
    cpu_timed,
    desk_market,
    fitted,
    in_new_process,
    made,
    needs,
    on_avx2_and_host,
    ore_python,
    read_market,
    with_vols,
)
from benchmarks.measures import TICKS, tick
from benchmarks.parts import Table, beside_peer, main, speed
from benchmarks.trades import BERMUDAN_30Y, steepener
from sabrlmm.calibration import calibrate
from sabrlmm.close import Close, close
from sabrlmm.files import read_trades
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid
from sabrlmm.risk import Scenario
from sabrlmm.simulation import Simulation, simulate
from sabrlmm_service.warm_up import warm_up

GREEKS = ["delta", "vega"]
CALIBRATION, PRICE = "A calibration from nothing", "The 30-year Bermudan's price"
RISK, ORE_PRICE = "Its deltas and vegas", "ORE's price of its own Bermudan"
NOTES = {
    "non-inversion note": "a 15-year callable daily range on 30y-2y",
    "geared steepener": "a 15-year callable 10 x (30y-2y)",
    "callable on any day": "a 10-year fixed rate, callable on any day",
}


def ore_seconds():
    """For its price, and for its risk."""
    command = [ore_python(), SHARED / "peers/ore/run.py"]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    found = json.loads(ran.stdout.splitlines()[-1])
    return found["price_seconds"], found["risk_seconds"]


def has_ore():
    try:
        return bool(ore_python())
    except AbsentError:
        return False


class Stopwatch:
    """`times` has each piece of work's CPU time by name: in T, or in seconds without ORE."""

    def __init__(self):
        warm_up("api")
        warm_up("worker")
        self.times, self._group = {}, {}
        self.ore = [ore_seconds()] if has_ore() else []

    def time(self, name, work, runs=1):
        outcomes, seconds = zip(*(cpu_timed(work) for _ in range(runs)), strict=True)
        self._group[name] = statistics.median(seconds)
        return outcomes[0]

    def end_group(self):
        unit = 1.0
        if self.ore:
            self.ore.append(ore_seconds())
            unit = statistics.mean(risk for _, risk in self.ore[-2:])
        self.times |= {name: seconds / unit for name, seconds in self._group.items()}
        self._group = {}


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


def time_bermudans(watch, market):
    """Returns the model that it calibrates."""
    model = watch.time(CALIBRATION, lambda: calibrate(market, GRID))
    moved = with_vols(market.bumped(2e-4, 2e-4), 2e-4)
    warm = partial(calibrate, moved, GRID, warm_start=model)
    watch.time("With `warm_start`, after curves and vols rise 2 bp", warm, runs=3)
    watch.time(PRICE, lambda: simulate(model, [BERMUDAN_30Y]), runs=3)
    risk = partial(simulate, trades=[BERMUDAN_30Y], greeks=GREEKS)
    # A copy has none of the set-up that a model keeps for its Greeks.
    watch.time(RISK, lambda: risk(replace(model)), runs=3)
    watch.time("The same, on a model that has given Greeks before", lambda: risk(model), runs=3)
    watch.end_group()
    book = partial(risk, model, trades=bermudans(20))
    watch.time("20 Bermudans of 10 to 30 years, with each one's Greeks", book)
    watch.time("The same, with the book's Greeks alone", partial(book, book_only=True))
    watch.end_group()
    return model


def time_live(watch, model):
    one, further = "The 30-year Bermudan, with one scenario", "Each further one, up to 22 bp"
    for name, count in ((one, 1), (further, 11)):
        moves = [Scenario(curve_shift=(k + 1) * 2e-4) for k in range(count)]
        watch.time(name, partial(simulate, model, [BERMUDAN_30Y], scenarios=moves))
    watch.time("A process's first tick on a model", partial(tick, model, 0.0))
    shifts = iter(TICKS)
    watch.time("Each later tick", lambda: tick(model, next(shifts)), runs=5)
    grid = [steepener(years, gearing) for years in (5, 7, 10) for gearing in (2, 4, 6)]
    solves = [{"pointer": f"/trades/{k}/coupon/spread", "price": 1.0} for k in range(9)]
    watch.time("Nine steepeners", partial(simulate, model, grid))
    watch.time("The same, each solved for par", partial(simulate, model, grid, solve=solves))
    watch.end_group()
    watch.times[further] = (watch.times[further] - watch.times[one]) / 10


def time_close(watch):
    """The marks of one day are those that the next day's close explains its change from."""
    model, trades = fitted(desk_market(), DESK_GRID), read_trades(BOOKS / "desk.json")
    marks = watch.time("`desk.json`: its marks", partial(simulate, model, trades, pricer="best"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "market.json").write_text(json.dumps(made("market", DESK_DAYS[1])))
        shutil.copyfile(BOOKS / "desk.json", folder / "trades.json")
        earlier = Close(model=model, result=marks, workbook=folder, left_out=[])
        closed = watch.time("`desk.json`: its whole close", partial(close, folder, earlier))
    assert not closed.left_out, closed.left_out
    watch.end_group()


def answer_times(path):
    """By row; and under "T", its seconds."""
    watch = Stopwatch()
    time_live(watch, time_bermudans(watch, read_market(path)))
    if BOOKS.exists():
        time_close(watch)
    if not watch.ore:
        return watch.times
    price, risk = map(statistics.mean, zip(*watch.ore, strict=True))
    return watch.times | {ORE_PRICE: price / risk, "T": risk}


def processor():
    """A virtual machine may give only the brand, so the family and the model are added."""
    file = Path("/proc/cpuinfo")
    text = file.read_text() if file.exists() else ""
    facts = dict(re.findall(r"^(.+?)\s*: (.*)$", text, re.M))
    if not {"model name", "cpu family", "model"} <= facts.keys():
        return platform.processor() or platform.machine()
    return f"{facts['model name']}, family {facts['cpu family']}, model {facts['model']}"


@speed("machine", "answers", "beside_ore")
def answers(path):
    """Calibrations, prices, Greeks, ticks and a close, with default settings on one core"""
    if BOOKS.exists():
        fitted(desk_market(), DESK_GRID)  # here, as other parts share it and expect the host's bits
    plain, host = both = on_avx2_and_host(answer_times, path)
    rows = [(name, plain[name], host[name]) for name in host if name != "T"]
    if not (has_ore() and BOOKS.exists()):
        form = "{:.2f} T" if has_ore() else "{:.2f} s"
        yield Table(None, {"Work": "", "AVX2": form, "Host": form}, rows)
        ore_python()
        needs(BOOKS)
    facts = [("Processor", processor()), ("Python", platform.python_version()), ("T", host["T"])]
    yield Table("machine", {"What": "", "Is": "{:.1f} s"}, facts)
    yield Table("answers", {"Work, in T": "", "AVX2": "{:.2f}", "Host": "{:.2f}"}, rows)
    ratios = {
        "Its price, on a calibrated model": [x[PRICE] / x[ORE_PRICE] for x in both],
        "Its price, from a new market": [(x[CALIBRATION] + x[PRICE]) / x[ORE_PRICE] for x in both],
        "Its deltas and vegas, from a new market": [x[CALIBRATION] + x[RISK] for x in both],
    }
    rows = [(name, *(beside_peer(x, x > 1) for x in own)) for name, own in ratios.items()]
    yield Table("beside_ore", {"Our time over ORE's": "", "AVX2": "", "Host": ""}, rows)


@speed("notes", "note_gaps")
def notes():
    """Notes of examples/notes.json and their upper bounds, on 46 rates"""
    market = market_from_dict(made("market", "2026-02-12"))
    model, watch, gaps = fitted(market, Grid.regular(46, "1Y", market)), Stopwatch(), []
    trades = {trade.id: trade for trade in read_trades(ROOT / "examples/notes.json")}
    for name, label in NOTES.items():
        work = partial(simulate, model, [trades[name]])
        watch.time((name, "price"), work)
        bound = watch.time((name, "bound"), partial(work, upper_bound=True))[0].upper_bound
        scale = BP / trades[name].legs[0].notional
        gaps.append((label, scale * bound.gap, scale * bound.gap_std_error))
    watch.end_group()
    yield Table("note_gaps", {"Note": "", "Gap": "{:.1f}", "Its standard error": "{:.1f}"}, gaps)
    rows = [(label, watch.times[x, "price"], watch.times[x, "bound"]) for x, label in NOTES.items()]
    name, form = ("notes", "{:.2f} T") if watch.ore else (None, "{:.1f} s")
    yield Table(name, {"Note": "", "Its price": form, "With its upper bound": form}, rows)
    ore_python()


def book_sizes(path, status):
    model, draws, rows = calibrated(path), Simulation(paths=2**14), []
    simulate(model, bermudans(1), draws, greeks=GREEKS)
    for count in (20, 200):
        _, seconds = cpu_timed(partial(simulate, model, bermudans(count), draws, greeks=GREEKS))
        peak = int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024
        rows.append((count, seconds, peak))
    return rows


@speed("many_greeks")
def many_greeks(path):
    """Time and peak memory for 20 and for 200 Bermudans with their Greeks, on 16,384 paths"""
    calibrated(path)  # here, so that the calibration's memory is not counted
    rows = in_new_process(book_sizes, path, needs(Path("/proc/self/status")))
    columns = {"Bermudans": "{}", "Time": "{:.0f} s", "Peak memory": "{:.0f} MB"}
    yield Table("many_greeks", columns, rows)


if __name__ == "__main__":
    main(__doc__)
