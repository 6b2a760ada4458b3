"""Lays out the work of simulated Greeks: which trades share paths, and how many they take.

Each trade first gets its steps, its paths and its noise limit as if it were alone. Then, longest
first, it joins a group if that saves time, since a group's paths and their partial derivatives are
worked out once. All of it follows from the request, so every worker lays it out alike.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError, inside
from sabrlmm.model import Model
from sabrlmm.paths import chunking
from sabrlmm.paths.book import PayoffBook
from sabrlmm.paths.draws import LANES
from sabrlmm.paths.observations import PortfolioValue
from sabrlmm.paths.settings import Simulation
from sabrlmm.paths.time_grid import MainSteps, TimeGrid, coarse_steps
from sabrlmm.products.contract import Contract
from sabrlmm.products.shapes import Shape

# A trade with a right is valued by this many exercise rules in turn, each fitted on paths of its
# own. Their disagreement is part of the standard error.
RULES = 4
# The noise at which Greeks stop is the first of these for a trade of up to `_SHORT` years. It grows
# with the square of the years, up to the second: a longer trade's ladder is spread over more nodes.
_LOWEST_LIMIT, _HIGHEST_LIMIT, _SHORT = 0.028, 0.088, 10.2
# By the most rate-steps that a path may have: the paths that Greeks usually take, and the lowest
# noise worth their time. They take at most `_SPARE` times those paths. A vega ladder is made of
# differences between neighbouring years and rates, so it needs far more paths than a price. Each
# class takes a few seconds, and there are few, so that a book's trades fall into the same ones.
_CLASSES = (
    (180, 1 << 21, _LOWEST_LIMIT),
    (260, 1 << 19, 0.06),
    (2000, 1 << 18, _HIGHEST_LIMIT),
    (np.inf, 1 << 16, 0.18),
)
_SPARE = 2
# The record of a block of paths takes 2.5 kB for each rate and step, so this holds it to 500 MB.
_MOST_RATE_STEPS = 200_000
# A trade joins a group if that makes a path at most this many times as long as its leader's.
_LONGER = 1.3
# Each trade's sums take 640 bytes for each rate and step, so this holds a group's to about 30 MB.
_MOST_SUMS = 2**15
# More trades than this crowd each other out of the cache. Those that share a column do so less.
MOST_TRADES, _MOST_TOGETHER = 16, 64
_MOST_TRIED = 32
# A batch's record takes 20 bytes for each path, step and rate, and is held to about 80 MB. The tape
# keeps a few arrays for each of a payoff's operations, and is held to about 200 MB.
_MOST_RECORDED, _MOST_TAPED_VALUES = 2**22, 2**24
# With fewer paths than the first, a batch's time goes on calling numpy.
_FAIR_BATCH, _LARGEST_BATCH = 1024, 2048
_FEWEST_SHARED_PATHS = 2**13
# Rough costs on one core: of a rate-step there and back, and of each further trade's pass back.
_SECONDS_SHARED, _SECONDS_A_TRADE, _SECONDS_AN_OPERATION = 18e-9, 3e-9, 0.6e-9
# For one trade. Those that join it take little longer.
_CHUNK_SECONDS = 1.5
_FEWEST_ROUNDS, _SMALLEST_CHUNK = 8, 4096
# Each rule is fitted on this share of the usual paths, within these bounds.
_FIT_SHARE, _FEWEST_FIT_PATHS, _MOST_FIT_PATHS = 1 / 24, 2**12, 2**16


@dataclass(frozen=True, kw_only=True, eq=False)
class _Extent:
    """What some trades read: when, up to which rate, and in how many rows."""

    events: FloatArray
    rates: int
    operations: int
    rows: int

    def __or__(self, other: "_Extent") -> "_Extent":
        return _Extent(
            events=np.union1d(self.events, other.events),
            rates=max(self.rates, other.rates),
            operations=self.operations + other.operations,
            rows=self.rows + other.rows,
        )

    def steps(self, model: Model, steps_per_year: float) -> tuple[int, int]:
        """The rate-steps of a path: those that are live, and all that are recorded."""
        knots = model.dynamics.knots
        periods = knots.periods[
            TimeGrid.of(MainSteps.of(knots, steps_per_year).times, self.events).intervals(knots)
        ]
        return int(np.maximum(self.rates - periods, 0).sum()), len(periods) * self.rates


class Member(NamedTuple):
    """One trade of a group. Its ladders have converged at `noise_limit`, as `noise` measures that.
    Each of its rules is fitted on `fit_paths`.
    """

    noise_limit: float
    fit_paths: int


@dataclass(kw_only=True, eq=False)
class PathGroup:
    """Trades that share up to so many `paths`, in chunks and batches of those sizes.

    `members` are by their indices in the book. `tags` are those of `group_by`, if only sums are
    wanted. `rate_steps` and `recorded` are as `_Extent.steps` gives them.
    """

    members: dict[int, Member]
    paths: int
    steps_per_year: float
    batch: int
    extent: _Extent
    rate_steps: int
    recorded: int
    chunk: int = 0
    tags: Hashable = ()

    def seconds_a_path(self, columns: int) -> float:
        stepping = self.rate_steps * (_SECONDS_SHARED + columns * _SECONDS_A_TRADE)
        return stepping + self.extent.operations * _SECONDS_AN_OPERATION + 1e-7

    def working_bytes(self, columns: int) -> int:
        """The record, each column's sums with one's copy in double, and a batch's arrays."""
        arrays = min(2**27, 2**15 * self.extent.operations)
        return (20 * self.batch + 640 * (columns + 2)) * self.recorded + arrays

    def size_chunks(self) -> None:
        size = max(self.paths / (RULES * _FEWEST_ROUNDS), min(self.paths / RULES, _SMALLEST_CHUNK))
        most = _CHUNK_SECONDS / self.seconds_a_path(1)
        self.chunk = chunking.power_of_two(min(size, most), LANES, 2**20)

    @property
    def chunk_starts(self) -> range:
        return range(0, max(self.paths - self.chunk, 0) + 1, self.chunk)

    def takes_in(self, own: "PathGroup", model: Model, together: bool) -> bool:
        """Add one trade's group to this one, if that saves time. Returns whether it did.

        Unless `together`, the trade is then worked out just as it would be alone.
        """
        if together:
            is_like = self.tags == own.tags and self.steps_per_year >= own.steps_per_year
        else:
            is_like = all(
                getattr(self, x) == getattr(own, x)
                for x in ("paths", "steps_per_year", "chunk", "batch")
            )
        if not is_like or len(self.members) >= (_MOST_TOGETHER if together else MOST_TRADES):
            return False
        extent = self.extent | own.extent
        live, recorded = extent.steps(model, self.steps_per_year)
        batch = _batch(extent.rows, recorded)
        if together:
            fits = batch >= min(self.batch, _FAIR_BATCH) and recorded <= max(
                self.recorded, _MOST_SUMS
            )
        else:
            fits = 2 * batch >= self.batch and (len(self.members) + 1) * recorded <= _MOST_SUMS
            fits = fits and live <= _LONGER * self.rate_steps
        if fits:
            self.extent, self.recorded, self.members = extent, recorded, self.members | own.members
            if together:
                self.rate_steps, self.batch = live, min(self.batch, batch)
                self.size_chunks()
        return fits


def plan_groups(
    model: Model,
    trades: Sequence[Contract],
    simulation: Simulation,
    tags: Sequence[Hashable] | None,
    shares: Sequence[float] | None,
) -> list[PathGroup]:
    """Put the trades in groups. With `tags`, only the sums of trades with equal ones are wanted.

    With `shares`, a group takes the sum of its trades' shares of the usual paths, and no more than
    those.
    """
    alone = []
    for index, trade in enumerate(trades):
        with inside("trades", index):
            share = min(shares[index], 1.0) if shares else 1.0
            alone.append(own := _alone(model, index, trade, simulation, share))
        own.tags = tags[index] if tags else ()
        own.size_chunks()
    groups: list[PathGroup] = []
    for own in sorted(alone, key=lambda each: -each.rate_steps):
        if not any(x.takes_in(own, model, tags is not None) for x in groups[::-1][:_MOST_TRIED]):
            groups.append(own)
    for group in groups if shares else ():
        share = sum(shares[index] for index in group.members) if shares else 1.0
        group.paths = min(
            chunking.power_of_two(group.paths * share, _FEWEST_SHARED_PATHS, 2**30), group.paths
        )
        group.size_chunks()
    return groups


def _batch(arrays: int, recorded: int) -> int:
    most = min(_MOST_TAPED_VALUES / (arrays + 1), _MOST_RECORDED / (recorded + 1))
    return chunking.power_of_two(most, LANES, _LARGEST_BATCH)


def _alone(
    model: Model, index: int, trade: Contract, simulation: Simulation, share: float
) -> PathGroup:
    """A group of this trade alone, with the steps, the paths and the noise limit that suit it."""
    if not isinstance(trade, Shape) and trade.exact_digital:
        detail = (
            "Greeks need a width over which to read a jump; leave this out, which keeps the price"
        )
        raise InputError(detail, *trade.exact_digital)
    book = PayoffBook(model, [trade])
    portfolios = (each.portfolio for each in book.observations if isinstance(each, PortfolioValue))
    reach = max((portfolio.times.max(initial=0.0) for portfolio in portfolios), default=0.0)
    extent = _Extent(
        events=np.unique([each.time for each in book.observations]),
        rates=min(int(np.searchsorted(model.grid.times, reach)), model.grid.size),
        operations=book.operations,
        rows=len(book.observations),
    )
    steps_per_year = simulation.steps_per_year or coarse_steps(
        float(extent.events.max(initial=0.0))
    )
    live, recorded = extent.steps(model, steps_per_year)
    if recorded > _MOST_RATE_STEPS:
        raise InputError(
            f"Greeks can follow {_MOST_RATE_STEPS:,} steps times rates, and this has "
            f"{recorded:,}; lower simulation.steps_per_year"
        )
    usual, lowest = next(
        (paths, noise_limit) for most, paths, noise_limit in _CLASSES if live <= most
    )
    noise_limit = max(lowest, min(_LOWEST_LIMIT * (reach / _SHORT) ** 2, _HIGHEST_LIMIT))
    paths = min(_SPARE * usual, simulation.most_greek_paths)
    if simulation.greek_targets or (simulation.paths and not simulation.price_target):
        paths = simulation.most_greek_paths
        usual = min(paths, _SPARE * usual) if simulation.greek_targets else paths
    elif simulation.price_target:  # the run then stops for the prices' sake alone
        paths = min(usual, paths)
    else:
        usual = int(usual * share * (lowest / noise_limit) ** 2)
    if not live:  # all that it reads is known today
        paths = min(paths, LANES)
    # As for its price, a structured trade's rule takes twice the paths.
    usual *= 1 + any(each.payoff.calendar.is_structured for each in book.exercisables.values())
    fit_paths = chunking.power_of_two(_FIT_SHARE * usual, _FEWEST_FIT_PATHS, _MOST_FIT_PATHS)
    members = {index: Member(noise_limit, fit_paths)}
    return PathGroup(
        members=members,
        paths=paths,
        steps_per_year=steps_per_year,
        batch=_batch(extent.rows + extent.operations, recorded),
        extent=extent,
        rate_steps=live,
        recorded=recorded,
    )
