"""Solving, explained P&L and exposure: how near they come, and what they cost in prices.

    python -m benchmarks.day [PART ...] [--market MARKET.json]

Values are in basis points of notional.
"""

import datetime
from dataclasses import replace

import numpy as np

from benchmarks.common import BP, GRID, calibrated, cpu_timed, fitted, markets, rms, worst
from benchmarks.parts import Table, accuracy, main, speed
from benchmarks.trades import BERMUDAN_10Y, BERMUDAN_30Y, CALLABLE_SPREAD, RECEIVER_30Y, TARN
from sabrlmm import products as p
from sabrlmm.dates.times import nominal_years
from sabrlmm.risk import Solve
from sabrlmm.simulation import Exposure, Simulation, simulate

NOTE = replace(CALLABLE_SPREAD, id="20y callable 10y-2y note", form="note", side="receiver")
UNCAPPED = replace(
    NOTE, id="the same for 10y, with no cap", maturity=10, coupon=replace(NOTE.coupon, cap=None)
)
SWAP = p.Swap(id="10y payer swap", start=0, maturity=10, side="payer", strike=0.04)
BOOK = [SWAP, BERMUDAN_10Y, BERMUDAN_30Y, RECEIVER_30Y, CALLABLE_SPREAD]
PROFILED = BERMUDAN_30Y, CALLABLE_SPREAD, TARN
# Each trade, the term to solve for, and the value to reach.
SOLVES = [
    (NOTE, "coupon/spread", 1.0),
    (UNCAPPED, "coupon/long_gearing", 1.0),
    (CALLABLE_SPREAD, "funding/spread", 0.0),
    (BERMUDAN_30Y, "strike", 0.05),
    (TARN, "coupon/strike", 0.0),
]
FRESH_SEEDS = range(1, 11)
EXPLAINED = "cash", "theta", "delta", "gamma", "vega", "skew", "smile", "correlation"


@accuracy("solving")
def solving(path):
    """Each solve's misses on ten fresh seeds, in the standard errors of their prices"""
    model, rows = calibrated(path), []
    for trade, term, pv in SOLVES:
        solved = simulate(model, [trade], solve=Solve(pointer=f"/trades/0/{term}", pv=pv)).solved
        fresh = [simulate(model, solved.trades, Simulation(seed=s)).total for s in FRESH_SEEDS]
        misses = [(total.pv - pv) / total.std_error for total in fresh]
        rows.append((trade.id, f"`{term}`", rms(misses), worst(misses)))
    columns = {"Trade": "", "Solved for": "", "RMS miss": "{:.1f}", "Worst": "{:.1f}"}
    yield Table("solving", columns, rows)


@accuracy("exposure")
def exposure(path):
    """How far the two sides of a quarterly profile are from the value of the later flows"""
    model, rows = calibrated(path), []
    for trade in PROFILED:
        result = simulate(model, [trade], exposure=Exposure())
        profile, flows = result.exposure.profile, result.results[0].cash_flows
        later = [sum(f.pv for f in flows if f.time > each.time + 1e-6) for each in profile]
        sides = np.array([(each.positive, each.negative) for each in profile])
        rows.append((trade.id, worst(sides.sum(axis=1) - later) / worst(sides)))
    yield Table("exposure", {"Trade": "", "Worst gap, over the largest exposure": "{:.2%}"}, rows)


def moved(market, sign):
    """Rates by up to 10 bp and vols by up to 3, neither in parallel; with a tilt to the smiles."""

    def shifts(curve):
        return 0.0 if curve is None else sign * 10 * np.cos(curve.pillars / 12) / BP

    nodes = [
        replace(
            node,
            vols=[
                vol and vol + sign * (2.5 * np.cos(0.2 * expiry + 0.1 * tenor) + 12 * offset) / BP
                for vol, offset in zip(node.vols, node.strike_offsets, strict=True)
            ],
        )
        for node in market.swaption_quotes
        for expiry, tenor in [(market.time(node.expiry), nominal_years(node.tenor))]
    ]
    indices = {name: shifts(curve) for name, curve in market.index_curves.items()}
    curves = market.bumped(shifts(market.discount_curve), shifts(market.forward_curve), indices)
    return replace(curves, swaption_quotes=nodes)


def next_day(earlier, sign, is_warm):
    """The model of a day later, with the market moved either way or, for a `sign` of 0, not."""
    rolled = replace(earlier.market, as_of=earlier.market.as_of + datetime.timedelta(1))
    return fitted(moved(rolled, sign) if sign else rolled, GRID, earlier if is_warm else None)


def explained(earlier, sign, is_warm):
    """The parts of each trade's change, and last the book's."""
    result = simulate(next_day(earlier, sign, is_warm), BOOK, explain_from=earlier)
    return [each.explain for each in (*result.results, result.book)]


def unexplained_share(parts):
    return abs(parts.unexplained) / sum(abs(getattr(parts, name)) for name in EXPLAINED)


@accuracy("explaining", "quiet_day")
def explaining(path):
    """A day's change in a book: on markets that move, and on one that is only rolled"""
    models, rows = {name: calibrated(each) for name, each in markets(path).items()}, []
    first = next(iter(models))
    cases = [(name, "from a warm start", 1, True) for name in models]
    cases.append((first, "moved the other way, and calibrated from nothing", -1, False))
    for name, how, sign, is_warm in cases:
        *trades, book = map(unexplained_share, explained(models[name], sign, is_warm))
        rows.append((f"{name}, {how}", book, max(trades)))
    columns = {"The later model": "", "The book": "{:.1%}", "The worst trade": "{:.1%}"}
    yield Table("explaining", columns, rows)

    rows = []
    for name, earlier in models.items():
        cold, warm = (explained(earlier, 0, is_warm)[:-1] for is_warm in (False, True))
        left = (worst([BP * each.unexplained for each in own]) for own in (cold, warm))
        rows.append((name, worst([BP * each.theta for each in cold]), *left))
    headings = "Theta", "Unexplained, calibrated from nothing", "Unexplained, from a warm start"
    yield Table("quiet_day", {"Market": ""} | dict.fromkeys(headings, "{:.2f}"), rows)


def in_prices(model, trades, **options):
    """The time that the options take, over that of the plain prices just before and after."""
    simulate(model, trades, Simulation(paths=64), exposure=options.get("exposure"))
    _, before = cpu_timed(lambda: simulate(model, trades))
    _, seconds = cpu_timed(lambda: simulate(model, trades, **options))
    _, after = cpu_timed(lambda: simulate(model, trades))
    return 2 * seconds / (before + after)


@speed("day_costs")
def day_costs(path):
    """What exposure, a solve and explained P&L cost, in plain prices of the same trades"""
    model = calibrated(path)
    rows = [
        (f"A quarterly exposure profile: {x.id}", in_prices(model, [x], exposure=Exposure()))
        for x in PROFILED
    ]
    at_par = Solve(pointer="/trades/0/coupon/spread", pv=1.0)
    rows.append((f"A solve for par: {NOTE.id}", in_prices(model, [NOTE], solve=at_par)))
    for name, each in markets(path).items():
        earlier = calibrated(each)
        cost = in_prices(next_day(earlier, 1, True), BOOK, explain_from=earlier)
        rows.append((f"Explaining a day's move for five trades, on {name}", cost))
    yield Table("day_costs", {"Work": "", "Prices": "{:.1f}"}, rows)


if __name__ == "__main__":
    main(__doc__)
