"""Twenty closes in a row of ../shared/books/desk.json, by `sabrlmm close` on a real service.

    python -m benchmarks.closes [FOLDER] [FLAG ...]

The days have a call, an exercise, two expiries, a new trade and an amendment. Each row is read from
that day's workbook. The last line runs the first explained close again from what the store kept.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import openpyxl
from api_tests.stacks import scratch, serve

from benchmarks.books import BOOKS, made
from sabrlmm_service.client import Client

DAYS = [f"2026-01-{day:02}" for day in (2, 5, 6, 7, 8, 9, 12, 13, 14, 15, 16, 20, 21, 22, 23)]
DAYS += [f"2026-01-{day}" for day in range(26, 31)] + ["2026-02-02"]
EXERCISED = {"CALLED": "2026-01-16", "BERM-EXD": "2026-01-13", "SWPT-EXP": "2026-01-20"}
EXERCISED["CASH-1"] = "2026-02-02"
NEW = {"type": "bermudan_swaption", "id": "NEW", "side": "receiver", "strike": 0.037}
NEW |= {"first_exercise": "2027-01-22", "maturity": "2036-01-26", "notional": 3e7}
MARKET = "theta", "delta", "gamma", "vega", "skew", "smile", "correlation"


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


def main(root, flags):
    with serve(workers=2, data_dir=root / "store") as service:
        last = None
        for day in DAYS:
            (folder := root / day).mkdir(exist_ok=True)
            (folder / "market.json").write_text(json.dumps(made("market", day)))
            (folder / "trades.json").write_text(json.dumps(book_on(day)))
            command, started = (
                [sys.executable, "-m", "sabrlmm_service", "close", folder],
                time.time(),
            )
            command += ["--data-dir", root / "store", *flags]
            ran = subprocess.run(command, capture_output=True, text=True, check=False)
            assert ran.returncode == 0, ran.stderr
            path, seconds = folder / "close.xlsx", time.time() - started
            about = {row["item"]: row["value"] for row in rows_of(path, "about")}
            line = f"{day} {seconds:4.0f} s {about['total.pv']:14,.2f}"
            line += f", {about['total.left_out']} left out"
            line += f", {len(rows_of(path, 'decision'))} to decide, {about['fit.polish']}"
            if last is not None:
                _, _, from_pv, cash, *parts = (book := rows_of(path, "explain")[-1]).values()
                gap = max(abs(from_pv - last), abs(about["total.pv"] + cash - last - sum(parts)))
                share = abs(book["unexplained"]) / sum(abs(book[name]) for name in MARKET)
                line += f"; ties to {gap:.0e}; unexplained {share:.1%} of the market's parts"
                shown = "unexplained", "noise", "cash", "exercise", "new_trades", "amendments"
                line += "".join(f"; {name} {book[name]:,.0f}" for name in shown if book[name])
            last = about["total.pv"]
            print(line, flush=True)
        with Client(service.url(), api_key=service.key) as client:
            kept = client.get_job(client.get_name("usd-eod").history[-2].job_id)
            again = service.client.get(f"/v1/jobs/{kept.id}/request").json()
            print(f"{DAYS[1]} is reproduced:", client.simulate(**again) == kept.result)


if __name__ == "__main__":
    given = [each for each in sys.argv[1:2] if not each.startswith("-")]
    with scratch() as temporary:
        main(Path(given[0]) if given else temporary, sys.argv[1 + len(given) :])
