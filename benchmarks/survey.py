"""The time of every kind of trade with every measure, and of each way to ask for it.

    python -m benchmarks.survey [PART ...] [--market MARKET.json]

The trades are those of examples/requests. A book is copies of one that each fall a week later, so
that no two share a date.
"""

import json
import tempfile
from functools import partial
from pathlib import Path

import QuantLib as ql  # noqa: N813
from api_tests.calls import ok
from api_tests.stacks import ran

from benchmarks.common import ROOT, calibrated, cpu_timed, model_file, read_market, timed
from benchmarks.parts import Table, beside_peer, main, speed
from benchmarks.service import run_job, serving
from sabrlmm.analytic import price
from sabrlmm.dates.times import nominal_years
from sabrlmm.files.trades.terms import trade_from
from sabrlmm.model import Model
from sabrlmm.risk import Scenario
from sabrlmm.simulation import Exposure, simulate
from sabrlmm_service.warm_up import warm_up

GREEKS = {"greeks": ["delta", "vega"]}
EXAMPLES = {
    file.stem: json.loads(file.read_bytes())["trades"][0]
    for file in sorted((ROOT / "examples/requests").glob("*.json"))
    if file.stem != "risk"  # it is the Bermudan again
}
WEEK = 7 / 365


def book_of(kind, count):
    """The first is a week later than the example, which a process may have priced before."""
    terms = EXAMPLES[kind]
    moved = {"expiry", "payment", "start", "first_exercise", "maturity"} & terms.keys()
    return [
        terms | {"id": str(k)} | {name: nominal_years(terms[name]) + k * WEEK for name in moved}
        for k in range(1, count + 1)
    ]


def ready(path):
    """The model, with the kernels loaded and its set-up for Greeks done."""
    warm_up("api")
    warm_up("worker")
    model = calibrated(path)
    for source in (model, model.market):
        price(source, [trade_from(EXAMPLES["swaption"])], **GREEKS)
    return model


def seconds(work, *arguments, **options):
    return cpu_timed(partial(work, *arguments, **options))[1]


@speed("survey_formulas")
def by_formula(path):
    """Each kind of trade that has a formula: alone, and in a book"""
    model, rows = ready(path), []
    for kind, terms in EXAMPLES.items():
        if price(model, [trade_from(terms)])[0].pv is None:
            continue
        one, *book = map(trade_from, book_of(kind, 101))
        times = [seconds(price, model, [one]), seconds(price, model, book) / len(book)]
        few = book[:10]
        times += [seconds(price, each, few, **GREEKS) / len(few) for each in (model, model.market)]
        rows.append((f"`{kind}`", *(1e3 * each for each in times)))
    columns = {"Milliseconds a trade": "", "Alone": "{:.1f}", "In a book of 100": "{:.2f}"}
    columns |= {"With deltas and vegas": "{:.0f}", "The same, from the market": "{:.0f}"}
    yield Table("survey_formulas", columns, rows)


@speed("survey_paths")
def by_simulation(path):
    """Each kind of trade, simulated with each measure"""
    model = ready(path)
    measures = {
        "Price": {},
        "Deltas and vegas": GREEKS,
        "Gamma and theta": {"greeks": ["gamma", "theta"]},
        "A scenario": {"scenarios": [Scenario(curve_shift=0.001)]},
        "Upper bound": {"upper_bound": True},
        "Exposure": {"exposure": Exposure()},
    }
    rows = [
        (
            f"`{kind}`",
            *(seconds(simulate, model, [trade_from(terms)], **x) for x in measures.values()),
        )
        for kind, terms in EXAMPLES.items()
    ]
    yield Table("survey_paths", {"Seconds": ""} | dict.fromkeys(measures, "{:.2f}"), rows)


@speed("survey_interfaces")
def interfaces(path):
    """The same work in the library, over HTTP and from the command line, on one worker"""
    ready(path)
    file, rows = model_file(read_market(path)), []
    model = Model.load(file)
    cases = {
        "A swaption by formula": ("swaption", 1, True, False),
        "500 of them": ("swaption", 500, True, False),
        "500, with each one's Greeks": ("swaption", 500, True, True),
        "A callable steepener": ("callable_steepener", 1, False, False),
        "The same, with its Greeks": ("callable_steepener", 1, False, True),
        "Ten of them": ("callable_steepener", 10, False, False),
    }
    with serving(file, 1) as (service, model_id), tempfile.TemporaryDirectory() as folder:

        def over_http(trades, is_analytic, options):
            body = {"model_id": model_id, "trades": trades} | options
            if is_analytic:
                return timed(lambda: ok(service.client.post("/v1/price", json=body)))[1]
            return run_job(service, body)[0]

        def by_command(trades, is_analytic, options):
            (book := Path(folder) / "book.json").write_text(json.dumps({"trades": trades}))
            words = ["price", book, "--model", model_id, "--url", str(service.client.base_url)]
            words += ["--analytic"] if is_analytic else []
            words += ["--greeks", *options["greeks"]] if options else []
            outcome, taken = timed(partial(ran, *map(str, words)))
            assert outcome.returncode == 0, outcome.stderr
            return taken

        def in_library(trades, is_analytic, options):
            work = price if is_analytic else simulate
            return timed(lambda: work(model, list(map(trade_from, trades)), **options))[1]

        ways = in_library, over_http, by_command
        for way in ways[:2]:  # each process sets a model up once, for its warnings and Greeks
            way(book_of("cms_option", 1), True, GREEKS)
            way(book_of("swap", 1), False, GREEKS)
        for name, (kind, count, is_analytic, has_greeks) in cases.items():
            work = book_of(kind, count), is_analytic, GREEKS if has_greeks else {}
            rows.append((name, *(way(*work) for way in ways)))
    columns = {"Seconds": ""} | dict.fromkeys(("Library", "HTTP", "Command line"), "{:.3f}")
    yield Table("survey_interfaces", columns, rows)


def quantlib_pricers(market):
    """By kind: from a number of weeks, QuantLib's price of that copy, on one flat normal vol."""
    today, count = ql.Date(2, 1, 2024), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curve, calendar = market.discount_curve, ql.NullCalendar()
    dates = [today + round(365 * time) for time in curve.times]
    handle = ql.YieldTermStructureHandle(
        ql.DiscountCurve(dates, list(curve.discount_factors), count)
    )
    vol = ql.QuoteHandle(ql.SimpleQuote(0.009))
    indices = {
        tenor: ql.IborIndex(
            tenor,
            ql.Period(tenor),
            0,
            ql.USDCurrency(),
            calendar,
            ql.Unadjusted,
            False,
            count,
            handle,
        )
        for tenor in ("3M", "1Y")
    }

    def underlying(days):
        start = ql.Period(days, ql.Days)
        return ql.MakeVanillaSwap(
            ql.Period("10Y"), indices["1Y"], 0.04, start, fixedLegTenor=ql.Period("1Y")
        )

    def swaption(weeks):
        swap = underlying(5 * 365 + 7 * weeks)
        option = ql.Swaption(swap, ql.EuropeanExercise(swap.startDate()))
        option.setPricingEngine(ql.BachelierSwaptionEngine(handle, vol))
        return option.NPV()

    def cap(weeks):
        start = today + 7 * weeks
        schedule = ql.MakeSchedule(start, start + ql.Period("5Y"), ql.Period("3M"))
        option = ql.Cap(ql.IborLeg([1.0], schedule, indices["3M"]), [0.045])
        option.setPricingEngine(ql.BachelierCapFloorEngine(handle, vol))
        return option.NPV()

    return {
        "swap": lambda weeks: underlying(7 * weeks).NPV(),
        "swaption": swaption,
        "cap_floor": cap,
    }


@speed("survey_vanillas")
def vanillas(path):
    """Building and pricing books of 200 vanillas, beside QuantLib"""
    model, rows = ready(path), []
    for kind, peer in quantlib_pricers(model.market).items():
        terms = book_of(kind, 200)
        peer(0)
        theirs = seconds(lambda peer=peer: [peer(k) for k in range(1, 201)])
        ours = [
            seconds(lambda x=source, terms=terms: price(x, list(map(trade_from, terms)))) / theirs
            for source in (model, model.market)
        ]
        rows.append((f"`{kind}`", *(beside_peer(ratio, ratio > 1) for ratio in ours)))
    columns = {"Our time over QuantLib's": "", "On a model": "", "From the market": ""}
    yield Table("survey_vanillas", columns, rows)


if __name__ == "__main__":
    main(__doc__)
