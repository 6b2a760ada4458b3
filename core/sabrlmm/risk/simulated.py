"""Simulated Greeks in chunks, which any worker can compute."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.settled import Settled
from sabrlmm.model import Model
from sabrlmm.risk.buckets import Buckets
from sabrlmm.risk.groups import RULES, plan_groups
from sabrlmm.risk.pathwise import Pathwise
from sabrlmm.simulation import Simulation
from sabrlmm.simulation.chunked import Arrays
from sabrlmm.simulation.estimates import path_counts
from sabrlmm.simulation.exercise.rule import Rule
from sabrlmm.simulation.rights import Right

# The groups that a worker keeps ready. So few take turns often, and more take just two each.
_KEPT_READY = 6


class Samples(NamedTuple):
    """Estimates `[bucket, rule, replicate]`, and the paths that they come from."""

    values: FloatArray
    paths: int

    @staticmethod
    def added(parts: Sequence["Samples"]) -> "Samples":
        return Samples(np.sum([part.values for part in parts], axis=0), min(p.paths for p in parts))


class SimulatedGreeks:
    """A *column* is one trade's Greeks, or if `together` the sum of a group's.

    `chunks` has each chunk's share of the way through, its group, its rule and its paths.
    """

    def __init__(
        self,
        model: Model,
        trades: Sequence[Settled],
        simulation: Simulation,
        buckets: Buckets,
        rights: dict[int, Right],
        together: bool,
    ) -> None:
        self._model, self._trades, self._simulation = model, trades, simulation
        self._buckets, self._rights, self._together = buckets, rights, together
        self._groups = plan_groups(model, trades, simulation, together) if buckets.names else []
        self._pathwise = lru_cache(_KEPT_READY)(self._make_pathwise)
        self.chunks: list[tuple[float, int, int, range]] = []
        self._rules: list[int] = []
        self._group_of = {k: n for n, group in enumerate(self._groups) for k in group.places}
        self.work = 0.0
        for number, group in enumerate(self._groups):
            columns = len(self._columns(number))
            chunks = group.chunks(columns)
            self._rules.append(rules := min(RULES, len(chunks)))
            for k, paths in enumerate(chunks):
                share = k // RULES * RULES / len(chunks)
                share = share if len(self._groups) <= _KEPT_READY else share // 0.5 * 0.5
                self.chunks.append((share, number, k % RULES, paths))
            self.work += group.paths * group.seconds_a_path(columns)
            own = (rights[place] for place in group.places if place in rights)
            self.work += sum(rules * right.seconds_to_refit(group.fit_paths) for right in own)
        self.chunks.sort(key=lambda chunk: chunk[0])

    def quiet(self, place: int | None) -> float:
        """The noise that is low enough for the trade at `place`, or for the book."""
        return max(g.quiet for g in self._groups if place is None or place in g.places)

    def _columns(self, group: int) -> list[int]:
        """Each is named by the place of its first trade."""
        return self._groups[group].places[: 1 if self._together else None]

    def _make_pathwise(self, number: int) -> Pathwise:
        group = self._groups[number]
        trades = [self._trades[place] for place in group.places]
        return Pathwise(self._model, trades, self._simulation, group.pace, self._together)

    def prepare(self, place: int, rule: Rule) -> Arrays:
        """The rules of the trade at `place`, from the one that prices it."""
        prepared: Arrays = {}
        if (number := self._group_of.get(place)) is not None:
            for k in range(self._rules[number]):
                own = self._rights[place].refit(rule, self._groups[number].fit_paths, k)
                prepared |= own.to_arrays(f"{place}_{k}")
        return prepared

    def chunk(self, index: int, prepared: Arrays) -> Arrays:
        _, group, rule, paths = self.chunks[index]
        rules = {
            own: Rule.from_arrays(prepared, f"{place}_{rule}")
            for own, place in enumerate(self._groups[group].places)
            if place in self._rights
        }
        columns = self._pathwise(group).sums(paths, rules, self._buckets.bumped)
        sums = {f"greek_paths_{group}_{rule}": path_counts(len(paths))}
        for place, column in zip(self._columns(group), columns, strict=True):
            sums[f"greeks_{place}_{rule}"] = self._buckets.values(*column).astype(np.float32)
        return sums

    def samples(self, merged: Arrays) -> dict[int, Samples] | None:
        """By column. None until every rule of every group has some."""
        found = {}
        for number, rules in enumerate(self._rules):
            names = [f"greek_paths_{number}_{rule}" for rule in range(rules)]
            if not merged.keys() >= set(names):
                return None
            counts, turns = np.array([merged[name] for name in names]), np.arange(RULES) % rules
            for place in self._columns(number):
                sums = np.stack([merged[f"greeks_{place}_{rule}"] for rule in range(rules)], axis=1)
                found[place] = Samples((sums / counts)[:, turns], int(counts.sum()))
        return found

    def is_complete(self, merged: Arrays) -> bool:
        done = sum(
            counts.sum() for name, counts in merged.items() if name.startswith("greek_paths")
        )
        return bool(done == sum(group.paths for group in self._groups))
