"""The work of simulated prices: fit each exercise rule, and then sum chunks of shared paths.

With a target error, a trade's price is final at the first of some fixed numbers of paths at which
it meets that. So it does not depend on what is priced beside it. The run stops when all are final.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from sabrlmm.engine.work import Work, WorkStep
from sabrlmm.errors import Notice
from sabrlmm.paths import chunking
from sabrlmm.paths.estimates import Reported
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.pricer import PathPricer, PathSums
from sabrlmm.paths.steps import VOL_CAP

# With a target, a trade may stop after these numbers of paths, whatever is priced beside it. Fewer
# than the first do not show the noise reliably enough.
_STOPS = sorted({4096, *(factor * 2**k for factor in (3, 4) for k in range(11, 30))})
# Small first chunks show a price early, and share a small job among workers.
_DOUBLINGS = 2


class PriceSums(NamedTuple):
    """The `running` sums of all trades, and the `final` prices of those that have met a target: by
    index, each with its paths.
    """

    running: PathSums
    final: dict[int, tuple[Reported, int]]


def rule_steps(pricer: PathPricer, fit_paths: int | None = None) -> dict[int, WorkStep]:
    """For each trade with a right, by its index: fitting its rule, on paths that no price uses."""
    return {
        index: WorkStep(partial(right.fit, fit_paths)) for index, right in pricer.rights.items()
    }


class Value(Work[PriceSums]):
    may_stop = True

    def __init__(self, pricer: PathPricer) -> None:
        self.pricer, self.rules = pricer, rule_steps(pricer)
        self._target, self._paths = pricer.simulation.price_target, pricer.simulation.most_paths
        self.seconds = pricer.fit_seconds + pricer.seconds_a_path * self._paths

    def chunks(self) -> list[WorkStep]:
        """The chunks of paths. The first goes ahead of all other work, so that there is always a
        price to show.
        """
        pricer, needs = self.pricer, list(self.rules.values())
        cut = chunking.Chunks.cut(
            self._paths, pricer.seconds_a_path, _DOUBLINGS, pricer.book.operations
        )
        starts = {cut[k].start for k in range(len(cut))}
        starts |= {stop for stop in _STOPS if self._target and stop < self._paths}
        return [
            WorkStep(partial(self._sums, range(start, stop)), needs, None if start else -1.0)
            for start, stop in pairwise([*sorted(starts), self._paths])
        ]

    def _sums(self, paths: range, *rules: Rule) -> PriceSums:
        return PriceSums(self.pricer.sums(paths, dict(zip(self.rules, rules, strict=True))), {})

    def settled(self, sums: PriceSums) -> PriceSums:
        """Make final the prices that meet the target, if this is a number of paths to stop at."""
        if self._target is None or (paths := sums.running.paths) not in _STOPS:
            return sums
        found = enumerate(self.pricer.prices(sums.running))
        met = {k: (x, paths) for k, x in found if (x.price.std_error or 0.0) <= self._target}
        return sums._replace(final=met | sums.final)

    def is_enough(self, sums: PriceSums) -> bool:
        return len(sums.final) == len(self.pricer.book.payoffs)

    def prices(self, sums: PriceSums) -> tuple[list[Reported], int]:
        """Each trade's price, and the most paths that any took."""
        if self.is_enough(sums):
            final = [sums.final[index] for index in range(len(sums.final))]
            return [each for each, _ in final], max(paths for _, paths in final)
        found = enumerate(self.pricer.prices(sums.running))
        return [sums.final[k][0] if k in sums.final else x for k, x in found], sums.running.paths

    def notices(self, sums: PriceSums, prices: Sequence[Reported]) -> Iterator[Notice]:
        paths, capped, target = sums.running.paths, sums.running.capped, self._target
        worst = max(each.price.std_error or 0.0 for each in prices)
        if capped:
            detail = (
                f"a rate's normal vol met the cap of {VOL_CAP:g} on {capped:,} of {paths:,} paths "
                f"({capped / paths:.3%})"
            )
            yield Notice(code="vol_capped", detail=detail)
        if target is not None and paths == self._paths and worst > target:
            detail = (
                f"after all {paths:,} paths the largest standard error is {worst:.3g}, above the "
                f"target of {target:.3g}; allow more paths"
            )
            yield Notice(code="target_error_missed", detail=detail)
