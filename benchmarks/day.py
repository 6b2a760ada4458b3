"""Solving, explained P&L and exposure: how near they come, and what they cost in prices.

    python -m benchmarks.day [PART ...] [--market MARKET.json]

Values are in basis points of notional.
"""

import datetime
from dataclasses import replace

import numpy as np

from benchmarks.common import BP, GRID, calibrated, run_sections
from benchmarks.desk import cpu_timed
from benchmarks.trades import BERMUDAN_10Y, BERMUDAN_30Y, CALLABLE_SPREAD, RECEIVER_30Y, TARN
from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.dates.times import nominal_years
from sabrlmm.risk import Solve
from sabrlmm.simulation import Exposure, Simulation, simulate

NOTE = replace(CALLABLE_SPREAD, id="20y callable 10y-2y note", form="note", side="receiver")
UNCAPPED = replace(NOTE, id="10y, with no cap", maturity=10, coupon=replace(NOTE.coupon, cap=None))
SWAP = p.Swap(id="10y payer swap", start=0, maturity=10, side="payer", strike=0.04)
BOOK = [SWAP, BERMUDAN_10Y, BERMUDAN_30Y, RECEIVER_30Y, CALLABLE_SPREAD]


def with_cost(model, trades, **options):
    """The result, and its time over that of the prices just before and after it."""
    simulate(model, trades, Simulation(paths=64), exposure=options.get("exposure"))
    _, before = cpu_timed(lambda: simulate(model, trades))
    result, seconds = cpu_timed(lambda: simulate(model, trades, **options))
    _, after = cpu_timed(lambda: simulate(model, trades))
    return result, 2 * seconds / (before + after)


def solving(path):
    """Solves, with the price at the answer; and its misses on 20 fresh seeds, in their errors"""
    model = calibrated(path)
    for trade, term, pv in [
        (NOTE, "coupon/spread", 1.0),
        (UNCAPPED, "coupon/spread", 1.0),
        (UNCAPPED, "coupon/long_gearing", 1.0),
        (CALLABLE_SPREAD, "funding/spread", 0.0),
        (BERMUDAN_30Y, "strike", 0.05),
        (TARN, "coupon/strike", 0.0),
    ]:
        result, cost = with_cost(model, [trade], solve=Solve(pointer=f"/trades/0/{term}", pv=pv))
        fresh = [simulate(model, result.solved.trades, Simulation(seed=s)) for s in range(1, 21)]
        own, *misses = np.abs([(r.total.pv - pv) / r.total.std_error for r in (result, *fresh)])
        print(
            f"{trade.id:26}{term:20}{result.solved.value:9.5f} ± {result.solved.std_error:.6f}",
            f"{cost:.1f} prices; own seed {own:.1f};",
            f"fresh RMS {np.mean(np.square(misses)) ** 0.5:.1f},",
            f"worst {max(misses):.1f}, {sum(miss < 3 for miss in misses)} within 3",
        )


def exposure(path):
    """Quarterly profiles, with the price; and how far their two sides are from the later flows"""
    model = calibrated(path)
    for trade in (BERMUDAN_30Y, CALLABLE_SPREAD, TARN):
        result, cost = with_cost(model, [trade], exposure=Exposure())
        profile, flows = result.exposure.profile, result.results[0].cash_flows
        later = [sum(f.pv for f in flows if f.time > each.time + 1e-6) for each in profile]
        sides = np.array([(each.positive, each.negative) for each in profile])
        gap = np.abs(sides.sum(axis=1) - later).max() / np.abs(sides).max()
        print(f"{trade.id:26}{len(profile):4} dates  {cost:.1f} prices  {gap:.2%} of the largest")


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


def explaining(path):
    """A day's change in a book, on a market that is only rolled and on two that move"""
    earlier = calibrated(path)
    rolled = replace(earlier.market, as_of=earlier.market.as_of + datetime.timedelta(1))
    thetas = simulate(earlier, BOOK, greeks=["theta"]).results
    print("theta as a Greek:", *(f"{BP * each.greeks.theta.value:.3f}" for each in thetas))
    for name, market, warm in [
        ("rolled, cold start", rolled, None),
        ("rolled, warm start", rolled, earlier),
        ("moved, warm start", moved(rolled, 1), earlier),
        ("the opposite move, cold start", moved(rolled, -1), None),
    ]:
        model = calibrate(market, GRID, warm_start=warm, threads=2)
        result, cost = with_cost(model, BOOK, explain_from=earlier)
        parts = list(vars(result.book.explain))[1:]
        print(f"\n{name + f', {cost:.1f} prices':42}", *(f"{part[:7]:>7}" for part in parts))
        for each in (*result.results, result.book):
            values = BP * np.array([getattr(each.explain, part) for part in parts])
            errors = each.explain_std_errors
            print(
                f"{getattr(each, 'id', 'book'):42}",
                *(f"{value:7.2f}" for value in values),
                f"±{BP * errors.unexplained:.2f}:",
                f"{abs(values[-1]) / np.abs(values[:-1]).sum():.1%};",
                f"theta ±{BP * errors.theta:.3f}",
            )


def hedging(path):
    """The share of daily vega P&L that eight options leave, on made-up moves that did not choose
    them"""
    model = calibrated(path)
    coupon = p.RangeAccrualCoupon(rate=0.06, tenor=10, lower=0.02, upper=0.05)
    call = p.CallRight(party="payer", first_call=1)
    trades = [
        BERMUDAN_30Y,
        p.StructuredSwap(
            id="CMS range", start=0, maturity=10, side="receiver", coupon=coupon, call=call
        ),
    ]
    for own in simulate(model, trades, hedges={"options": 8}):
        offset = price(model.market, [each.trade for each in own.hedges], greeks=["vega"]).book
        vega, hedge = (np.array([x.value for x in each.greeks.vega]) for each in (own, offset))
        logs = np.log([(x.expiry + 0.5, x.tenor + 0.5) for x in own.greeks.vega]) / [2.5, 3.5]
        apart, sizes = np.linalg.norm(logs[:, None] - logs, axis=2), np.exp(-0.6 * logs[:, 0])
        shares = [
            np.sqrt((vega + hedge) @ covariance @ (vega + hedge) / (vega @ covariance @ vega))
            for power in (1.5, 1.0)
            for covariance in [np.exp(-(apart**power) / 2) * np.outer(sizes, sizes)]
        ]
        print(f"{own.id}: {own.unhedged_share:.1%} by its own covariance;", end=" ")
        print("{:.1%} on smooth moves, {:.1%} on rough ones".format(*shares))


SECTIONS = [solving, exposure]

if __name__ == "__main__":
    run_sections(__doc__, [*SECTIONS, explaining, hedging])
