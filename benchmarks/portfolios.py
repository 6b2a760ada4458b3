"""Our values and flows beside ORE's, for a folder of its trades. Gaps are in bp of notional.

    python -m benchmarks.portfolios FOLDER [--simulate]

FOLDER has market.json, trades/*.xml, npv.csv and flows.csv. Trades are priced from the market's
quotes. With --simulate, those that rest on ORE's own model are also simulated on ours.
"""

import argparse
import csv
import json
import math
from pathlib import Path

from benchmarks.common import BP
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.files import import_trades
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid
from sabrlmm.products.trade import contracts_of
from sabrlmm.simulation import Simulation, simulate


def read_folder(folder):
    """The market; the trades and the reasons for skipping, by id; and ORE's rows by id."""
    market = market_from_dict(json.loads((folder / "market.json").read_bytes()))
    trades, skipped = {}, {}
    for path in sorted(folder.glob("trades/*.xml")):
        portfolio = import_trades(path)
        trades |= {trade.id: trade for trade in portfolio.trades}
        skipped |= {each.id: each.detail for each in portfolio.skipped}
    values = {row["id"]: row for row in rows(folder / "npv.csv")}
    for row in rows(folder / "flows.csv"):
        values[row["id"]].setdefault("flows", []).append(row)
    return market, trades, skipped, values


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def coupon_dates(flows):
    """Ours, or ORE's rows: each coupon's leg, start, end, payment and accrual."""
    if not flows or isinstance(flows[0], dict):
        return [
            (
                int(f["leg"]),
                f["accrual_start"],
                f["accrual_end"],
                f["pay_date"],
                round(float(f["accrual"]), 9),
            )
            for f in flows
            if f["accrual"]
        ]
    return [
        (f.leg, str(f.accrual_start), str(f.accrual_end), str(f.payment_date), round(f.accrual, 9))
        for f in flows
        if f.accrual is not None
    ]


def same_dates(ours, theirs):
    """None where ORE lists no accruals."""
    ours, theirs = coupon_dates(ours), coupon_dates(theirs)
    if not theirs:
        return None
    pairs = zip(ours, theirs, strict=False)
    return len(ours) == len(theirs) and all(
        a[:4] == b[:4] and abs(a[4] - b[4]) < 2e-9 for a, b in pairs
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--simulate", action="store_true")
    arguments = parser.parse_args()
    market, trades, skipped, values = read_folder(arguments.folder)
    simulated = {}
    if arguments.simulate:
        chosen = [trade for name, trade in trades.items() if values[name]["kind"] == "model"]
        years = math.ceil(max(each.horizon for each in contracts_of(chosen, market)) - 0.1)
        model = calibrate(market, Grid.regular(years), threads=2)
        print(f"On {years} annual rates, fitted within {BP * model.fit.rms_error:.2f} bp RMS")
        simulated = {t.id: simulate(model, [t], Simulation(paths=2**18)).results[0] for t in chosen}
    print(f"{'':32}{'kind':10}{'ORE':>10}{'market':>10}{'simulated':>10}  dates")
    for name, trade in trades.items():
        (result,), theirs = price(market, [trade], flows=True), values[name]
        scale, npv = BP / float(theirs["notional"]), float(theirs["npv"])
        gaps = (
            "" if each is None or each.pv is None else f"{scale * (each.pv - npv):+.3f}"
            for each in (result, simulated.get(name))
        )
        dates = {True: "equal", False: "DIFFER", None: ""}[
            same_dates(result.flows, theirs.get("flows", []))
        ]
        print(
            f"{name:32}{theirs['kind']:10}{scale * npv:10.1f}"
            + "{:>10}{:>10}  ".format(*gaps)
            + dates
        )
    for name, detail in skipped.items():
        print(f"{name:32}skipped: {detail}")


if __name__ == "__main__":
    main()
