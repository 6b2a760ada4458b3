"""A swap that starts later than spot, or that amortises, as a sum of the swaps that are quoted.

Its notional is a staircase in time. So it is a sum of plain swaps that start at the option's
expiry: c_k of the one that ends at step k, where the notional falls by c_k. With A the annuities,
its par rate is S = sum of c_k A_k S_k / A. Each annuity falls as its own rate rises, by dA_k = -D_k
A_k dS_k, where D_k is its duration. So

    dS = sum of w_k dS_k,    w_k = c_k A_k (1 - (S_k - S) D_k) / A

A mid-curve swap has two terms: the long swap, less the short one that ends as it starts.
"""

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.market import Market, SwapSchedule

# A swap is not a quoted one if it starts this many years after its expiry, or if its notional
# changes by this share.
_MID_CURVE, _AMORTISING = 0.1, 0.02
# With more steps than this, the inner ones are shared out between whole years.
_MOST_STEPS = 12


def is_plain(swap: SwapSchedule) -> bool:
    """Whether it is of the quoted kind: it starts at about its expiry, on a level notional."""
    is_level = isinstance(swap.notionals, float) or np.ptp(swap.notionals) <= _AMORTISING
    return bool(is_level and swap.fixed.start[0] <= swap.expiry + _MID_CURVE)


def spot_swaps(market: Market, swap: SwapSchedule) -> tuple[FloatArray, FloatArray]:
    """The tenors of the plain swaps that make it up, in rising order, and their weights w."""
    # a) The notional's steps c, at tenors of whole months.
    floating = swap.floating
    notionals = np.broadcast_to(swap.notionals, len(floating))
    ends = np.append(floating.start[0], floating.end)
    tenors, sizes = (
        np.round(12.0 * (ends - swap.expiry)) / 12.0,
        -np.diff(notionals, prepend=0, append=0),
    )
    kept = (np.abs(sizes) > 1e-9) & (tenors > 0)
    tenors, sizes = tenors[kept], sizes[kept]
    # b) Merge steps of one tenor, or share many steps out between whole years.
    knots = np.unique(tenors)
    if len(knots) > _MOST_STEPS:
        knots = np.unique(np.clip(np.arange(np.ceil(tenors[-1]) + 1), tenors[0], tenors[-1]))
    sizes = np.array([np.interp(tenors, knots, unit) @ sizes for unit in np.eye(len(knots))])

    def terms(plain: SwapSchedule) -> tuple[float, float, float]:
        values = plain.fixed.accrual * market.discount_curve.discount(plain.fixed.payment)
        rate, life = market.forward(plain), np.average(plain.fixed.payment, weights=values)
        return values.sum(), rate, (life - swap.expiry) / (1.0 + rate)

    # c) Each plain swap's A, S and D, and from those its weight.
    annuities, rates, durations = np.array(
        [terms(market.swap_schedule(swap.expiry, tenor)) for tenor in knots.tolist()]
    ).T
    parts = sizes * annuities
    rate = parts @ rates / parts.sum()
    return knots, parts * (1.0 - (rates - rate) * durations) / market.annuity(swap)
