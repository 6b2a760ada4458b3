"""The correction grid: the swaptions on which the mapping's bias is measured, and its table.

The polish's long simulation prices swaptions on a grid of expiries, tenors and moneyness, where

    moneyness = (strike - forward) / (mapped level * sqrt(expiry))

The table holds simulated over mapped normal vol at each point. Analytic prices multiply their vols
by it, and so agree with the simulation between the quotes too. The paper has no such step.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.formula import AnalyticVols
from sabrlmm.calibration.measure import Measured
from sabrlmm.calibration.targets import RateTarget, Target
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.model_source import ModelSource
from sabrlmm.model import Model
from sabrlmm.model.bond_portfolios import swap_rate
from sabrlmm.model.corrections import Corrections

# Strike offsets over level * sqrt(expiry). The far ones serve CMS replication.
_MONEYNESS = np.array([-4.5, -3.0, -2.2, -1.5, -0.9, -0.4, 0.0, 0.5, 1.1, 1.9, 3.0, 4.5, 7.0])
# Years, for expiries and tenors alike, each moved to the nearest knot or grid date.
_USUAL_TIMES = np.array(
    [
        0.02,
        0.08,
        0.25,
        0.5,
        0.75,
        1,
        1.5,
        *range(2, 11),
        12,
        15,
        17,
        20,
        22,
        25,
        27,
        *range(30, 121, 5),
    ]
)
# A ratio with a larger relative standard error is replaced from the others of its smile: linear
# between them, and flat beyond.
_NOISE = 0.01
# The length scales of the Gaussian kernel in `through_quotes`: in log expiry, log tenor and
# moneyness. Then the variance of the noise, as a share of the kernel's own.
_LENGTH_SCALES, _NOISE_VARIANCE = (0.15, 0.4, 1.3), 0.05
# The kernel matrix grows as the square of the quotes, so of more than these, a sample is used.
_MOST_POINTS = 2000
_FAR = 7.0  # length scales


class CorrectionGrid:
    """The swaptions to measure, by expiry and tenor. Past the grid's end, each expiry repeats its
    longest swap."""

    def __init__(self, model: Model) -> None:
        market, times = model.market, model.grid.times
        knots = model.dynamics.knots.times
        self.expiries, self._tenors = _nearest(knots[knots <= times[-2]][1:]), _nearest(times[1:-1])
        self.targets: list[RateTarget] = []
        # `[expiry, tenor]`: the index of its target.
        self._cells = np.empty((len(self.expiries), len(self._tenors)), dtype=int)
        for row, expiry in enumerate(self.expiries):
            tenors, cells = np.unique(
                np.minimum(self._tenors, times[-1] - expiry), return_inverse=True
            )
            self._cells[row] = len(self.targets) + cells
            for tenor in tenors.tolist():
                swap = market.swap_schedule(float(expiry), tenor)
                offsets = _MONEYNESS * model.smile(swap).sabr.level * np.sqrt(expiry)
                rates = (swap_rate(market, swap),)
                self.targets.append(RateTarget.unquoted(rates, (tenor,), offsets))
        self._analytic = AnalyticVols(model, self.targets).vols(model.dynamics)

    def corrected(self, model: Model, measured: Measured) -> Model:
        """`model` with the table of corrections, from the simulated vols of `targets`."""
        smiles = measured_smiles(_MONEYNESS, measured, self._analytic)
        # The mapping is exact for an option that expires at once.
        ratios = np.concatenate((np.ones_like(smiles[self._cells[:1]]), smiles[self._cells]))
        table = Corrections(
            expiries=np.append(0.0, self.expiries),
            tenors=self._tenors,
            moneyness=_MONEYNESS,
            ratios=ratios,
        )
        return replace(model, corrections=table)


def through_quotes(table: Corrections, points: FloatArray, ratios: FloatArray) -> Corrections:
    """The table, adjusted smoothly towards `ratios` at `points`, which `AnalyticVols.points` gives.

    A model moves a little after its correction grid is measured, and only its quotes are followed
    from then on. Their differences d from the table are spread by Gaussian-process regression. With
    k the kernel and P the points, the table at x gains

        k(x, P) (k(P, P) + noise I)^-1 d
    """
    inside = (points[2] > table.moneyness[0]) & (points[2] < table.moneyness[-1])
    points, residuals = points[:, inside], ratios[inside] - table.swaption(*points[:, inside])
    if not len(residuals):
        return table
    if len(residuals) > _MOST_POINTS:
        chosen = np.random.default_rng(0).choice(len(residuals), _MOST_POINTS, replace=False)
        points, residuals = points[:, chosen], residuals[chosen]

    def scaled(axis: int, coordinates: FloatArray) -> FloatArray:
        return (coordinates if axis == 2 else np.log(coordinates + 0.05)) / _LENGTH_SCALES[axis]

    def kernel(axis: int, coordinates: FloatArray) -> FloatArray:
        distances = scaled(axis, coordinates)[:, None] - scaled(axis, points[axis])
        return np.asarray(np.exp(-0.5 * distances**2))

    located = np.column_stack([scaled(axis, own) for axis, own in enumerate(points)])
    # Far points are given no weight at all: products of tiny ones are slow to compute.
    squares = cdist(located, located, "sqeuclidean")
    among = np.exp(-0.5 * squares, out=np.zeros_like(squares), where=squares < _FAR**2)
    coefficients = linalg.solve(
        among + _NOISE_VARIANCE * np.eye(len(residuals)), residuals, assume_a="pos"
    )
    # The kernel is a product over the axes. The row for an expiry of 0 stays at 1.
    axes = table.expiries[1:], table.tenors, table.moneyness
    by_expiry, by_tenor, by_strike = (kernel(axis, own) for axis, own in enumerate(axes))
    adjusted = table.ratios.copy()
    adjusted[1:] += (by_expiry[:, None] * by_tenor * coefficients) @ by_strike.T
    return replace(table, ratios=adjusted)


def _nearest(times: FloatArray) -> FloatArray:
    """Those of `times` that are nearest to one of `_USUAL_TIMES`."""
    return times.take(np.unique(np.abs(_USUAL_TIMES[:, None] - times).argmin(axis=1)))


def measured_smiles(moneyness: FloatArray, measured: Measured, analytic: FloatArray) -> FloatArray:
    """Simulated over analytic vols, a row for each target."""
    usable = (measured.std_errors < _NOISE * measured.vols) & (analytic > 0.0)
    ratios = measured.vols / np.where(usable, analytic, 1.0)
    shape = -1, len(moneyness)
    return np.array(
        [
            np.interp(moneyness, moneyness[kept], row[kept]) if kept.any() else np.ones(len(row))
            for row, kept in zip(ratios.reshape(shape), usable.reshape(shape), strict=True)
        ]
    )


def corrected_ratios(model: Model, targets: Sequence[Target]) -> FloatArray:
    """The model's analytic vols over the mapping's, for these targets, strike by strike."""
    formula = AnalyticVols(model, targets)
    if model.corrections is None:
        return np.ones(len(formula.offsets))
    vols, pricer = formula.vols(model.dynamics, model.corrections), CmsPricer(ModelSource(model))
    for index, target in enumerate(targets):
        if isinstance(target, RateTarget) and target.is_spread:
            own = formula.owners == index
            vols[own] = pricer.normal_vols(target.swaps, target.expiry, target.offsets)
    mapped = formula.vols(model.dynamics)
    return np.divide(vols, mapped, out=np.ones_like(vols), where=mapped > 0.0)
