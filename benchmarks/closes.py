"""Twenty closes in a row of ../shared/books/desk.json, by `sabrlmm close` on a real service.

    python -m benchmarks.closes

The days have a call, an exercise, two expiries, a new trade and an amendment. Each day's figures
are read from its workbook. At the end, the first explained close is run again from what the store
kept.
"""

import json
import statistics
import subprocess
import sys
from itertools import pairwise

import openpyxl
from api_tests.stacks import scratch, serve

from benchmarks.common import BOOKS, made, needs, rms, worst
from benchmarks.parts import Table, accuracy, main
from sabrlmm_service.client import Client

DAYS = [f"2026-01-{day:02}" for day in (2, 5, 6, 7, 8, 9, 12, 13, 14, 15, 16, 20, 21, 22, 23)]
DAYS += [f"2026-01-{day}" for day in range(26, 31)] + ["2026-02-02"]
EXERCISED = {"CALLED": "2026-01-16", "BERM-EXD": "2026-01-13", "SWPT-EXP": "2026-01-20"}
EXERCISED["CASH-1"] = "2026-02-02"
NEW = {"type": "bermudan_swaption", "id": "NEW", "side": "receiver", "strike": 0.037}
NEW |= {"first_exercise": "2027-01-22", "maturity": "2036-01-26", "notional": 3e7}
MARKET = "theta", "delta", "gamma", "vega", "skew", "smile", "correlation"
# No Greeks, and a quarter of the default paths.
FLAGS = "--greeks", "--paths", "16384"


def book_on(day):
    trades = json.loads((BOOKS / "desk.json").read_text())["trades"]
    for trade in trades:
        if trade["id"] in EXERCISED:
            trade["exercised"] = EXERCISED[trade["id"]]
        if trade["id"] == "BERM-PAY" and day >= "2026-01-27":
            trade["notional"] = 6e7
    return {"trades": trades + [NEW] * (day >= "2026-01-22")}


def rows_of(path, name):
    book = openpyxl.load_workbook(path, read_only=True)
    head, *rows = book[name].values if name in book else [()]
    return [dict(zip(head, row, strict=False)) for row in rows]


def close_of(day, root):
    """The workbook's `about` sheet, and any last row of its `explain` sheet: the book's."""
    (folder := root / day).mkdir()
    (folder / "market.json").write_text(json.dumps(made("market", day)))
    (folder / "trades.json").write_text(json.dumps(book_on(day)))
    command = [sys.executable, "-m", "sabrlmm_service", "close", folder]
    command += ["--data-dir", root / "store", *FLAGS]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    about = {row["item"]: row["value"] for row in rows_of(folder / "close.xlsx", "about")}
    assert not about["total.left_out"], f"trades are left out on {day}"
    return about, next(reversed(rows_of(folder / "close.xlsx", "explain")), None)


@accuracy("closes")
def closes():
    """Whether each close of desk.json ties to the last, and how much it leaves unexplained"""
    needs(BOOKS)
    with scratch() as root, serve(workers=2, data_dir=root / "store") as service:
        days = [close_of(day, root) for day in DAYS]
        with Client(service.url(), api_key=service.key) as client:
            kept = client.get_job(client.get_name("usd-eod").history[-2].job_id)
            again = service.client.get(f"/v1/jobs/{kept.id}/request").json()
            is_same = client.simulate(**again) == kept.result
    gaps, shares, noises = [], [], []
    for (before, _), (about, book) in pairwise(days):
        _, _, from_pv, cash, *parts = book.values()
        last = before["total.pv"]
        gaps += [from_pv - last, about["total.pv"] + cash - last - sum(parts)]
        shares.append(abs(book["unexplained"]) / sum(abs(book[name]) for name in MARKET))
        noises.append(book["noise"])
    rows = [
        ("The largest failure to tie out", f"{worst(gaps):.0e} USD"),
        ("`unexplained` over the market's parts: the median", f"{statistics.median(shares):.1%}"),
        ("The same, at worst", f"{max(shares):.1%}"),
        ("`noise`, as an RMS", f"{rms(noises):,.0f} USD"),
        ("The standard error of the last day's total", f"{about['total.std_error']:,.0f} USD"),
        ("The first explained close, run again, gives the same bits", "yes" if is_same else "no"),
    ]
    yield Table("closes", {"Over the explained days": "", "Result": ""}, rows)


if __name__ == "__main__":
    main(__doc__)
