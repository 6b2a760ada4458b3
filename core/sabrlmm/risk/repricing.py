"""Scenarios in chunks: the model is refitted to each, and the trades priced on the same draws."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.settled import Settled
from sabrlmm.calibration.entries import Layout
from sabrlmm.errors import InputError
from sabrlmm.model.parameters import parameters_of
from sabrlmm.risk.scenarios import Shock
from sabrlmm.simulation import plan
from sabrlmm.simulation.chunked import Arrays, merge
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.estimates import path_counts
from sabrlmm.simulation.run import SimulationRun
from sabrlmm.simulation.settings import DEFAULT_PATHS

# Rough seconds of one refit, for estimating work.
_REFIT_SECONDS = 3.0
_MOST_CHUNKS = 5000


class Repricing:
    """Scenario 0 is the model as it stands, priced as the others are, so that their noise cancels.

    `base` prices the trades on that model, and a run that holds this has prepared its rules.
    """

    def __init__(
        self, base: SimulationRun, trades: Sequence[Settled], shocks: Sequence[Shock]
    ) -> None:
        self._base, self._trades, self._shocks = base, trades, shocks
        self._layout, simulation = Layout.of(base.model.dynamics), base.simulation
        most = simulation.most_paths
        self._paths = min(most, DEFAULT_PATHS) if simulation.price_target else most
        self._runs = {0: base}
        cut = plan.Chunks.cut(self._paths, base.seconds_a_path, operations=base.book.operations)
        count = len(shocks) + bool(shocks)
        if count * len(cut) > _MOST_CHUNKS:
            raise InputError("these are too much work for one run; use fewer paths", "scenarios")
        self.chunks = [(number, cut[k]) for number in range(count) for k in range(len(cut))]
        self.preparation_count = len(shocks)
        each = _REFIT_SECONDS + base.preparation_seconds + base.seconds_a_path * self._paths
        self.work = count * each

    def prepare(self, number: int) -> Arrays:
        """A scenario's parameters, with the exercise rules fitted on them."""
        model = self._shocks[number].refitted()
        run = SimulationRun(model, self._trades, self._base.simulation)
        prepared = merge(map(run.prepare, range(run.preparation_count)))
        prepared["entries"] = self._layout.pack(model.dynamics)
        return {f"{number + 1}/{name}": array for name, array in prepared.items()}

    def chunk(self, index: int, prepared: Arrays, finished: Collection[int]) -> Arrays:
        number, paths = self.chunks[index]
        if number:
            prefix = f"{number}/"
            prepared = {
                k.removeprefix(prefix): v for k, v in prepared.items() if k.startswith(prefix)
            }
        run = self._runs.get(number)
        if run is None:
            parameters = parameters_of(self._layout.unpack(prepared["entries"]))
            model = replace(self._shocks[number - 1].moved, parameters=parameters)
            run = SimulationRun(model, self._trades, self._base.simulation)
            self._runs = {0: self._base, number: run}
        return {f"scenario_{number}": run.values(paths, prepared), "repriced": np.ones(1)}

    def is_complete(self, merged: Arrays) -> bool:
        return bool(merged.get("repriced", [0])[0] == len(self.chunks))

    def changes(self, merged: Arrays) -> FloatArray | None:
        """`[trade, scenario, replicate]`, once all the chunks are in."""
        if not self.is_complete(merged):
            return None
        changes = np.zeros((len(self._trades), len(self._shocks), REPLICATES))
        for number in range(len(self._shocks)):
            changes[:, number] = merged[f"scenario_{number + 1}"] - merged["scenario_0"]
        return np.asarray(changes / path_counts(self._paths))
