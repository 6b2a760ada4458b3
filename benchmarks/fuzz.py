"""Coverage-guided fuzzing of the project's own parsers. It needs `pip install atheris`.

    python -m benchmarks.fuzz {markets,tables,xml,formulas,labels} [--seconds 120]

An input must give a result or an error that names its fault, within 20 s and 1 GB. libFuzzer stops
at the first that does not, and writes it to build/fuzz.
"""

import argparse
import datetime
import gc
import inspect
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import ComputationError, InputError
from sabrlmm.files import import_market, import_trades
from sabrlmm.market import Conventions, Curve, Market
from sabrlmm.products.sizes import size_of

ROOT = Path(__file__).resolve().parents[1]
CASES = sorted((ROOT / "core/tests/files/cases").iterdir())
# Only these are traced, as numba cannot compile a function that is.
PARSERS = "sabrlmm.files", "sabrlmm.dates", "sabrlmm.products"
MARKET = Market(
    as_of=datetime.date(2026, 1, 15),
    conventions=Conventions.named("EUR-EURIBOR-6M"),
    discount_curve=Curve.flat(0.03),
)
CURVE = "curve.csv", (ROOT / "core/tests/files/cases/curve.csv").read_bytes()
OPTIONS = {"as_of": "2024-06-14", "conventions": "USD-SOFR"}


def priced(trades):
    """Those that the service would admit."""
    small = [each for each in trades if sum(size_of(each, MARKET)[0].values()) < 20_000]
    price(MARKET, small[:3], flows=True)


def markets(data):
    import_market(("file", data), *[CURVE] * (len(data) % 2), **OPTIONS)


def tables(data):
    priced(import_trades(("file", data)).trades)


def xml(data):
    priced(import_trades(("file.xml", data)).trades)


def formulas(data):
    coupon = p.FormulaCoupon(formula=data.decode(errors="replace"))
    priced([p.StructuredSwap(start="1Y", maturity="3Y", side="payer", coupon=coupon)])


def labels(data):
    start, maturity, period, notice = (data.decode(errors="replace") + "|||").split("|")[:4]
    terms = {"side": "payer", "strike": 0.03, "fixed_period": period or None}
    with suppress(InputError):
        priced([p.Swaption(expiry=start, tenor=maturity, **terms)])
    terms |= {"notice": notice or 0.0}
    priced([p.BermudanSwaption(first_exercise=start, maturity=maturity, **terms)])


def seeds(name):
    files = {
        "markets": [each for each in CASES if not each.name.startswith("trades")],
        "tables": [ROOT / "examples/trades.csv", *(c for c in CASES if "trades" in c.name)],
        "xml": [ROOT / "examples/portfolio.xml"],
    }
    texts = {
        "formulas": ["min(max(4 * (cms10y - cms2y), 0), 5%)", "3% if euribor6m < 2% else previous"],
        "labels": ["1Y|10Y|6M|10BD", "2027-03-15|2031-01-31|1Y|1M", "18M|1Y6M|1W|", "3W|30Y||2D"],
    }
    return [f.read_bytes() for f in files.get(name, [])] + [t.encode() for t in texts.get(name, [])]


def main():
    targets = {each.__name__: each for each in (markets, tables, xml, formulas, labels)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("target", choices=targets)
    parser.add_argument("--seconds", type=int, default=120)
    options = parser.parse_args()

    def one(data):
        with suppress(InputError, ComputationError):
            targets[options.target](data)

    for function in filter(inspect.isfunction, gc.get_objects()):
        if function.__globals__.get("__name__", "").startswith(PARSERS):
            atheris.instrument_func(function)
    found = ROOT / "build/fuzz"
    found.mkdir(parents=True, exist_ok=True)
    corpus = Path(tempfile.mkdtemp(dir=found))
    for number, seed in enumerate(seeds(options.target)):
        (corpus / str(number)).write_bytes(seed)
        one(seed)  # which also loads the kernels, before any clock runs
    flags = {"seed": 1, "timeout": 20, "rss_limit_mb": 1024, "max_total_time": options.seconds}
    flags |= {"artifact_prefix": f"{found}/", "verbosity": 0, "print_final_stats": 1}
    atheris.Setup([sys.argv[0], str(corpus), *(f"-{k}={v}" for k, v in flags.items())], one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
