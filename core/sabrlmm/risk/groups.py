"""How the work of simulated Greeks is laid out: which trades share paths, and how many.

All of it follows from the request, so every worker lays it out alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError, inside
from sabrlmm.model import Model
from sabrlmm.paths import pacing
from sabrlmm.paths.book import Book
from sabrlmm.paths.draws import LANES
from sabrlmm.paths.observations import ClaimValue
from sabrlmm.paths.settings import Simulation
from sabrlmm.paths.steps import long_steps, step_intervals, step_times
from sabrlmm.products.contract import Contract
from sabrlmm.products.shapes import Shape

# A trade with a right is valued by this many exercise rules in turn, each fitted on paths of its
# own. Their disagreement is part of the standard error.
RULES = 4
# The noise at which Greeks stop is the first of these for a trade of up to `_SHORT` years. It grows
# with the square of the years, up to the second: a longer trade's ladder is spread over more nodes.
_QUIETEST, _QUIET, _SHORT = 0.028, 0.088, 10.2
# By the most rate-steps that a path may have: the paths that Greeks usually take, and the lowest
# noise worth their time. They take at most `_SPARE` times those paths. A vega ladder is made of
# differences between neighbouring years and rates, so it needs far more paths than a price. Each
# class takes a few seconds, and there are few, so that a book's trades fall into the same ones.
_CLASSES = (
    (180, 1 << 21, _QUIETEST),
    (260, 1 << 19, 0.06),
    (2000, 1 << 18, _QUIET),
    (np.inf, 1 << 16, 0.18),
)
_SPARE = 2
# The record of a block of paths takes 2 kB for each rate and step, so this holds it to 400 MB.
_MOST_RATE_STEPS = 200_000
# A trade joins a group if that makes a path at most this many times as long as its leader's.
_LONGER = 1.3
# Each trade's sums take 640 bytes for each rate and step, so this holds a group's to about 30 MB.
_MOST_SUMS = 2**15
# More trades than this crowd each other out of the cache. Those that share a column do so less.
MOST_TRADES, _MOST_TOGETHER = 16, 32
# Rough costs on one core: of a rate-step there and back, and of each further trade's pass back.
_SECONDS_SHARED, _SECONDS_A_TRADE, _SECONDS_AN_OPERATION = 18e-9, 3e-9, 0.6e-9
# A chunk is this long, and this much longer for each result that it carries to the quotes.
_CHUNK_SECONDS, _SECONDS_A_RESULT = 1.0, 0.2
_FEWEST_ROUNDS, _SMALLEST_CHUNK = 8, 4096
# Each rule is fitted on this share of the usual paths, within these bounds.
_FIT_SHARE, _FEWEST_FIT_PATHS, _MOST_FIT_PATHS = 1 / 24, 2**12, 2**16


@dataclass(frozen=True, kw_only=True, eq=False)
class _Extent:
    """What a trade reads: when, and up to which rate."""

    events: FloatArray
    rates: int
    operations: int = 0

    def __or__(self, other: "_Extent") -> "_Extent":
        return _Extent(
            events=np.union1d(self.events, other.events),
            rates=max(self.rates, other.rates),
            operations=self.operations + other.operations,
        )

    def steps(self, model: Model, pace: float) -> tuple[int, int]:
        """The rate-steps of a path: those that are live, and all that are recorded."""
        knots = model.dynamics.knots
        periods = knots.periods[step_intervals(knots, step_times(knots, self.events, pace))]
        return int(np.maximum(self.rates - periods, 0).sum()), len(periods) * self.rates


class Member(NamedTuple):
    """A trade's ladders are `quiet` at that noise. Each of its rules is fitted on `fit_paths`."""

    quiet: float
    fit_paths: int


@dataclass(kw_only=True, eq=False)
class Group:
    """The `members`, by their places in the book, share up to `paths` of `pace` steps a year."""

    members: dict[int, Member]
    paths: int
    pace: float
    extent: _Extent
    rate_steps: int
    recorded: int

    def seconds_a_path(self, columns: int) -> float:
        stepping = self.rate_steps * (_SECONDS_SHARED + columns * _SECONDS_A_TRADE)
        return stepping + self.extent.operations * _SECONDS_AN_OPERATION + 1e-7

    def working_bytes(self, columns: int) -> int:
        """The record, each column's sums with one's copy in double, and a batch's arrays."""
        record = min(max(2**26, 2048 * self.recorded), 2**16 * self.recorded)
        arrays = min(2**27, 2**15 * self.extent.operations)
        return record + 640 * self.recorded * (columns + 2) + arrays

    def chunk_starts(self, columns: int) -> range:
        seconds = _CHUNK_SECONDS + columns * _SECONDS_A_RESULT
        size = max(self.paths / (RULES * _FEWEST_ROUNDS), min(self.paths / RULES, _SMALLEST_CHUNK))
        size = pacing.power_of_two(min(size, seconds / self.seconds_a_path(columns)), LANES, 2**20)
        return range(0, max(self.paths - size, 0) + 1, size)


def plan_groups(
    model: Model, trades: Sequence[Contract], simulation: Simulation, together: bool
) -> list[Group]:
    """If `together`, only the trades' sum is wanted, and any number may share a pass back."""
    alone = []
    for place, trade in enumerate(trades):
        with inside("trades", place):
            alone.append(_alone(model, place, trade, simulation))
    groups: list[Group] = []
    for place in sorted(range(len(trades)), key=lambda k: -alone[k].rate_steps):
        own = alone[place]
        for group in groups[::-1][:_MOST_TOGETHER]:
            if (together or group.paths == own.paths) and group.pace >= own.pace:
                live, recorded = (group.extent | own.extent).steps(model, group.pace)
                count = len(group.members) + 1
                fits = count <= min(MOST_TRADES, _MOST_SUMS // max(recorded, 1))
                fits |= together and count <= _MOST_TOGETHER
                if fits and live <= _LONGER * group.rate_steps:
                    group.extent, group.recorded = group.extent | own.extent, recorded
                    group.members |= own.members
                    break
        else:
            groups.append(own)
    return groups


def _alone(model: Model, place: int, trade: Contract, simulation: Simulation) -> Group:
    if not isinstance(trade, Shape) and trade.exact_digital:
        detail = (
            "Greeks need a width over which to read a jump; leave this out, which keeps the price"
        )
        raise InputError(detail, *trade.exact_digital)
    book = Book(model, [trade])
    claims = (each.claim for each in book.observations if isinstance(each, ClaimValue))
    reach = max((claim.times.max(initial=0.0) for claim in claims), default=0.0)
    extent = _Extent(
        events=np.unique([each.time for each in book.observations]),
        rates=min(int(np.searchsorted(model.grid.times, reach)), model.grid.size),
        operations=book.operations,
    )
    pace = simulation.steps_per_year or long_steps(float(extent.events.max(initial=0.0)))
    live, recorded = extent.steps(model, pace)
    if recorded > _MOST_RATE_STEPS:
        raise InputError(
            f"Greeks can follow {_MOST_RATE_STEPS:,} steps times rates, and this has "
            f"{recorded:,}; lower simulation.steps_per_year"
        )
    usual, lowest = next((paths, quiet) for most, paths, quiet in _CLASSES if live <= most)
    quiet = max(lowest, min(_QUIETEST * (reach / _SHORT) ** 2, _QUIET))
    paths = min(_SPARE * usual, simulation.most_greek_paths)
    if simulation.greek_targets or (simulation.paths and not simulation.price_target):
        paths = simulation.most_greek_paths
        usual = min(paths, _SPARE * usual) if simulation.greek_targets else paths
    elif simulation.price_target:  # the run then stops for the prices' sake alone
        paths = min(usual, paths)
    else:
        usual = int(usual * (lowest / quiet) ** 2)
    # As for its price, a structured trade's rule takes twice the paths.
    usual *= 1 + any(each.payoff.calendar.is_structured for each in book.exercisables.values())
    fit_paths = pacing.power_of_two(_FIT_SHARE * usual, _FEWEST_FIT_PATHS, _MOST_FIT_PATHS)
    members = {place: Member(quiet, fit_paths)}
    return Group(
        members=members, paths=paths, pace=pace, extent=extent, rate_steps=live, recorded=recorded
    )
