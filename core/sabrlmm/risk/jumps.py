"""Derivatives of a payoff that jumps, as at a digital's strike, a barrier or a target.

With x the distance to a jump's level, a move in the model changes the mean of a payoff F by

    E[dF] + sum over its jumps of E[delta(x) (F just above - F just below) dx]

The first term is the pathwise derivative, with every jump held. For the second, Dirac's delta is
replaced by a box of width 2 h and height 1 / (2 h) around 0, which is a kernel estimate. Each path
that falls in the box is valued again with that one test reversed, and all else exact. So one jump
that sets off another, as a digital coupon does a target, needs nothing more. The result seeds the
adjoint of x, so one reverse pass over the tape gives both terms.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.products.formula import Values
from sabrlmm.products.piecewise import ROUNDING
from sabrlmm.risk.tape import Jump, Tape, Traced, TracedRows, plain

Payoff = Callable[[TracedRows], Values]

# A box is at most this many deviations of x wide, which holds its bias to 1% of the jump's part.
_WIDEST = 0.5
# A trade with many digitals has many near misses on a path. At most so many a path, on average, are
# valued.
_TRIALS_A_PATH = 2
# Tests of one number, as a target's are while no coupon is paid, differ by no more than this.
_SAME = 1e-14


def gradient(
    payoff: Payoff, values: FloatArray, again: Payoff | None = None
) -> dict[int, FloatArray]:
    """The derivative of `payoff` by each row `values[observation]` that it depends on.

    `again` values a path on which a test has been reversed, if that differs from `payoff`.
    """
    rows = TracedRows(tape := Tape(), values)
    result = payoff(rows)
    if isinstance(result, Traced):
        result.add_adjoint(1.0)
    if tape.jumps:
        base = np.broadcast_to(plain(result), values.shape[1])
        for jump, seeds in zip(
            tape.jumps, _seeds(tape.jumps, again or payoff, values, base), strict=True
        ):
            jump.excess.add_adjoint(seeds)
    tape.reverse()
    tape.jumps.clear()  # they point back to the tape, which would keep a batch's arrays alive
    return {row: leaf.adjoint for row, leaf in rows.items() if leaf.adjoint is not None}


class _Reversed(Tape):
    """A tape that records nothing, and on each path reverses the tests whose |x| is that path's
    entry in `distances`.
    """

    is_recording = False

    def __init__(self, distances: FloatArray) -> None:
        self._distances = distances

    def test(self, excess: Traced, width: float, met: BoolArray) -> BoolArray:
        return np.asarray(met ^ (np.abs(np.abs(excess.values) - self._distances) < _SAME))


def _seeds(
    jumps: Sequence[Jump], payoff: Payoff, values: FloatArray, base: FloatArray
) -> FloatArray:
    """`[jump, path]`: the box's height, times what the payoff gains as x rises through 0."""
    excesses = np.array([jump.excess.values for jump in jumps])
    widths = np.array([jump.width for jump in jumps])
    distances, halves = np.abs(excesses), _half_widths(excesses, widths)
    # a) Find the tests that fall in their box.
    paths, tests = np.nonzero(((distances < widths[:, None] / 2) & (distances > ROUNDING)).T)
    # Tests of one number are reversed together, so the first stands for them all.
    keys = paths + 1j * np.round(distances[tests, paths] / (10 * _SAME))
    firsts = np.sort(np.unique(keys, return_index=True)[1])
    firsts = firsts[distances[tests[firsts], paths[firsts]] < halves[tests[firsts]]]
    # b) Value those paths again. If they are too many, take one in `stride` and scale it up.
    seeds = np.zeros(excesses.shape)
    if stride := -(-len(firsts) // (_TRIALS_A_PATH * len(base))):
        paths, tests = (each[firsts[stride // 2 :: stride]] for each in (paths, tests))
        rows = TracedRows(_Reversed(distances[tests, paths]), values, paths)
        gains = np.sign(excesses[tests, paths]) * (base[paths] - plain(payoff(rows)))
        seeds[tests, paths] = gains * stride / (2.0 * halves[tests])
    return seeds


def _half_widths(excesses: FloatArray, widths: FloatArray) -> FloatArray:
    """h for each jump. A box is narrower where x varies little, as when most of its fixings are
    past. Nor does it reach past an end of x's range at which paths pile up, as they do where a
    coupon is floored.
    """
    halves = np.minimum(widths, _WIDEST * excesses.std(axis=1)) / 2.0
    for end in (excesses.min(axis=1), excesses.max(axis=1)):
        is_piled = (np.abs(excesses - end[:, None]) < _SAME).sum(axis=1) > 1
        halves = np.where(is_piled, np.minimum(halves, np.abs(end)), halves)
    return np.asarray(halves)
