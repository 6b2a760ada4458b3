"""Whether we read ORE's XML as ORE does, on random trades that both of us value.

    python -m benchmarks.ore_reading [--trades 2000] [--seed 0] [--show]

It needs `../shared`, and ORE in this Python or in the one that ORE_PYTHON names.

A trade agrees if its value is within 0.05 bp of notional of ORE's. An average of overnight rates,
which ORE approximates, has 0.5 bp. So has a trade with options or convexity, and besides as much as
a tenth more of every vol moves it, coupon by coupon: the two interpolate vols differently.

A trade that is further off is valued again by both, with every vol cut to a tenth. If it agrees
then, the two read it alike and their models differ. If not, it is silent unless its import warned.
"""

import argparse
import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

from benchmarks.ore_draws import NOTIONAL, Draws
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.files.trades.ore_portfolio import read_ore_portfolio
from sabrlmm.market import market_from_dict

SHARED = Path(__file__).parents[2] / "shared"
EXACT, NEAR = 0.05e-4 * NOTIONAL, 0.5e-4 * NOTIONAL
MORE_VOL, LITTLE_VOL = 1.1, 0.1
SILENT = "differ in silence"


@cache
def market_of(currency, scale):
    """With every vol times `scale`."""
    path = SHARED / "portfolios" / currency.lower() / "market.json"
    market = market_from_dict(json.loads(path.read_bytes()))
    swaptions = [replace(q, vols=[scale * x for x in q.vols]) for q in market.swaption_quotes]
    caps = [replace(q, vol=scale * q.vol) for q in market.cap_quotes]
    rules = market.conventions
    if currency == "USD":  # as ORE's own file of conventions has its SOFR swaps
        rules = replace(rules, spot_lag=0)
    return replace(market, conventions=rules, swaption_quotes=swaptions, cap_quotes=caps)


def ore_values(trades, folder, scale):
    """By id, in each trade's own currency. Those that ORE refuses are left out."""
    (folder / "portfolio.xml").write_text(f"<Portfolio>{''.join(trades)}</Portfolio>")
    ore = shutil.copytree(SHARED / "peers/ore", folder / "ore", copy_function=shutil.copyfile)
    quotes = ore / "Input/marketdata.csv"
    scaled = re.sub(
        r"(_NVOL/.*,)(.*)", lambda m: f"{m[1]}{scale * float(m[2])}", quotes.read_text()
    )
    quotes.write_text(scaled)
    command = [os.environ.get("ORE_PYTHON", sys.executable), ore / "value.py"]
    subprocess.run([*command, folder / "portfolio.xml", folder], check=True, capture_output=True)
    rows = csv.DictReader((folder / "npv.csv").read_text().splitlines())
    valued = (row for row in rows if row["TradeType"] != "Failed" and row["NPV"] != "#N/A")
    return {row["#TradeId"]: float(row["NPV"]) for row in valued}


def verdict(text, theirs, scale):
    """And what explains it."""
    trades, skipped, warnings = read_ore_portfolio(text.encode())
    if skipped:
        return "skipped by name", skipped[0].detail
    try:
        markets = (market_of(trades[0].currency, scale * x) for x in (1.0, MORE_VOL))
        ours, moved = (price(market, trades, flows=True)[0] for market in markets)
    except InputError as error:
        return "refused by name", re.sub(r"[\d-]{10}", "a date", error.detail)
    if ours.pv is None:
        return "refused by name", ours.error
    by_flow = sum(abs(a.pv - b.pv) for a, b in zip(ours.flows, moved.flows, strict=True) if a.pv)
    by_vol = max(by_flow, abs(moved.pv - ours.pv))
    allowed = by_vol + (NEAR if by_vol or "<IsAveraged>true" in text else EXACT)
    if abs(ours.pv - theirs) <= allowed:
        return "agree", ""
    if warnings:
        return "differ, with a warning", warnings[0].detail.partition(": ")[2]
    return SILENT, f"{ours.pv:,.0f} for {theirs:,.0f}, {allowed:,.0f} allowed"


def verdicts(trades, scale):
    with tempfile.TemporaryDirectory() as folder:
        values = ore_values(trades.values(), Path(folder), scale)
    return {name: verdict(trades[name], values[name], scale) for name in trades if name in values}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--show", action="store_true", help="each trade that differs in silence")
    arguments = parser.parse_args()
    # ORE refuses a few, so there are some to spare.
    draws, names = Draws(arguments.seed), (f"t{k}" for k in range(arguments.trades * 21 // 20))
    trades = {name: draws.trade(name) for name in names}
    found = dict(list(verdicts(trades, 1.0).items())[: arguments.trades])
    apart = {name: trades[name] for name, (kind, _) in found.items() if kind.startswith("differ")}
    for name, (kind, _) in verdicts(apart, LITTLE_VOL).items() if apart else ():
        if kind == "agree":
            found[name] = "agree with little vol", ""
    print(f"Of {len(found):,} trades that ORE values:")
    for kind, count in Counter(kind for kind, _ in found.values()).most_common():
        print(f"{kind:24}{count:6,}{count / len(found):8.1%}")
        for why, times in Counter(x for k, x in found.values() if k == kind and x).most_common():
            print(f"{times:30}  {why}")
    for name, (kind, why) in found.items() if arguments.show else ():
        if kind == SILENT:
            print(f"\n{why}\n{trades[name]}")


if __name__ == "__main__":
    main()
