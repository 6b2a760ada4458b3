"""What a regression date reads off a block of paths: the rule's features, and the hedges' gains.

The curve is seen as a few *buckets*, each the stretch between two bond maturities. A gain runs to
the next regression date, dt years on, and has a mean of zero given all that is known at this one.
With dZ and dW the moves of the Brownian motions of the vol and of the curve's level, the gains are

    VOL    dZ           VOLGA  dZ^2 - dt        CASH     the bond that matures at the next date
    GAMMA  dW^2 - dt    VANNA  dZ dW            BUCKETS  a forward swap on each later bucket

"In that day's money" means divided by the deflator, the deflated value of 1 paid on the regression
date. `values[observation, path]` holds a whole batch, and a block is `count` paths from `at` on.
"""

from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm._jit import uncounted, vectorised
from sabrlmm.paths._fastmath import exp, f32, greater
from sabrlmm.paths.draws import Single

# The first rows of the gains. One for each bucket but the nearest follows.
VOL, GAMMA, VOLGA, VANNA, CASH, BUCKETS = range(6)


class View(NamedTuple):
    """The rows of the observations that one regression date reads."""

    bonds: IntArray  # the deflator, and the bond at each bucket's end
    later: IntArray  # the buckets' bonds at the next regression date
    vol: int  # the mean of Y over the rates that matter
    drivers: IntArray  # [the vol's or the rates', now or at the next regression date]
    length: float  # years to the next regression date


class TradeAtDate(NamedTuple):
    """What the trade itself gives at a regression date, over a whole batch: its own features, its
    deflated exercise value, and where exercise is allowed.
    """

    features: Single
    exercise_value: FloatArray
    allowed: BoolArray


@vectorised
def features_of(
    view: View, values: FloatArray, own: Single, at: int, count: int
) -> tuple[Single, Single]:
    """The features and the bonds, each `[row, path]` and in that day's money.

    The features are the vol's factor exp(Y), each bucket's floating leg (the bond at its start less
    that at its end), and the trade's `own`.
    """
    rows = view.bonds
    features = np.empty((len(rows) + len(own), count), np.float32)
    bonds = np.empty((len(rows), count), np.float32)
    inverse_deflator, vol = 1.0 / values[rows[0], at : at + count], values[view.vol, at:]
    for path in range(count):
        features[0, path], bonds[0, path] = exp(f32(vol[path])), 1.0
    for k in range(1, len(rows)):
        opening, closing = values[rows[k - 1], at:], values[rows[k], at:]
        bond, floating = bonds[k], features[k]
        for path in range(count):
            bond[path] = closing[path] * inverse_deflator[path]
            floating[path] = (opening[path] - closing[path]) * inverse_deflator[path]
    for k in range(len(own)):
        source, feature = own[k, at:], features[len(rows) + k]
        for path in range(count):
            feature[path] = source[path]
    return features, bonds


@vectorised
def gains_of(view: View, values: FloatArray, at: int, count: int) -> Single:
    """What each hedge gains by the next regression date, in that day's money."""
    now, later, length = view.bonds, view.later, f32(view.length)
    inverse_deflator = 1.0 / values[now[0], at : at + count]
    gains = np.empty((BUCKETS + len(later) - 1, count), dtype=np.float32)
    # The row VANNA holds dW until the next loop.
    for k, row in enumerate((VOL, VANNA)):
        start, end = values[view.drivers[k, 0], at:], values[view.drivers[k, 1], at:]
        for path in range(count):
            gains[row, path] = end[path] - start[path]
    for path in range(count):
        vol, rate = gains[VOL, path], gains[VANNA, path]
        gains[VOLGA, path], gains[GAMMA, path] = vol * vol - length, rate * rate - length
        gains[VANNA, path] = vol * rate
    before, after, gain = values[now[1], at:], values[later[0], at:], gains[CASH]
    for path in range(count):
        gain[path] = (after[path] - before[path]) * inverse_deflator[path]
    # Each bucket's forward-starting swap, entered at par.
    for k in range(len(later) - 1):
        opening, closing = values[now[k + 1], at:], values[now[k + 2], at:]
        first, last, gain = values[later[k], at:], values[later[k + 1], at:], gains[BUCKETS + k]
        for path in range(count):
            swap = first[path] * closing[path] / opening[path] - last[path]
            gain[path] = swap * inverse_deflator[path]
    return gains


@uncounted
def add_holdings(
    view: View, bonds: Single, ratios: Single, indices: IntArray, seeds: Single, at: int
) -> None:
    """Add to `seeds` the derivatives of the hedges' gains by the bonds, with the amounts held
    fixed.

    The derivative by an observation goes to row `indices[observation]`. `ratios` is overwritten.
    """
    for k in range(len(view.later)):
        # Each bond closes one bucket's swap, and opens the next one's.
        held, count = ratios[CASH + k], ratios.shape[1]
        if k > 0:
            for path in range(count):
                held[path] = -held[path]
        if k + 1 < len(view.later):
            swap, opening, closing = ratios[BUCKETS + k], bonds[k + 1], bonds[k + 2]
            for path in range(count):
                held[path] += swap[path] * closing[path] / greater(f32(1e-30), opening[path])
        now, later = seeds[indices[view.bonds[k + 1]], at:], seeds[indices[view.later[k]], at:]
        for path in range(count):
            now[path] -= held[path]
        for path in range(count):
            later[path] += held[path]
