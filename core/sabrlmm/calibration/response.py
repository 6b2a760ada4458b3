"""How a finished fit responds to moves in its quotes and its curves: to first order, or refitted.

At the optimum the gradient of the cost in `stage` is zero, and it stays zero as the quotes q move.
So, by the implicit function theorem, the unknowns x that no bound holds move by

    (H + J' D B) dx = J' D W dq          H = J' D J + K + C

J is the Jacobian of the residuals, W has the quotes' weights, D the loss's curvature, K is the
penalty's matrix, and C holds the vols' own second derivatives. B is what J gains because the
polish's ratios move with the parameters; it is 0 for an analytic value. One solve with the
transpose turns a price's derivatives by the parameters into its vegas by quote, with no refit.

First-order moves and refits both keep the fit's own strike offsets, weights and priors, so that
nothing jumps under a bump.
"""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration._products import dense_product
from sabrlmm.calibration.correction_grid import corrected_ratios
from sabrlmm.calibration.formula import AnalyticVols
from sabrlmm.calibration.methods import Methods
from sabrlmm.calibration.monte_carlo_bias import (
    SLOPES,
    MonteCarloBias,
    moved_to,
    nearest,
    places_of,
)
from sabrlmm.calibration.parameter_vector import SKEW, VOL, VOL_OF_VOL, Layout
from sabrlmm.calibration.problem import set_up
from sabrlmm.calibration.quote_moves import QuoteMoves
from sabrlmm.calibration.safeguard import Safeguard
from sabrlmm.calibration.stage import Stage, loss_slopes
from sabrlmm.calibration.targets import Target
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.model.parameters import parameters_of

_REFIT_TOLERANCE = 1e-6
# The Hessian must stay positive definite with this multiple of the second derivatives that it uses.
_MARGIN = 1.05
# Ratios have settled once a pass moves the vols by less than this many units of fit error.
_MOST_PILOTS, _SETTLED_RATIOS = 5, 0.3
# Newton's steps stand in for a full refit only if no log g moves by more than this, and if within
# so many steps one moves the vols by under this many units of fit error, as an RMS.
_LARGEST_NEWTON_MOVE, _MOST_NEWTON_STEPS, _NEWTON_TOLERANCE = 0.15, 5, 0.002
# The kinds of parameter that the ratios have slopes by.
_SLOPED = VOL, SKEW, VOL_OF_VOL


def methods_of(model: Model) -> Methods:
    """The problem that a calibrated model was fitted to."""
    assert model.calibration is not None
    return set_up(
        model.market,
        model.grid,
        local_vol=model.local_vol,
        shift=model.shift,
        settings=replace(model.calibration, vol_ceiling=model.parameters.vol_ceiling),
        knots=model.dynamics.knots,
    )


def _stages_of(methods: Methods) -> list[Stage]:
    """The bootstrap keeps from its opening all that its rows do not fit."""
    opening = methods.openings() if methods.settings.method == "bootstrap" else []
    return opening + methods.stages()


class FitResponse:
    """Vectors "by quote" run over the strikes of the fit's targets, stage after stage."""

    def __init__(self, model: Model) -> None:
        assert model.calibration is not None
        self._model, self._layout = model, Layout.of(model.dynamics)
        methods = methods_of(model)
        self.methods, self._stages = methods, _stages_of(methods)
        self.targets = [target for stage in self._stages for target in stage.targets]
        self._vector = self._layout.pack(model.dynamics)
        self._ends = np.cumsum([len(stage.vols) for stage in self._stages])[:-1]
        self._ratios, self._slopes = _ratios_and_slopes(model, self.targets)
        for stage, ratios in zip(self._stages, np.split(self._ratios, self._ends), strict=True):
            stage.ratios = ratios
        self.moves = QuoteMoves(methods.quotes, self.targets, methods.spreads.nodes)
        # The model and the stages on the last curves that were asked for.
        self._last: tuple[Model, list[Stage]] | None = None

    @staticmethod
    def of(model: Model) -> "FitResponse":
        """It takes about a second to set up, so it is kept for as long as the model."""
        if model not in _KEPT:
            _KEPT[model] = FitResponse(replace(model))  # a copy, or the key would never be let go
        return _KEPT[model]

    def on_curves(self, market: Market, *, simulated: bool) -> Model:
        """Refitted, with its quotes' normal vols held."""
        return self.refit(market, np.zeros_like(self._ratios), simulated=simulated)

    def pull_back(self, by_parameter: FloatArray, *, simulated: bool) -> FloatArray:
        """From derivatives by the model's parameters to those by quote, a column for each value.

        A polish holds the simulated vols, whose ratios to the mapped ones move with the parameters.
        That counts for a `simulated` value. An analytic one has those ratios in it too.
        """
        by_parameter, parts = by_parameter.copy(), []
        for stage, linear in zip(self._stages[::-1], self._linearised[::-1], strict=True):
            by_quote = linear.pull_back(stage.basis.matrix.T @ by_parameter, simulated)
            if len(self._stages) > 1:
                # Earlier stages' parameters move this stage's vols, which its refit undoes. The
                # parameters that it sets itself no longer depend on those stages.
                by_parameter -= linear.by_parameter(by_quote, simulated)
                for block in stage.basis.blocks:
                    by_parameter[block.rows] = 0.0
            parts.append(by_quote)
        return np.concatenate(parts[::-1])

    def vol_moves(self, market: Market) -> FloatArray:
        """By quote: how the model's vols move when the curves do, with its parameters held. The
        first row is for an analytic value, and the second for a simulated one."""
        moved, targets = replace(self._model, market=market), _on(market, self.targets)
        vols = AnalyticVols(moved, targets).vols(moved.dynamics)
        analytic = self._ratios * (vols - self._mapped)
        return np.array([analytic, analytic + self._ratios * vols * self._by_level(targets)])

    def _by_level(self, targets: Sequence[Target]) -> FloatArray:
        """The relative change in each ratio, as its target's rates have risen."""
        rises = [new.level - old.level for new, old in zip(targets, self.targets, strict=True)]
        return np.asarray(
            self._slopes[:, -1] * np.repeat(rises, [len(each.vols) for each in targets])
        )

    def refit(self, market: Market, by_quote: FloatArray, *, simulated: bool = True) -> Model:
        """The model on these curves, fitted again to its quotes plus `by_quote`: so that its
        simulation meets them, or else its formulas.

        The refit's effect is added to the model's own parameters, so with nothing moved they stay.
        """
        if (last := self._last) is None or last[0].market is not market:
            model = replace(self._model, market=market)
            self._last = last = (
                model,
                [x.moved(model, _on(market, x.targets)) for x in self._stages],
            )
        model, stages = last
        if (
            len(stages) == 1
            and (near := self._newton_refit(stages[0], by_quote, simulated)) is not None
        ):
            return self._plus(model, near)
        stages = [
            x.lifted(moves) for x, moves in zip(stages, np.split(by_quote, self._ends), strict=True)
        ]
        return self._solved_again(model, stages, self._optimum, simulated)

    def refit_holding(self, name: str, value: float, *, simulated: bool) -> Model:
        """The model fitted again to its quotes, with that parameter held at `value` throughout."""
        model = self._model
        assert model.calibration is not None
        stages = self._stages
        if name == "vol_mean_reversion":  # the only one that a stage may have been fitting
            settings = replace(model.calibration, vol_mean_reversion=value)
            stages = _stages_of(methods_of(replace(model, calibration=settings)))
            for stage, own in zip(stages, self._stages, strict=True):
                stage.ratios = own.ratios
        start = self._layout.unpack(self._optimum)
        held: Any = {name: value + 0.0 * getattr(start, name)}
        vector = self._layout.pack(replace(start, **held))
        return self._solved_again(model, stages, vector, simulated)

    def _solved_again(
        self, model: Model, stages: list[Stage], start: FloatArray, simulated: bool
    ) -> Model:
        """As in the polish, short simulations show how far the ratios have moved, until they
        settle. A pass that made things worse is taken back, and the next goes more cautiously."""
        vector, stages = _solved(stages, start), list(map(copy, stages))
        targets = [target for stage in stages for target in stage.targets]
        scales = np.concatenate([stage.vols * stage.weights for stage in stages])
        ratios, safeguard = self._ratios, Safeguard()

        def use(own: FloatArray) -> None:
            for stage, part in zip(stages, np.split(own, self._ends), strict=True):
                stage.ratios = part

        for _ in range(_MOST_PILOTS if model.corrections is not None and simulated else 0):
            change = _pilot(self._plus(model, vector - self._optimum), targets) / self._simulated
            before, ratios = ratios, self._ratios * np.nan_to_num(change, nan=1.0)
            moved = np.sqrt(np.mean((scales * (ratios / before - 1.0)) ** 2))
            use(ratios)
            cost = sum(stage.cost(vector) for stage in stages)
            vector, ratios = safeguard.checked(cost, vector, ratios)
            use(ratios)
            vector = _solved(stages, vector, safeguard.proximal_weight)
            if moved < _SETTLED_RATIOS:
                break
        return self._plus(model, vector - self._optimum)

    def _newton_refit(
        self, stage: Stage, by_quote: FloatArray, simulated: bool
    ) -> FloatArray | None:
        """The change in the parameter vector, for a small move; or None if it needs a full refit.

        These are Newton's steps with the optimum's own matrix (the chord method), so none factors
        one. The ratios follow their slopes, so none takes a simulation either.
        """
        linear, by_level = self._linearised[0], simulated * self._by_level(stage.targets)
        change, expected = np.zeros_like(self._vector), np.zeros_like(by_quote)
        for _ in range(_MOST_NEWTON_STEPS):
            vols = stage.formula.vols(self._layout.unpack(self._vector + change))
            # What the vols have moved beyond the linear prediction: by the curves, and by
            # convexity.
            beyond = self._ratios * (vols * (1.0 + by_level) - self._mapped) - expected
            before, (change, expected) = expected, linear.push(by_quote - beyond, simulated)
            if np.abs(change[self._layout.cells[VOL]]).max() > _LARGEST_NEWTON_MOVE:
                return None
            if np.sqrt(np.mean((stage.weights * (expected - before)) ** 2)) < _NEWTON_TOLERANCE:
                return change
        return None

    def _plus(self, model: Model, change: FloatArray) -> Model:
        """`model`, with the fitted parameters plus `change`. Nu and kappa are floored at 0."""
        vector = self._vector + change
        positive = np.append(self._layout.cells[VOL_OF_VOL], self._layout.kappa)
        vector[positive] = np.maximum(vector[positive], 0.0)
        return replace(model, parameters=parameters_of(self._layout.unpack(vector)))

    @cached_property
    def _optimum(self) -> FloatArray:
        """The optimum with nothing moved. The model's own is near it, but had other draws."""
        return _solved(self._stages, self._vector)

    @cached_property
    def _mapped(self) -> FloatArray:
        return np.concatenate([each.formula.vols(self._model.dynamics) for each in self._stages])

    @cached_property
    def _simulated(self) -> FloatArray:
        return _pilot(self._model, self.targets)

    @cached_property
    def _linearised(self) -> list["_Linearised"]:
        slopes = np.split(self._slopes, self._ends)
        pairs = zip(self._stages, slopes, strict=True)
        return [_Linearised(stage, self._vector, own) for stage, own in pairs]


_KEPT: WeakKeyDictionary[Model, FitResponse] = WeakKeyDictionary()


class _Linearised:
    """One stage at its optimum. In the module's formula, `_jacobian` is J, `_weighted_jacobian` is
    D J and `_hessian` is H, each over the unknowns that no bound holds."""

    def __init__(self, stage: Stage, vector: FloatArray, slopes: FloatArray) -> None:
        self._stage, basis = stage, stage.basis
        self._unknowns = unknowns = basis.unknowns(vector)
        at, self._free = stage.linearise(unknowns, vector), ~basis.on_bound(unknowns)
        self._by_sabr, self._by_parameter = at.factors
        if stage.first_interval:  # its vols depend on earlier stages' parameters too
            self._by_sabr, self._by_parameter = stage.formula.linearise(
                basis.layout.unpack(vector)
            )[1:]
        self._jacobian = at.jacobian[:, self._free]
        self._weighted_jacobian = self._jacobian * loss_slopes(at.residuals)[:, None] ** 3
        # With its own curvature, nu moves as far as the mapping would have it, and unevenly. The
        # ratios' slopes allow only for even moves, so simulated refits are met better without that.
        curvature = stage.curvature(unknowns, vector, at)
        is_nu = basis.matrix[basis.layout.cells[VOL_OF_VOL].ravel()].sum(axis=0) > 0.0
        curvature[np.ix_(is_nu, is_nu)] = 0.0
        self._hessian = _definite_hessian(
            self._jacobian.T @ self._weighted_jacobian
            + basis.stiffness[np.ix_(self._free, self._free)],
            curvature[np.ix_(self._free, self._free)],
        )
        # A ratio's slope is known for a move of all the cells together. It is shared among them as
        # the vol's own sensitivity to g is, and that sums to about the vol.
        self._slopes = stage.ratios[:, None] * slopes
        self._shares = self._by_parameter[:, basis.layout.cells[VOL].ravel()]
        self._factors: dict[bool, tuple[FloatArray, FloatArray]] = {}

    def pull_back(self, by_unknown: FloatArray, simulated: bool) -> FloatArray:
        """From derivatives by the unknowns to those by quote."""
        solved = linalg.lu_solve(self._factor(simulated), by_unknown[self._free])
        return np.asarray(self._stage.weights[:, None] * (self._weighted_jacobian @ solved))

    def push(self, by_quote: FloatArray, simulated: bool) -> tuple[FloatArray, FloatArray]:
        """The transpose of `pull_back`: for a move in the quotes, the move in the parameter vector,
        within bounds, and the first-order move in the analytic vols."""
        basis, weights = self._stage.basis, self._stage.weights
        moves = np.zeros_like(self._unknowns)
        pulled = self._weighted_jacobian.T @ (weights * by_quote)
        moves[self._free] = linalg.lu_solve(self._factor(simulated), pulled, trans=1)
        within = np.clip(self._unknowns + moves, *basis.limits[:2]) - self._unknowns
        return basis.matrix @ within, self._jacobian @ moves[self._free] / weights

    def _factor(self, simulated: bool) -> tuple[FloatArray, FloatArray]:
        """The LU factors of the transpose of H + J' D B. `beyond` is B."""
        simulated = simulated and bool(self._slopes.any())
        if simulated not in self._factors:
            basis, free, hessian = self._stage.basis, self._free, self._hessian
            beyond = np.zeros_like(self._jacobian)
            for index, kind in enumerate(_SLOPED if simulated else ()):
                moved = dense_product(
                    self._shares, basis.matrix[basis.layout.cells[kind].ravel()][:, free]
                )
                weights = self._stage.weights * self._slopes[:, index]
                beyond += weights[:, None] * (self._by_sabr @ moved)
            hessian = hessian + beyond.T @ self._weighted_jacobian if simulated else hessian
            self._factors[simulated] = linalg.lu_factor(hessian + 1e-9 * np.eye(len(hessian)))
        return self._factors[simulated]

    def by_parameter(self, weights: FloatArray, simulated: bool) -> FloatArray:
        """The derivatives of `weights.T @ vols` by the model's parameters."""
        total = self._by_parameter.T @ (self._by_sabr.T @ (self._stage.ratios[:, None] * weights))
        for index, kind in enumerate(_SLOPED if simulated else ()):
            shared = self._shares.T @ (self._by_sabr.T @ (self._slopes[:, [index]] * weights))
            total[self._stage.basis.layout.cells[kind].ravel()] += shared
        return np.asarray(total)


def _definite_hessian(gauss_newton: FloatArray, rest: FloatArray) -> FloatArray:
    """The Hessian: `gauss_newton`, plus all, half or none of the second derivatives in `rest`.

    A model that is not at this fit's optimum, as an earlier release's is not, gets only as much as
    leaves the sum safely positive definite.
    """
    for share in (1.0, 0.5):
        with suppress(linalg.LinAlgError):
            linalg.cho_factor(gauss_newton + _MARGIN * share * rest, check_finite=False)
            return gauss_newton + share * rest
    return gauss_newton


def _ratios_and_slopes(model: Model, targets: Sequence[Target]) -> tuple[FloatArray, FloatArray]:
    """The polish's, at `targets`. A model stored without them has its corrections' ratios."""
    table, places = model.corrections.quotes if model.corrections else None, places_of(targets)
    ratios = np.ones(len(places))
    if table is None or not nearest(table.places, places)[1].all():
        ratios = corrected_ratios(model, targets)
    if table is None:
        return ratios, np.zeros((len(places), SLOPES))
    table = moved_to(table, places, ratios)
    return table.fitted, table.slopes


def _solved(
    stages: Sequence[Stage], vector: FloatArray, proximal_weight: float = 0.0
) -> FloatArray:
    for stage in stages:
        vector = stage.solve(vector, _REFIT_TOLERANCE, lambda: None, proximal_weight)
    return vector


def _on(market: Market, targets: Sequence[Target]) -> list[Target]:
    return [target.on(market) for target in targets]


def _pilot(model: Model, targets: Sequence[Target]) -> FloatArray:
    return MonteCarloBias(model, targets).pilot(model.dynamics).usable
