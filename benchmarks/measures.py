"""How near hedges, VaR and ticks come to the long way round, and what the grid does to spreads.

python -m benchmarks.measures [PART ...] [--market MARKET.json]
"""

import numpy as np

from benchmarks.common import (
    BOOKS,
    BP,
    DESK_GRID,
    GRID,
    calibrated,
    desk_market,
    fitted,
    needs,
    worst,
)
from benchmarks.parts import Table, accuracy, main
from benchmarks.trades import BERMUDAN_30Y, CALLABLE_RANGE, SCREEN, SCREEN_OPTIONS, steepener
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.files import read_history, read_trades
from sabrlmm.model import Grid
from sabrlmm.products import CmsSpreadOption
from sabrlmm.risk.pillars import with_zero_shifts
from sabrlmm.simulation import Simulation, simulate

GRIDS = Grid.regular(20), GRID, DESK_GRID
TICKS = 1e-5 * np.arange(1, 21)
# The tail of 500 days at 99%.
VAR_DAYS, WORST_DAYS = 500, 5


def tick(model, shift):
    curves = {"discount_curve": model.market.discount_curve.bumped(shift)}
    return simulate(model, SCREEN, curves=curves, **SCREEN_OPTIONS)


@accuracy("grids")
def grids():
    """A callable steepener, and options on spreads that have no quote, as the grid grows"""
    market, rows = desk_market(), []
    options = [
        CmsSpreadOption(expiry=e, long_tenor=long, short_tenor=short, side="call", strike_offset=0)
        for long, short in ((5, 2), (7, 3))
        for e in (1, 3, 6, 9)
    ]
    from_market = np.array([each.normal_vol for each in price(market, options)])
    for grid in GRIDS:
        note, *others = simulate(fitted(market, grid), [steepener(), *options])
        gaps = np.array([each.normal_vol for each in others]) / from_market - 1
        rows.append((grid.maturity, BP * note.pv, BP * note.std_error, worst(gaps)))
    columns = {"Grid": "{:.0f} years", "The note": "{:,.1f}", "Its standard error": "{:.1f}"}
    yield Table("grids", columns | {"Unquoted spreads, at worst": "{:.1%}"}, rows)


@accuracy("hedging")
def hedging(path):
    """The share of daily vega P&L that eight options leave"""
    model, rows = calibrated(path), []
    for own in simulate(model, [BERMUDAN_30Y, CALLABLE_RANGE], hedges={"options": 8}):
        offset = price(model.market, [each.trade for each in own.hedges], greeks=["vega"]).book
        vega, hedge = (np.array([x.value for x in each.greeks.vega]) for each in (own, offset))
        logs = np.log([(x.expiry + 0.5, x.tenor + 0.5) for x in own.greeks.vega]) / [2.5, 3.5]
        apart, sizes = np.linalg.norm(logs[:, None] - logs, axis=2), np.exp(-0.6 * logs[:, 0])
        shares = [
            np.sqrt((vega + hedge) @ covariance @ (vega + hedge) / (vega @ covariance @ vega))
            for power in (1.5, 1.0)
            for covariance in [np.exp(-(apart**power) / 2) * np.outer(sizes, sizes)]
        ]
        rows.append((own.id, own.unhedged_share, *shares))
    headings = "As reported", "On smooth moves", "On rough moves"
    yield Table("hedging", {"Trade": ""} | dict.fromkeys(headings, "{:.1%}"), rows)


@accuracy("var")
def var():
    """The worst days of desk.json's VaR, against a new calibration on each day's move, in USD"""
    history = read_history(needs(BOOKS / "usd_zero_history.csv"))
    model, trades = fitted(desk_market(), DESK_GRID), read_trades(BOOKS / "desk.json")
    # Today's price and the moved ones share their draws, so a quarter of the default paths will do.
    draws, rows = Simulation(paths=2**14), []
    today = simulate(model, trades, draws, var={"history": history, "days": VAR_DAYS})
    for day in sorted(today.var.pnl, key=lambda each: each.value)[:WORST_DAYS]:
        move = history.moves.zero_rates[history.moves.dates.index(day.date)]
        market = with_zero_shifts(model.market, history.tenors, move)
        moved = simulate(calibrate(market, model.grid, warm_start=model), trades, draws)
        change = moved.total.pv - today.total.pv
        rows.append((str(day.date), day.value, change, day.value / change - 1))
    columns = {"Day": "", "P&L in VaR": "{:,.0f}", "Repriced": "{:,.0f}"}
    yield Table("var", columns | {"VaR overstates the loss by": "{:.1%}"}, rows)


@accuracy("ticks")
def ticks(path):
    """Whether ticks of the curve are smooth, and agree with a new calibration"""
    model = calibrated(path)
    spreads = [tick(model, shift).solved.value for shift in TICKS]
    jitter = worst(spreads - np.polyval(np.polyfit(TICKS, spreads, 1), TICKS))
    again = calibrate(model.market.bumped(1e-3), GRID, shift=model.shift)
    # The first trade is solved for par, so its price is the same in both.
    pairs = zip(tick(model, 1e-3)[1:], simulate(again, SCREEN, **SCREEN_OPTIONS)[1:], strict=True)
    gap = worst([ticked.pv - refitted.pv for ticked, refitted in pairs])
    rows = [
        ("The par spread less a straight line, over 20 ticks of 0.1 bp, in bp", BP * jitter),
        ("A price after a tick of 10 bp less a new calibration's, in bp of notional", BP * gap),
    ]
    yield Table("ticks", {"Gap": "", "At worst": "{:.3f}"}, rows)


if __name__ == "__main__":
    main(__doc__)
