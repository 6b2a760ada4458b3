"""Our values, flows and curves beside ORE's, for the trades of ../shared/portfolios.

    python -m benchmarks.portfolios [PART ...]

Each folder there has market.json, trades/*.xml, npv.csv and flows.csv. Trades are priced from the
market's quotes. Those that rest on ORE's own model are also simulated on ours.
"""

import csv
import json
import math
from collections import Counter

import numpy as np

from benchmarks.common import BP, SHARED, fitted, needs, read_market, worst
from benchmarks.parts import Table, accuracy, main
from sabrlmm.analytic import price
from sabrlmm.files import import_market, import_trades
from sabrlmm.market import market_from_dict
from sabrlmm.model import Grid
from sabrlmm.products.trade import contracts_of
from sabrlmm.simulation import Simulation, simulate

CURRENCIES = "eur", "usd"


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


@accuracy("ore_trades", "ore_vanillas", "ore_exotics")
def portfolios():
    """Our value less ORE's, in bp of notional"""
    counts, vanillas, exotics = Counter(), [], []
    for currency in CURRENCIES:
        market, trades, skipped, values = read_folder(needs(SHARED / "portfolios" / currency))
        chosen = [trade for name, trade in trades.items() if values[name]["kind"] == "model"]
        years = math.ceil(max(each.horizon for each in contracts_of(chosen, market)) - 0.1)
        model = fitted(market, Grid.regular(years))
        simulated = {each.id: each for each in simulate(model, chosen, Simulation(paths=2**18))}
        counts.update(imported=len(trades), skipped=len(skipped))
        for name, trade in trades.items():
            (result,), theirs = price(market, [trade], flows=True), values[name]
            counts["differ"] += same_dates(result.flows, theirs.get("flows", [])) is False
            scale, npv = BP / float(theirs["notional"]), float(theirs["npv"])
            row = f"`{name}`", scale * npv, None if result.pv is None else scale * (result.pv - npv)
            if own := simulated.get(name):
                exotics.append((*row, scale * (own.pv - npv), scale * own.std_error))
            else:
                vanillas.append(row)
    columns = dict.fromkeys(("Imported", "Skipped", "With a date or an accrual unlike ORE's"), "{}")
    yield Table("ore_trades", columns, [[counts[x] for x in ("imported", "skipped", "differ")]])
    columns = {"Trade": "", "ORE's value": "{:,.0f}"}
    yield Table("ore_vanillas", columns | {"Gap": "{:+z.3f}"}, vanillas)
    columns |= {"Gap, from the market": "{:+z.1f}", "Gap, simulated": "{:+z.1f}"}
    yield Table("ore_exotics", columns | {"Its standard error": "{:.1f}"}, exotics)


def zero_rate_gaps(currency, times, **options):
    """By curve: ours from ORE's market file less ORE's own, in bp."""
    files = [needs(SHARED / f"peers/ore/Input/{name}.csv") for name in ("marketdata", "fixings")]
    ours = import_market(*files, currency=currency, **options).market
    theirs = read_market(needs(SHARED / "portfolios" / currency / "market.json"))
    discount, forward = f"{currency.upper()} discount", f"{currency.upper()} forward"
    pairs = {discount: (ours.discount_curve, theirs.discount_curve)}
    if ours.forward_curve is not None:
        pairs[forward] = ours.forward_curve, theirs.projection_curve
    pairs |= {name: (own, theirs.index_curves[name]) for name, own in ours.index_curves.items()}
    return {
        name: BP * np.log(other.discount(times) / own.discount(times)) / times
        for name, (own, other) in pairs.items()
    }


@accuracy("ore_curves", "ore_short_end")
def ore_curves():
    """Zero rates from ORE's market file less ORE's own, in bp"""
    readings = {"By default": {}, "With `futures_month=start`": {"futures_month": "start"}}
    times, found = np.arange(2, 30.1, 0.25), []
    for currency in CURRENCIES:
        both = [zero_rate_gaps(currency, times, **options) for options in readings.values()]
        found += [(x, *(worst(own[x]) for own in both)) for x in both[0]]
    yield Table("ore_curves", {"Curve": ""} | dict.fromkeys(readings, "{:.2f}"), found)
    months = np.array([3, 6, 12, 18])
    both = [zero_rate_gaps("usd", months / 12, **x)["USD discount"] for x in readings.values()]
    columns = {"SOFR to": "{} months"} | dict.fromkeys(readings, "{:+z.0f}")
    yield Table("ore_short_end", columns, zip(months, *both, strict=True))


if __name__ == "__main__":
    main(__doc__)
