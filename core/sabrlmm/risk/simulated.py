"""Simulated Greeks in chunks, which any worker can compute."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.settled import Settled
from sabrlmm.model import Model
from sabrlmm.risk import noise
from sabrlmm.risk.buckets import Buckets
from sabrlmm.risk.groups import RULES, plan_groups
from sabrlmm.risk.pathwise import Pathwise
from sabrlmm.simulation import Simulation
from sabrlmm.simulation.chunked import Arrays
from sabrlmm.simulation.estimates import path_counts
from sabrlmm.simulation.exercise.rule import Rule
from sabrlmm.simulation.rights import Right

# The groups that a worker keeps ready. So few take turns often, and more take just two each.
KEPT_READY = 6


class Samples(NamedTuple):
    """Estimates `[bucket, rule, replicate]`, and the paths that they come from."""

    values: FloatArray
    paths: int

    @staticmethod
    def added(parts: Sequence["Samples"]) -> "Samples":
        return Samples(np.sum([part.values for part in parts], axis=0), min(p.paths for p in parts))


class SimulatedGreeks:
    """A *column* is one trade's Greeks, or if `together` the sum of a group's.

    `chunks` has each chunk's share of the way through, its group, its rule and its paths. A column
    whose noise is low enough at a checkpoint is *final*, and later paths no longer count for it.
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
        self._pathwise = lru_cache(KEPT_READY)(self._make_pathwise)
        self.chunks: list[tuple[float, int, int, range]] = []
        self._rules: list[int] = []
        self._group_of = {k: n for n, group in enumerate(self._groups) for k in group.members}
        self.work, self.working_bytes = 0.0, 0
        for number, group in enumerate(self._groups):
            columns = len(self._columns(number))
            chunks = group.chunks(columns)
            self._rules.append(rules := min(RULES, len(chunks)))
            for k, paths in enumerate(chunks):
                share = k // RULES * RULES / len(chunks)
                share = share if len(self._groups) <= KEPT_READY else share // 0.5 * 0.5
                self.chunks.append((share, number, k % RULES, paths))
            self.working_bytes = max(self.working_bytes, group.working_bytes(columns))
            self.work += group.paths * group.seconds_a_path(columns)
            for place in group.members.keys() & rights.keys():
                self.work += rules * rights[place].seconds_to_refit(group.members[place].fit_paths)
        self.chunks.sort(key=lambda chunk: chunk[0])

    def _columns(self, group: int) -> list[int]:
        """Each is named by the place of its first trade."""
        return list(self._groups[group].members)[: 1 if self._together else None]

    def _make_pathwise(self, number: int) -> Pathwise:
        group = self._groups[number]
        trades = [self._trades[place] for place in group.members]
        return Pathwise(self._model, trades, self._simulation, group.pace, self._together)

    def prepare(self, place: int, rule: Rule) -> Arrays:
        """The rules of the trade at `place`, from the one that prices it."""
        prepared: Arrays = {}
        if (number := self._group_of.get(place)) is not None:
            for k in range(self._rules[number]):
                paths = self._groups[number].members[place].fit_paths
                prepared |= self._rights[place].refit(rule, paths, k).to_arrays(f"{place}_{k}")
        return prepared

    def chunk(self, index: int, prepared: Arrays, finished: Collection[int]) -> Arrays:
        _, group, rule, paths = self.chunks[index]
        columns = [place for place in self._columns(group) if place not in finished]
        if not columns:
            return {}
        members = enumerate(self._groups[group].members)
        wanted = {own: place for own, place in members if place not in finished}
        rules = {
            own: Rule.from_arrays(prepared, f"{place}_{rule}")
            for own, place in wanted.items()
            if place in self._rights
        }
        found = self._pathwise(group).sums(paths, rules, self._buckets.bumped, list(wanted))
        sums = {}
        for place, column in zip(columns, found, strict=True):
            sums[f"greek_paths_{place}_{rule}"] = path_counts(len(paths))
            sums[f"greeks_{place}_{rule}"] = self._buckets.values(*column).astype(np.float32)
        return sums

    def _samples(self, merged: Arrays, place: int) -> Samples | None:
        """None until every rule has some paths."""
        if f"final_{place}" in merged:
            return Samples(merged[f"final_{place}"], int(merged[f"final_paths_{place}"][0]))
        rules = range(self._rules[self._group_of[place]])
        if not all(f"greeks_{place}_{rule}" in merged for rule in rules):
            return None
        counts = np.array([merged[f"greek_paths_{place}_{rule}"] for rule in rules])
        sums = np.stack([merged[f"greeks_{place}_{rule}"] for rule in rules], axis=1)
        return Samples((sums / counts)[:, np.arange(RULES) % len(rules)], int(counts.sum()))

    @property
    def _all_columns(self) -> list[int]:
        return [place for number in range(len(self._groups)) for place in self._columns(number)]

    def all_samples(self, merged: Arrays) -> dict[int, Samples] | None:
        """By column. None until each has some."""
        found = {place: self._samples(merged, place) for place in self._all_columns}
        return found if all(found.values()) else None  # type: ignore[return-value]

    def settled(self, merged: Arrays) -> tuple[Arrays, list[int]]:
        """The sums with each column that has enough made final; and all the final columns."""
        simulation, merged, columns = self._simulation, dict(merged), self._all_columns
        if not simulation.greek_targets and (simulation.paths or simulation.price_target):
            return merged, []
        for judged in [columns] if self._together else [[place] for place in columns]:
            going = [place for place in judged if f"final_{place}" not in merged]
            found = {place: each for place in going if (each := self._samples(merged, place))}
            if found and len(found) == len(going) and self._is_enough(found):
                for place, (values, paths) in found.items():
                    merged[f"final_{place}"] = values
                    merged[f"final_paths_{place}"] = np.array([paths])
        finished = [place for place in columns if f"final_{place}" in merged]
        for place, rule in product(finished, range(RULES)):
            merged.pop(f"greeks_{place}_{rule}", None)
            merged.pop(f"greek_paths_{place}_{rule}", None)
        return merged, finished

    def _is_enough(self, columns: dict[int, Samples]) -> bool:
        """Whether their sum meets its targets, or else is quiet."""
        greeks = self._buckets.report(Samples.added(list(columns.values())).values)
        if targets := self._simulation.greek_targets:
            return not noise.missed_targets([greeks], targets)
        places = self._group_of if self._together else columns
        quiet = max(self._groups[self._group_of[k]].members[k].quiet for k in places)
        return noise.is_quiet(greeks, quiet)

    def is_complete(self, merged: Arrays) -> bool:
        """Whether each column is final, or has had all its paths."""
        return all(
            f"final_{place}" in merged
            or sum(np.sum(merged.get(f"greek_paths_{place}_{rule}", 0)) for rule in range(RULES))
            == self._groups[self._group_of[place]].paths
            for place in self._all_columns
        )
