"""How a finished fit answers to moves in its quotes and its curves: to first order, or refitted.

Both keep the fit's own strike offsets, weights and priors, so that nothing jumps under a bump.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.entries import VOL_OF_VOL, Layout
from sabrlmm.calibration.formula import Formula
from sabrlmm.calibration.lattice import corrected_ratios
from sabrlmm.calibration.measure import measure
from sabrlmm.calibration.problem import set_up
from sabrlmm.calibration.quote_moves import QuoteMoves
from sabrlmm.calibration.stage import Stage, loss_slopes
from sabrlmm.calibration.targets import Target
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.model.parameters import parameters_of

# Paths that measure how far a move changes the polish's corrections. Both sides use the same.
_REFIT_PATHS = 1 << 15
_REFIT_TOLERANCE = 1e-6
# Past this ratio of simulated to mapped vol, the mapping no longer steers a refit.
_LARGEST_RATIO = 1.5
# A simulated vol whose relative standard error is above this corrects nothing.
_NOISE = 0.03


class FitResponse:
    """Vectors "by quote" run over the strikes of the fit's targets, stage after stage."""

    def __init__(self, model: Model) -> None:
        assert model.calibration is not None
        self._model, self._layout = model, Layout(model.dynamics.knots)
        methods = set_up(
            model.market,
            model.grid,
            local_vol=model.local_vol,
            shift=model.shift,
            settings=model.calibration,
            knots=model.dynamics.knots,
        )
        # The bootstrap keeps from its opening all that its rows do not fit.
        opening = methods.openings() if model.calibration.method == "bootstrap" else []
        self._stages = opening + methods.stages()
        self.targets = [target for stage in self._stages for target in stage.targets]
        self._entries = self._layout.pack(model.dynamics)
        self._ends = np.cumsum([len(stage.vols) for stage in self._stages])[:-1]
        self._ratios = corrected_ratios(model, self.targets)
        for stage, ratios in zip(self._stages, np.split(self._ratios, self._ends), strict=True):
            stage.ratios = ratios
        self.moves = QuoteMoves(methods.quotes, self.targets)

    def pull_back(self, by_entry: FloatArray) -> FloatArray:
        """From derivatives by the model's entries to those by quote. Each column is one value's.

        At the optimum the cost's gradient stays zero, which ties the unknowns to the quotes.
        """
        by_entry, parts = by_entry.copy(), []
        for stage, (solve, by_others) in zip(
            self._stages[::-1], self._linearised[::-1], strict=True
        ):
            by_quote = solve @ (stage.basis.matrix.T @ by_entry)
            if len(self._stages) > 1:
                by_entry -= by_others[1].T @ (by_others[0].T @ (stage.ratios[:, None] * by_quote))
                for block in stage.basis.blocks:
                    by_entry[block.rows] = 0.0
            parts.append(by_quote)
        return np.concatenate(parts[::-1])

    @property
    def is_strained(self) -> bool:
        return bool((np.abs(np.log(self._ratios)) > np.log(_LARGEST_RATIO)).any())

    @property
    def vols(self) -> FloatArray:
        """By quote: the model's own, with the polish's corrections."""
        return self._ratios * self._mapped

    def by_entry(self, weights: FloatArray) -> FloatArray:
        """The derivatives of `weights @ vols` by the model's entries."""
        parts = zip(self._linearised, np.split(self._ratios * weights, self._ends), strict=True)
        return np.asarray(sum(rows[1].T @ (rows[0].T @ part) for (_, rows), part in parts))

    def drift(self, market: Market) -> FloatArray:
        """By quote: how the model's vols move when the curves do, with its parameters held."""
        moved = replace(self._model, market=market)
        vols = Formula(moved, _on(market, self.targets)).vols(moved.dynamics)
        return np.asarray(self._ratios * (vols - self._mapped))

    def refit(self, market: Market, by_quote: FloatArray) -> Model:
        """The model on these curves, fitted again to its quotes plus `by_quote`.

        The refit's effect is added to the model's own parameters, so with nothing moved they stay.
        """
        model = replace(self._model, market=market)
        stages = [
            stage.moved(model, _on(market, stage.targets), moves)
            for stage, moves in zip(self._stages, np.split(by_quote, self._ends), strict=True)
        ]
        entries = _solved(stages, self._settled)
        if model.corrections is not None:
            change = _simulated_ratios(self._plus(model, entries), _on(market, self.targets))
            changes = np.split(np.nan_to_num(change / self._simulated, nan=1.0), self._ends)
            for stage, part in zip(stages, changes, strict=True):
                stage.ratios = stage.ratios * part
            entries = _solved(stages, entries)
        return self._plus(model, entries)

    def _plus(self, model: Model, solved: FloatArray) -> Model:
        entries = self._entries + (solved - self._settled)
        positive = np.append(self._layout.cells[VOL_OF_VOL], self._layout.kappa)
        entries[positive] = np.maximum(entries[positive], 0.0)
        return replace(model, parameters=parameters_of(self._layout.unpack(entries)))

    @cached_property
    def _settled(self) -> FloatArray:
        """The optimum with nothing moved. The model's own is near it, but had other draws."""
        return _solved(self._stages, self._entries)

    @cached_property
    def _mapped(self) -> FloatArray:
        return np.concatenate([each.formula.vols(self._model.dynamics) for each in self._stages])

    @cached_property
    def _simulated(self) -> FloatArray:
        return _simulated_ratios(self._model, self.targets)

    @cached_property
    def _linearised(self) -> list[tuple[FloatArray, tuple[sparse.csr_array, sparse.csr_array]]]:
        """For each stage: its unknowns' derivatives `[quote, unknown]`, and its vols' by entry."""
        return [_linearise(stage, self._model, self._entries) for stage in self._stages]


def _linearise(
    stage: Stage, model: Model, entries: FloatArray
) -> tuple[FloatArray, tuple[sparse.csr_array, sparse.csr_array]]:
    unknowns = stage.basis.unknowns(entries)
    at, free = stage.linearise(unknowns, entries), ~stage.basis.on_bound(unknowns)
    pulls = at.jacobian[:, free].T * loss_slopes(at.residuals) ** 3
    hessian = pulls @ at.jacobian[:, free] + stage.basis.stiffness[np.ix_(free, free)]
    hessian += 1e-9 * np.eye(len(hessian))
    solve = np.zeros(at.jacobian.shape)
    solve[:, free] = linalg.cho_solve(linalg.cho_factor(hessian), pulls * stage.weights).T
    return solve, stage.formula.linearise(model.dynamics)[1:]


def _solved(stages: Sequence[Stage], entries: FloatArray) -> FloatArray:
    for stage in stages:
        entries = stage.solve(entries, _REFIT_TOLERANCE, lambda: None)
    return entries


def _on(market: Market, targets: Sequence[Target]) -> list[Target]:
    return [target.on(market) for target in targets]


def _simulated_ratios(model: Model, targets: Sequence[Target]) -> FloatArray:
    vols, errors, _ = measure(
        model, targets, paths=_REFIT_PATHS, stream=0, threads=1, progress=lambda _: None
    )
    mapped = Formula(model, targets).vols(model.dynamics)
    return np.asarray(vols / np.where((errors < _NOISE * vols) & (mapped > 0.0), mapped, np.nan))
