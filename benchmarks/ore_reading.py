"""Whether we read ORE's XML as ORE does, on random trades that both of us value.

    python -m benchmarks.ore_reading

It needs `../shared`, and ORE in this Python or in the one that ORE_PYTHON names.

A trade agrees if its value is within 0.05 bp of notional of ORE's. An average of overnight rates,
which ORE approximates, has 0.5 bp. So has a trade with options or convexity, and besides as much as
a tenth more of every vol moves it, coupon by coupon: the two interpolate vols differently.

A trade that is further off is valued again by both, with every vol cut to a tenth. If it agrees
then, the two read it alike and their models differ. If not, it is silent unless its import warned.
Each silent one is printed.
"""

import csv
import json
import re
import shutil
import subprocess
import tempfile
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

from benchmarks.common import SHARED, needs, ore_python
from benchmarks.ore_draws import NOTIONAL, Draws
from benchmarks.parts import Table, accuracy, main
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.files.trades.ore_portfolio import read_ore_portfolio
from sabrlmm.market import market_from_dict

TRADES, SEED = 2000, 0
EXACT, NEAR = 0.05e-4 * NOTIONAL, 0.5e-4 * NOTIONAL
MORE_VOL, LITTLE_VOL = 1.1, 0.1
AGREE, AGREE_WITH_LITTLE_VOL = "agree", "agree once both sides' vols are cut to a tenth"
WARNED, REFUSED = "differ, with a warning that says why", "refused or skipped by name"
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
    command = [ore_python(), ore / "value.py"]
    subprocess.run([*command, folder / "portfolio.xml", folder], check=True, capture_output=True)
    rows = csv.DictReader((folder / "npv.csv").read_text().splitlines())
    valued = (row for row in rows if row["TradeType"] != "Failed" and row["NPV"] != "#N/A")
    return {row["#TradeId"]: float(row["NPV"]) for row in valued}


def verdict(text, theirs, scale):
    trades, skipped, warnings = read_ore_portfolio(text.encode())
    if skipped:
        return REFUSED
    try:
        markets = (market_of(trades[0].currency, scale * x) for x in (1.0, MORE_VOL))
        ours, moved = (price(market, trades, flows=True)[0] for market in markets)
    except InputError:
        return REFUSED
    if ours.pv is None:
        return REFUSED
    by_flow = sum(abs(a.pv - b.pv) for a, b in zip(ours.flows, moved.flows, strict=True) if a.pv)
    by_vol = max(by_flow, abs(moved.pv - ours.pv))
    allowed = by_vol + (NEAR if by_vol or "<IsAveraged>true" in text else EXACT)
    if abs(ours.pv - theirs) <= allowed:
        return AGREE
    return WARNED if warnings else SILENT


def verdicts(trades, scale):
    with tempfile.TemporaryDirectory() as folder:
        values = ore_values(trades.values(), Path(folder), scale)
    return {name: verdict(trades[name], values[name], scale) for name in trades if name in values}


@accuracy("ore_reading")
def ore_reading():
    """Random trades in ORE's XML, valued here and by ORE"""
    ore_python()
    needs(SHARED / "portfolios")
    # ORE refuses a few, so there are some to spare.
    draws, names = Draws(SEED), (f"t{k}" for k in range(TRADES * 21 // 20))
    trades = {name: draws.trade(name) for name in names}
    found = dict(list(verdicts(trades, 1.0).items())[:TRADES])
    apart = {name: trades[name] for name, kind in found.items() if kind in (WARNED, SILENT)}
    for name, kind in verdicts(apart, LITTLE_VOL).items() if apart else ():
        if kind == AGREE:
            found[name] = AGREE_WITH_LITTLE_VOL
    for name, kind in found.items():
        if kind == SILENT:
            print(trades[name])
    counts, kinds = Counter(found.values()), (AGREE, AGREE_WITH_LITTLE_VOL, WARNED, REFUSED, SILENT)
    yield Table("ore_reading", {"Outcome": "", "Trades": "{:,}"}, [(x, counts[x]) for x in kinds])


if __name__ == "__main__":
    main(__doc__)
