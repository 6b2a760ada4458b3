"""How the time to read a file grows with its size: python -m benchmarks.files"""

import datetime
import math
import time

from benchmarks.parts import Table, main, speed
from sabrlmm.files import import_market, import_trades

DAY, OPTIONS = datetime.date(2026, 1, 15), {"as_of": "2026-01-15", "conventions": "USD-SOFR"}
CURVE = "curve.csv", b"tenor,df\n1Y,0.96\n10Y,0.67\n60Y,0.09"


def cube(nodes):
    pairs = ((1 + k // 30, 1 + k % 30) for k in range(nodes))
    rows = (
        f"{3 * e}M,{t}Y,{101 - t / 9:.2f},{100 - t / 9:.2f},{103 - t / 9:.2f}" for e, t in pairs
    )
    return ["Normal vols in bp", "expiry,tenor,-100,ATM,+100", *rows]


def curve(days):
    rows = (
        f"{DAY + datetime.timedelta(k)},{math.exp(-0.04 * k / 365):.12f}" for k in range(1, days)
    )
    return ["maturity,df", *rows]


def fixings(days):
    return ["date,SOFR (%)", *(f"{DAY - datetime.timedelta(k):%d/%m/%Y},4.05" for k in range(days))]


def history(days):
    rows = (f"{DAY - datetime.timedelta(k)}" + ",4.01" * 30 for k in range(days))
    return ["Zero rates (%)", "date," + ",".join(f"{t}Y" for t in range(1, 31)), *rows]


def book(trades):
    rows = (f"t{k},swap,10m,payer,4.{k}%,2026-03-18,2036-03-18" for k in range(trades))
    return ["id,type,notional,side,strike,start,maturity", *rows]


def seconds(make, size):
    file, best = (f"{make.__name__}.csv", "\n".join(make(size)).encode()), math.inf
    for _ in range(3):
        start = time.process_time()
        if make is book:
            import_trades(file)
        else:
            import_market(file, *[CURVE] * (make in (cube, fixings)), **OPTIONS)
        best = min(best, time.process_time() - start)
    return best


@speed("files")
def files():
    """Reading a file of the usual size, and one with ten times the rows"""
    rows = []
    for name, make, size in (
        ("a cube", cube, 150),
        ("a curve", curve, 400),
        ("fixings", fixings, 1000),
        ("a history of curves", history, 500),
        ("a book", book, 500),
    ):
        usual = seconds(make, size)
        rows.append((name, size, 1e3 * usual, seconds(make, 10 * size) / usual))
    columns = {"File": "", "Usual rows": "{:,}", "Time": "{:.0f} ms"}
    yield Table("files", columns | {"Ten times the rows take": "{:.1f} times as long"}, rows)


if __name__ == "__main__":
    main(__doc__)
