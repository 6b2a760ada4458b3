"""Adjoint Greeks as a job: it shares out the paths, adds up the results, and decides when to stop.

Trades are put in groups that share paths, and a group's paths are cut into chunks. For each chunk,
`pathwise` gives the derivatives by the model's parameters and the curves' pillars, and `Buckets`
turns those into derivatives by market quotes.

Chunks take turns among RULES exercise rules, each fitted on paths of its own. Sums are kept by rule
and by replicate, so that a standard error includes the noise of the rule as well as of the paths.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Valuation, Work, WorkStep
from sabrlmm.paths.draws import Single
from sabrlmm.paths.estimates import path_counts
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.products.contract import Contract
from sabrlmm.products.sizes import weight_of
from sabrlmm.risk import noise
from sabrlmm.risk.buckets import Buckets
from sabrlmm.risk.groups import RULES, PathGroup, plan_groups
from sabrlmm.risk.pathwise import Pathwise

# How many groups a worker keeps built. Up to so many take turns after each round of the rules. If
# there are more, each runs in just two halves, so that it is seldom rebuilt.
KEPT_READY = 6
# Where only sums of Greeks are wanted, a sum's trades share the paths of this many single trades.
_FULL_TRADES = 8


class Samples(NamedTuple):
    """Estimates `[bucket, rule, replicate]`, and the paths that they come from."""

    values: FloatArray
    paths: int

    def added(self, other: "Samples") -> "Samples":
        """The paths of an exact column, which are 0, do not count."""
        fewest = min(self.paths or other.paths, other.paths or self.paths)
        return Samples(self.values + other.values, fewest)


class RuleSums(NamedTuple):
    """Under one exercise rule: the paths of each replicate, and `values[bucket, replicate]`."""

    counts: FloatArray
    values: Single


class Columns(NamedTuple):
    """The sums of the columns that are still `running`, by (trade index, rule), and the estimates
    of those that are `final`, by trade index.
    """

    running: dict[tuple[int, int], RuleSums]
    final: dict[int, Samples]


class Adjoint(Work[Columns]):
    """A *column* is one trade's Greeks, or if `together` the sum of a group's.

    A column is judged each time that all its rules have had another chunk. Once its noise is low
    enough it is final, and later paths do not count for it.
    """

    may_stop = True

    def __init__(
        self, valuation: Valuation, trades: Sequence[Contract], buckets: Buckets, together: bool
    ) -> None:
        value, request = valuation.value, valuation.request
        self._model, self._simulation = value.pricer.model, value.pricer.simulation
        self._value, self._trades, self._buckets, self._together = value, trades, buckets, together
        may_choose = not (self._simulation.paths or self._simulation.target_error)
        tags = list(map(request.group_of, request.trades)) if together else None
        shares = _shares(valuation) if together and may_choose else None
        self._groups = plan_groups(self._model, trades, self._simulation, tags, shares)
        # Each has draws of its own, so their noise averages out in the sum.
        self._streams = [
            valuation.indices[next(iter(group.members))] if shares else 0 for group in self._groups
        ]
        self._unconverged: set[tuple[int, int]] = set()
        self._pathwise = lru_cache(KEPT_READY)(self._make_pathwise)
        self._group_of = {k: n for n, group in enumerate(self._groups) for k in group.members}
        self._columns = [list(group.members)[: 1 if together else None] for group in self._groups]
        self._rules: list[int] = []
        rights = value.pricer.rights
        for group, columns in zip(self._groups, map(len, self._columns), strict=True):
            self._rules.append(rules := min(RULES, len(group.chunk_starts)))
            self.working_bytes = max(self.working_bytes, group.working_bytes(columns))
            self.seconds += group.paths * group.seconds_a_path(columns)
            for index in group.members.keys() & rights.keys():
                self.seconds += rules * rights[index].seconds_to_refit(
                    group.members[index].fit_paths
                )

    def chunks(self) -> list[WorkStep]:
        """Chunk k of a group uses rule k % RULES, and its last one takes any odd paths."""
        chunks, simulation = [], self._simulation
        for number, group in enumerate(self._groups):
            starts = group.chunk_starts
            refits = [self._refits(group, rule) for rule in range(self._rules[number])]
            for k, paths in enumerate(map(range, starts, [*starts[1:], group.paths])):
                share = k // RULES * RULES / len(starts)
                if len(self._groups) > KEPT_READY:
                    share = 0.5 if share >= 0.5 else 0.0
                chunks.append(
                    (share, partial(self._sums, number, k % RULES, paths), refits[k % RULES])
                )
        chunks.sort(key=lambda chunk: chunk[0])
        # They follow the prices, unless those may stop early. If both may, they take turns.
        fixed = 1.0 if not simulation.price_target else None if simulation.greek_targets else 0.0
        return [
            WorkStep(run, needs, share if fixed is None else fixed) for share, run, needs in chunks
        ]

    def _refits(self, group: PathGroup, rule: int) -> list[WorkStep]:
        """The steps that fit rule number `rule` of each callable trade, from its pricing rule."""
        rights, fitted = self._value.pricer.rights, self._value.rules
        return [
            WorkStep(
                partial(rights[index].refit, paths=member.fit_paths, number=rule), [fitted[index]]
            )
            for index, member in group.members.items()
            if index in rights
        ]

    def _make_pathwise(self, number: int) -> Pathwise:
        group = self._groups[number]
        trades = [self._trades[index] for index in group.members]
        return Pathwise(
            self._model,
            trades,
            self._simulation,
            group.steps_per_year,
            group.batch,
            self._together,
            self._streams[number],
        )

    def _sums(self, group: int, rule: int, paths: range, *refitted: Rule) -> Columns:
        """One chunk's sums, for each column of the group that is still wanted."""
        columns = [index for index in self._columns[group] if index not in self.skipped]
        if not columns:
            return Columns({}, {})
        members = list(enumerate(self._groups[group].members))
        with_rights = (own for own, index in members if index in self._value.rules)
        rules = dict(zip(with_rights, refitted, strict=True))
        wanted = [own for own, index in members if index not in self.skipped]
        found = self._pathwise(group).sums(paths, rules, self._buckets.bumped, wanted)
        values = (self._buckets.values(*column).astype(np.float32) for column in found)
        counts = path_counts(len(paths))
        return Columns(
            {(k, rule): RuleSums(counts, x) for k, x in zip(columns, values, strict=True)}, {}
        )

    def _samples(self, sums: Columns, index: int) -> Samples | None:
        """None until every rule has some paths."""
        if index in sums.final:
            return sums.final[index]
        keys = [(index, rule) for rule in range(self._rules[self._group_of[index]])]
        if not all(key in sums.running for key in keys):
            return None
        counts = np.array([sums.running[key].counts for key in keys])
        values = np.stack([sums.running[key].values for key in keys], axis=1)
        paths = int(counts.sum()) if self._groups[self._group_of[index]].rate_steps else 0
        return Samples((values / counts)[:, np.arange(RULES) % len(keys)], paths)

    @property
    def _all_columns(self) -> list[int]:
        """Each column is named by the index of its first trade."""
        return [index for own in self._columns for index in own]

    def all_samples(self, sums: Columns) -> dict[int, Samples] | None:
        """By column. None until each has some."""
        found = {index: each for index in self._all_columns if (each := self._samples(sums, index))}
        return found if len(found) == len(self._all_columns) else None

    def settled(self, sums: Columns) -> Columns:
        """Move the columns that have converged from `running` to `final`."""
        simulation, final, columns = self._simulation, dict(sums.final), self._all_columns
        if not simulation.greek_targets and (simulation.paths or simulation.price_target):
            return sums
        for judged in [columns] if self._together else [[index] for index in columns]:
            running = [index for index in judged if index not in final]
            paths = [self._paths_by_rule(sums, index) for index in running]
            if not running or any(len(own) > 1 or 0 in own for own in paths):
                continue
            if (key := (running[0], sum(map(sum, paths)))) not in self._unconverged:
                found = {index: each for index in running if (each := self._samples(sums, index))}
                if self._has_converged(found):
                    final |= found
                else:
                    self._unconverged.add(key)
        return Columns(
            {key: each for key, each in sums.running.items() if key[0] not in final}, final
        )

    def _paths_by_rule(self, sums: Columns, index: int) -> set[int]:
        own = (sums.running.get((index, k)) for k in range(self._rules[self._group_of[index]]))
        return {int(each.counts.sum()) if each else 0 for each in own}

    def _has_converged(self, columns: dict[int, Samples]) -> bool:
        """Whether their sum meets its target errors or, if none is given, its noise limit."""
        greeks = self._buckets.report(reduce(Samples.added, columns.values()).values)
        if targets := self._simulation.greek_targets:
            return not noise.missed_targets([greeks], targets)
        indices = self._group_of if self._together else columns
        noise_limit = max(self._groups[self._group_of[k]].members[k].noise_limit for k in indices)
        return noise.has_converged(greeks, noise_limit)

    def finished(self, sums: Columns) -> list[int]:
        return list(sums.final)

    def is_enough(self, sums: Columns) -> bool:
        """Whether each column is final, or has had all its paths."""
        paths = Counter[int]()
        for (index, _), each in sums.running.items():
            paths[index] += int(each.counts.sum())
        return all(
            index in sums.final or paths[index] == self._groups[self._group_of[index]].paths
            for index in self._all_columns
        )


def _shares(lot: Valuation) -> list[float]:
    """The share of its usual paths that each trade gets.

    A sum has the least noise for its cost if each part has paths in proportion to its size.
    """
    request, group_of = lot.book.request, lot.request.group_of

    def summed() -> dict[object, float]:
        totals = defaultdict[object, float](float)
        for trade in request.trades:
            totals[group_of(trade)] += weight_of(trade, request.market)
        return totals

    totals, shares = lot.once(_shares, summed), []
    for trade in (request.trades[index] for index in lot.indices):
        weight = weight_of(trade, request.market)
        shares.append(_FULL_TRADES * weight / totals[group_of(trade)] if weight else 1.0)
    return shares
