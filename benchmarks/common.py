"""What the benchmarks share: outside data, calibrated models, clocks and fresh processes."""

import argparse
import hashlib
import json
import os
import platform
import subprocess
import sys
import time
from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path

import loky
import numpy as np
from filelock import FileLock

import sabrlmm
from sabrlmm.calibration import calibrate
from sabrlmm.engine import digest_of_sources
from sabrlmm.market import market_from_dict, market_to_dict
from sabrlmm.model import Grid, Model
from sabrlmm_service.examples import example_market

BP = 1e4
GRID = Grid.regular(30)
ROOT = Path(__file__).resolve().parents[1]
SCRATCH = ROOT / "build/benchmarks"
SHARED = (ROOT.parent / "shared").resolve()
USD = SHARED / "markets/usd_sofr_2024.json"
EUR = SHARED / "portfolios/eur/market.json"
BOOKS = SHARED / "books"
# Two days in a row of ../shared/books/make.py, and a grid that reaches every trade of desk.json.
DESK_DAYS, DESK_GRID = ("2025-12-18", "2025-12-19"), Grid.regular(46)
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt"}


class AbsentError(Exception):
    """Names the peer or the data that a part needs, and that is not here."""


def needs(path):
    if not path.exists():
        raise AbsentError(path)
    return path


@cache
def ore_python():
    """The Python that has ORE."""
    needs(SHARED / "peers/ore")
    python = os.environ.get("ORE_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import ORE"], capture_output=True, check=False).returncode:
        raise AbsentError("`pip install open-source-risk-engine`, here or in ORE_PYTHON")
    return python


def parser_for(doc, default="the made-up example"):
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--market", type=Path, help=f"a body for POST /v1/markets; default: {default}"
    )
    return parser


def market_body(path):
    return json.loads(path.read_bytes()) if path else example_market()


def read_market(path):
    return market_from_dict(market_body(path))


def markets(path, others=None):
    """Paths by name. The USD market comes with `others`, by default EUR, and any other alone."""
    if path != USD:
        return {path.stem if path else "the example": path}
    return {"USD": USD} | {name: needs(each) for name, each in (others or {"EUR": EUR}).items()}


def made(*arguments):
    """A market or a book from ../shared/books/make.py."""
    words = [sys.executable, needs(BOOKS / "make.py"), *map(str, arguments)]
    return json.loads(subprocess.run(words, capture_output=True, check=True).stdout)


def model_file(market, grid=GRID, warm_start=None):
    """A default calibration, made once for all parts and processes until the core changes."""
    start = warm_start and warm_start.parameters.vol.tolist()
    inputs = json.dumps([market_to_dict(market), grid.times.tolist(), start])
    folder = SCRATCH / _sources()
    folder.mkdir(parents=True, exist_ok=True)
    file = folder / f"{hashlib.sha256(inputs.encode()).hexdigest()[:16]}.json"
    with FileLock(file.with_suffix(".lock")):
        if not file.exists():
            calibrate(market, grid, warm_start=warm_start).save(file)
    return file


@cache
def _sources():
    return digest_of_sources(Path(sabrlmm.__file__).parent)


def fitted(market, grid=GRID, warm_start=None):
    return Model.load(model_file(market, grid, warm_start))


def calibrated(path):
    """The market's model with default settings, on 30 annual rates."""
    return fitted(read_market(path), GRID)


def desk_market():
    return market_from_dict(made("market", DESK_DAYS[0]))


def with_vols(market, shift, chosen=None):
    """Normal vols moved: of the `chosen` swaption nodes, or of them all and of the caps."""
    nodes = [
        replace(node, vols=[vol and vol + shift for vol in node.vols])
        if chosen is None or chosen(node)
        else node
        for node in market.swaption_quotes
    ]
    caps = [replace(cap, vol=cap.vol + shift * (chosen is None)) for cap in market.cap_quotes]
    return replace(market, swaption_quotes=nodes, cap_quotes=caps)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else None


def worst(values):
    return float(np.abs(values).max()) if len(values) else None


def timed(work, clock=time.perf_counter):
    """What `work()` returns, and the seconds that it took."""
    started = clock()
    outcome = work()
    return outcome, clock() - started


def cpu_timed(work):
    return timed(work, time.process_time)


def best_seconds(work, runs=5):
    work()
    return min(timed(work)[1] for _ in range(runs))


def in_new_process(work, *arguments, env=None):
    with loky.ProcessPoolExecutor(1, env=env) as pool:
        return pool.submit(work, *arguments).result()


def on_avx2_and_host(work, *arguments):
    """The two dicts that `work` returns, with the kernels compiled for plain AVX2 and for this
    processor. On any but x86, the first gives NaN for every key."""
    is_x86 = platform.machine() == "x86_64"
    plain = in_new_process(work, *arguments, env=AVX2) if is_x86 else defaultdict(lambda: np.nan)
    return plain, in_new_process(work, *arguments)
