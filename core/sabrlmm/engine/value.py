"""The first primitive: the trades' values, on shared paths."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from sabrlmm.engine.work import Step, Work
from sabrlmm.errors import Notice
from sabrlmm.paths import pacing
from sabrlmm.paths.pricer import PathPricer, PathSums
from sabrlmm.paths.steps import VOL_CAP

# Fewer paths than this do not show the noise reliably enough to stop on.
_FEWEST_TO_STOP = 1024
# Small first chunks show a price early and share a small job among workers. With a target they
# start as small as they can, so that an easy one is met early.
_DOUBLINGS, _DOUBLINGS_TO_TARGET = 2, 20


def rule_steps(pricer: PathPricer, fit_paths: int | None = None) -> dict[int, Step]:
    """For each trade with a right, by its place: fitting its rule, on paths that no price uses."""
    return {place: Step(partial(right.fit, fit_paths)) for place, right in pricer.rights.items()}


class Value(Work[PathSums]):
    may_stop = True

    def __init__(self, pricer: PathPricer) -> None:
        self.pricer, self.rules, simulation = pricer, rule_steps(pricer), pricer.simulation
        self._target, rider = simulation.price_target, pricer.rider
        doublings = _DOUBLINGS if self._target is None else _DOUBLINGS_TO_TARGET
        self._cut = pacing.Chunks.cut(
            simulation.most_paths, pricer.seconds_a_path, doublings, pricer.operations
        )
        self.seconds = pricer.fit_seconds + pricer.seconds_a_path * self._cut.paths
        self._needs = list(self.rules.values())
        if rider is not None:
            self.seconds += rider.fit_seconds
            for place in rider.fitted:
                rule = [self.rules[place]] if place in self.rules else []
                self._needs.append(Step(partial(rider.fit, place), rule))

    def chunks(self) -> list[Step]:
        """The first goes ahead of all other work, so that there is always a price to show."""
        return [
            Step(partial(self._sums, self._cut[k]), self._needs, None if k else -1.0)
            for k in range(len(self._cut))
        ]

    def _sums(self, paths: range, *prepared: Any) -> PathSums:
        rules = dict(zip(self.rules, prepared, strict=False))
        return self.pricer.sums(paths, rules, prepared[len(rules) :])

    def is_enough(self, sums: PathSums) -> bool:
        return (
            sums.paths >= _FEWEST_TO_STOP
            and self._target is not None
            and self._worst(sums) <= self._target
        )

    def _worst(self, sums: PathSums) -> float:
        return max(each.std_error or 0.0 for each in self.pricer.prices(sums)[0])

    def notices(self, sums: PathSums) -> Iterator[Notice]:
        paths, capped, target = sums.paths, sums.capped, self._target
        if capped:
            detail = (
                f"a rate's normal vol met the cap of {VOL_CAP:g} on {capped:,} of {paths:,} paths "
                f"({capped / paths:.3%})"
            )
            yield Notice(code="vol_capped", detail=detail)
        if (
            target is not None
            and paths == self._cut.paths
            and (worst := self._worst(sums)) > target
        ):
            detail = (
                f"after all {paths:,} paths the largest standard error is {worst:.3g}, above the "
                f"target of {target:.3g}; allow more paths"
            )
            yield Notice(code="target_error_missed", detail=detail)
