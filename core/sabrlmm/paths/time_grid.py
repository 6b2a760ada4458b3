"""When a path steps, and how it is read on a date between two steps.

The *main* steps follow from the model and the steps a year alone. So a path is the same
whatever is priced on it. A date t inside the step from a to b is reached by a *side* step from a,
which the path then forgets. The side step's shock is (W(t) - W(a)) / sqrt(t - a), with W the
Brownian motion behind the main step's. W is filled in by Levy's construction, halving the days
between a and b:

    W(m) = ((r - m) W(l) + (m - l) W(r)) / (r - l) + sqrt((m - l) (r - m) / (r - l)) z(m)

The draw z(m) is keyed by the day m. So any set of dates has its true joint distribution, and no
date tells anything of later shocks. See Glasserman, Monte Carlo Methods in Financial Engineering,
section 3.1.
"""

import math
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm.dates.times import DAYS_A_YEAR, SAME_TIME
from sabrlmm.model.dynamics import Knots
from sabrlmm.paths.draws import DRIVERS, END_SLOT, Halvings

# Steps a year: one number, or a table of them by the time up to which they hold.
StepsPerYear = float | tuple[tuple[float, int], ...]
# A step's error counts in proportion to its share of the time to expiry, and short expiries have
# the steepest smiles.
DEFAULT_STEPS = ((1.0, 24), (2.0, 16), (5.0, 8), (np.inf, 4))
# For the upper bound of a right that lasts this many years or more, which has little of its value
# in any short expiry.
LONG_LIFE, BOUND_STEPS = 8.0, ((5.0, 4), (np.inf, 2))
# For measuring a change, from which the steps' error cancels.
ROUGH_STEPS = ((1.0, 8), (2.0, 4), (5.0, 2), (np.inf, 1))
# A model with knots between its dates follows short expiries, and takes at least this many steps
# to its first knot, and steps in proportion after it.
_FIRST_STEPS = 4
# Years by which the main steps outlast the model, for a payment that is a few days late.
_OVERRUN = 1.0
# Years by which a date may roll: a spot lag and a long weekend, and then the leap days.
_ROLL, _ROLL_A_YEAR = 0.02, 0.0008


def step_times(knots: Knots, events: FloatArray, steps_per_year: StepsPerYear) -> FloatArray:
    """Today, every event, the knots before the last event, and equal steps between them."""
    inner = knots.times[:-1][knots.times[:-1] < events.max(initial=0.0) + SAME_TIME]
    apart = np.abs(events[:, None] - inner).min(axis=1) >= SAME_TIME
    marks = np.union1d(inner, events[apart])
    marks = marks[np.append(True, np.diff(marks) >= SAME_TIME)]
    return _divided(
        marks, _pieces(marks, steps_per_year, knots.times[1], len(knots) > knots.grid.size)
    )


class MainSteps(NamedTuple):
    """The ends of the main steps, which depend on no trade. `nominal` is where they would be if no
    date were rolled to a business day.
    """

    times: FloatArray
    nominal: FloatArray

    @classmethod
    def of(cls, knots: Knots, steps_per_year: StepsPerYear, until: float = np.inf) -> "MainSteps":
        """Their number and their draws follow from the nominal times. So tomorrow's model has the
        same draws, and most of the noise cancels from a day's change in a fit or in a price."""
        marks = np.append(knots.times, knots.times[-1] + _OVERRUN)
        nominal = _unrolled(marks)
        nominal = nominal if (np.diff(nominal) > 0).all() else marks
        pieces = _pieces(nominal, steps_per_year, nominal[1], len(knots) > knots.grid.size)
        times, nominal = _divided(marks, pieces), _divided(nominal, pieces)
        last = float(_unrolled(np.array(min(until, marks[-1])))) + 2 * _ROLL
        count = 1 + max(int(np.searchsorted(nominal, last)), int(np.searchsorted(times, until)))
        return cls(times[:count], nominal[:count])


def _unrolled(times: FloatArray) -> FloatArray:
    """Whole months, or whole weeks in the first month, for times that are a roll away from them."""
    months, weeks = np.round(12 * times) / 12, np.round(52 * times) / 52
    is_month = (months > 0) & (np.abs(times - months) < _ROLL + _ROLL_A_YEAR * times)
    return np.where(is_month, months, np.where((weeks > 0) & (times < 1 / 12), weeks, times))


def _pieces(
    marks: FloatArray, steps_per_year: StepsPerYear, first_knot: float, follows_short: bool
) -> IntArray:
    """The number of steps from each mark to the next."""
    starts, lengths = marks[:-1], np.diff(marks)
    if isinstance(steps_per_year, tuple):
        ends, counts = np.array(steps_per_year).T
        density = counts[np.searchsorted(ends, starts + 0.05)]
        if follows_short and steps_per_year is not BOUND_STEPS:
            density = np.maximum(density, _FIRST_STEPS / np.maximum(starts + lengths, first_knot))
    else:
        density = np.full(len(starts), steps_per_year)
    # The margin keeps a period that a roll made a few days longer from gaining a step.
    return np.asarray(np.maximum(np.ceil(0.97 * lengths * density), 1), np.int64)


def _divided(marks: FloatArray, pieces: IntArray) -> FloatArray:
    """The times that cut the gap after each mark into its number of equal `pieces`."""
    owner = np.repeat(np.arange(len(pieces)), pieces)
    index = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    return np.append(marks[owner] + np.diff(marks)[owner] * index / pieces[owner], marks[-1])


def coarse_steps(horizon: float) -> float:
    """Steps a year for exercise rules and Greeks, which need many paths more than short steps.

    They are a year long, or halved until at least six are needed to reach the `horizon`.
    """
    return float(2.0 ** np.ceil(np.log2(np.clip(6.0 / max(horizon, 1e-9), 1.0, 256.0))))


class TimeGrid(NamedTuple):
    """Steps in the order that they are taken: each main step comes after the side steps in it."""

    starts: FloatArray
    ends: FloatArray
    is_side: BoolArray
    mains: IntArray  # the number of the main step that each is, or is in

    @classmethod
    def of(cls, times: FloatArray, events: FloatArray) -> "TimeGrid":
        """The main steps between `times` up to the last event, and a side step to any other."""
        events = np.unique(events[events >= SAME_TIME])
        inside = np.searchsorted(times, events - SAME_TIME) - 1
        is_between = times[inside + 1] - events >= SAME_TIME
        count = inside.max(initial=-1) + 1
        mains = np.append(np.arange(count), inside[is_between])
        ends = np.append(times[1 : count + 1], events[is_between])
        order = np.argsort(ends)
        return cls(times[mains[order]], ends[order], order >= count, mains[order])

    def steps_to(self, events: FloatArray) -> IntArray:
        """How many steps are taken by the time that each event is read."""
        ends = np.append(0.0, self.ends)
        # An event within rounding of a main step's end is read there, whatever lies just beside it.
        mains = np.append(0, np.flatnonzero(~self.is_side) + 1)
        nearest = mains[np.searchsorted(ends[mains], events - SAME_TIME).clip(max=len(mains) - 1)]
        is_main = np.abs(ends[nearest] - events) < SAME_TIME
        return np.where(is_main, nearest, np.searchsorted(ends, events))

    def intervals(self, knots: Knots) -> IntArray:
        """The interval between knots that each step is in."""
        return np.searchsorted(knots.times[1:-1], self.starts + SAME_TIME / 2)

    def halvings(self, live: IntArray) -> Halvings:
        """What each side step must draw, given the number of rates that each step moves.

        Dates come in order, so the days that one shares with the date before it are still at hand.
        """
        slots, weights, keys, rows = [], [], [], list[int]()
        firsts, results = np.zeros(len(live) + 1, np.int64), np.full(len(live), END_SLOT)
        main_ends, main_rows = self.ends[~self.is_side].tolist(), np.zeros(len(live), np.int64)
        np.maximum.at(main_rows, self.mains, DRIVERS + live)
        # By depth: the time that its slot now holds, and the halving that filled it.
        known: list[tuple[float, int]] = []
        for step in np.flatnonzero(self.is_side).tolist():
            main, time, needed = int(self.mains[step]), self.ends[step], DRIVERS + int(live[step])
            start, end = float(self.starts[step]), main_ends[main]
            # Each end as its time, its slot, and what turns that slot into W.
            left, right = (start, 0, 0.0), (end, END_SLOT, math.sqrt(end - start))
            for depth in range(64):
                first = math.floor((left[0] + SAME_TIME) * DAYS_A_YEAR) + 1
                last = math.ceil((right[0] - SAME_TIME) * DAYS_A_YEAR) - 1
                day, is_day = (first + last) // 2, first <= last
                middle, slot = day / DAYS_A_YEAR if is_day else time, END_SLOT + 1 + depth
                if depth >= len(known) or known[depth][0] != middle:
                    before, after = middle - left[0], right[0] - middle
                    whole, known[depth:] = before + after, [(middle, len(rows))]
                    shares = left[2] * after / whole, right[2] * before / whole
                    weights.append((*shares, math.sqrt(before * after / whole)))
                    slots.append((slot, left[1], right[1]))
                    keys.append((main + 1 << 20) + 2 * day + is_day)
                    rows.append(needed)
                rows[known[depth][1]] = max(rows[known[depth][1]], needed)
                if abs(middle - time) < SAME_TIME:
                    break
                here = middle, slot, 1.0
                left, right = (left, here) if time < middle else (here, right)
            results[step], firsts[step + 1] = slot, len(rows)
        return Halvings(
            firsts=np.maximum.accumulate(firsts),
            results=results,
            main_rows=main_rows,
            slots=np.array(slots, np.int64).reshape(-1, 3),
            weights=np.array(weights, np.float32).reshape(-1, 3),
            keys=np.array(keys, np.int64),
            rows=np.array(rows, np.int64),
        )
