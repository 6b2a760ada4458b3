"""One trade's simulated Greeks, by bucket."""

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.settled import Settled
from sabrlmm.model import Model
from sabrlmm.risk.buckets import Buckets
from sabrlmm.risk.hedge import Hedge
from sabrlmm.risk.pathwise import Pathwise
from sabrlmm.simulation import Simulation, plan
from sabrlmm.simulation.estimates import path_counts
from sabrlmm.simulation.exercise.rule import Rule

# The paths that choose the hedge: this share of the run's, within these bounds. They lie beyond
# any that a run uses.
_PILOT_SHARE, _FEWEST_PILOT_PATHS, _MOST_PILOT_PATHS = 0.25, 2**11, 2**14
_FIRST_PILOT_PATH = 2**30
# A hedge reaches a little beyond its trade, and reads the curve at every expiry.
_HEDGED_COST = 1.5


class TradeRisk:
    """`seconds` is the estimated cost of one path."""

    def __init__(
        self, model: Model, trade: Settled, simulation: Simulation, buckets: Buckets
    ) -> None:
        self._model, self._trade, self._simulation = model, trade, simulation
        self._buckets, self._pathwise = buckets, Pathwise(model, trade, simulation)
        self._polished = model.corrections is not None
        self._hedge: Hedge | None = None
        self.seconds = self._pathwise.seconds * (_HEDGED_COST if self._polished else 1.0)

    def sums(self, paths: range, rule: Rule | None) -> FloatArray:
        """Summed over `paths`, as `[bucket, replicate]`."""
        buckets = self._buckets
        if not self._polished:
            return buckets.values(*self._pathwise.sums(paths, rule, buckets.bumped))
        hedge = self._hedged(rule)
        by_entry, by_pillar = self._pathwise.sums(paths, rule, buckets.bumped)
        counts = path_counts(len(paths))
        by_entry += np.outer(buckets.shared.response.by_entry(hedge.vegas), counts)
        if buckets.bumped:
            by_pillar += np.outer(buckets.shared.drifts @ hedge.vegas, counts)
        return buckets.values(by_entry, by_pillar)

    def _hedged(self, rule: Rule | None) -> Hedge:
        """Every worker finds the same hedge, and from then on simulates the trade less that."""
        if self._hedge is None:
            wanted = _PILOT_SHARE * self._simulation.most_paths
            count = plan.power_of_two(wanted, _FEWEST_PILOT_PATHS, _MOST_PILOT_PATHS)
            pilot = range(_FIRST_PILOT_PATH, _FIRST_PILOT_PATH + count)
            by_entry = self._pathwise.sums(pilot, rule, ())[0].sum(axis=1, keepdims=True) / count
            response = self._buckets.shared.response
            hedge = Hedge.of(response, response.pull_back(by_entry)[:, 0], *self._pathwise.extent)
            self._pathwise = Pathwise(self._model, self._trade, self._simulation, hedge)
            self._hedge = hedge
        return self._hedge
