"""What the benchmarks share: the market to run on, its model, and clocks."""

import argparse
import json
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

from sabrlmm.calibration import calibrate
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid
from sabrlmm_service.examples import example_market

BP = 1e4
GRID = Grid.regular(30)


def parser_for(doc):
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--market", type=Path, help="a body for POST /v1/markets; default: the made-up example"
    )
    return parser


def market_body(path):
    return json.loads(path.read_bytes()) if path else example_market()


def read_market(path):
    return market_from_dict(market_body(path))


@cache
def calibrated(path):
    """The market's model with default settings, on 30 annual rates."""
    return calibrate(read_market(path), GRID, threads=2)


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


def timed(work):
    """What `work()` returns, and the seconds that it took."""
    started = time.perf_counter()
    outcome = work()
    return outcome, time.perf_counter() - started


def best_seconds(work, runs=5):
    work()
    return min(timed(work)[1] for _ in range(runs))


def run_sections(doc, sections):
    """The command line of a benchmark whose parts each take the market's path."""
    parser = parser_for(doc)
    by_name = {section.__name__: section for section in sections}
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(by_name)}")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(by_name):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for name in options.parts or by_name:
        print(f"\n== {by_name[name].__doc__}", flush=True)
        by_name[name](options.market)
