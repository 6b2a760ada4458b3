"""The dates that a market's quotes call for: the model's grid, and the knots between its dates.

The grid must reach the end of the quoted instruments. Parameters are constant between knots, so an
expiry that falls well inside a period needs a knot of its own if its vol is to be fitted.
"""

import math
from collections.abc import Iterable

import numpy as np

from sabrlmm.dates.times import nominal_years
from sabrlmm.market import Market, SwaptionQuote, SwaptionSabr, Time
from sabrlmm.model import Grid
from sabrlmm.model.dynamics import Knots
from sabrlmm.model.grid import MAX_RATES, OVERHANG, period_years
from sabrlmm.model.parameters import MAX_FINER_KNOTS

# Swaptions make an automatic grid this long at most. They are quoted out to 60 years, where little
# is traded, and the work of every price grows with the square of the grid's length.
_USUAL_MATURITY = 30.0
# Cap and spread quotes are few, and given because they are wanted, so they may make it this long.
_LONGEST_MATURITY = 60.0
# An expiry needs a knot if it is further from each grid date than this share of itself, or than
# this many years. The same, for how far it is from the knot before.
_FROM_DATE, _FROM_KNOT = (0.15, 0.2), (0.25, 0.9)


def choose_grid(market: Market, period: Time = 1.0) -> Grid:
    """Equal periods that hold the market's cap and spread quotes, and its swaptions to 30 years."""
    swaptions: list[SwaptionQuote | SwaptionSabr] = [*market.swaption_quotes, *market.swaption_sabr]
    ends = [min(market.time(q.expiry) + nominal_years(q.tenor), _USUAL_MATURITY) for q in swaptions]
    ends += [market.time(quote.maturity) for quote in market.cap_quotes]
    ends += [
        market.time(q.expiry) + max(nominal_years(q.long_tenor), nominal_years(q.short_tenor))
        for q in market.cms_spread_quotes
    ]
    reach = max(
        (end for end in ends if end < _LONGEST_MATURITY + OVERHANG), default=_USUAL_MATURITY
    )
    step = period_years(period)
    # Rolled dates run a few days past their labels, and the last rate reaches that far.
    count = math.ceil((reach - min(0.5 * OVERHANG, 0.5 * step)) / step)
    return Grid.regular(min(max(count, 2), MAX_RATES) * step, period)


def choose_knots(grid: Grid, expiries: Iterable[float]) -> Knots:
    """The grid's dates, and the expiries that fall well between them."""
    finer: list[float] = []
    for expiry in sorted(each for each in set(expiries) if each < grid.maturity):
        from_date, from_knot = (min(x * expiry, most) for x, most in (_FROM_DATE, _FROM_KNOT))
        apart = not finer or expiry - finer[-1] > from_knot
        if apart and np.abs(grid.times - expiry).min() > from_date:
            finer.append(expiry)
    return Knots.of(grid, np.array(finer[:MAX_FINER_KNOTS]))
