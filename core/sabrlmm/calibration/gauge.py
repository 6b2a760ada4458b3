"""Simulated over mapped vol at a fit's quotes: the ratios by which the polish moves its targets.

A *pilot* measures them roughly, on a few paths and long steps. Its draws never change, so its error
is nearly the same for any two models that are near each other. One long simulation measures that
error, and from then on pilots alone can follow the ratios as the model moves.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm.calibration.entries import SKEW, VOL, VOL_OF_VOL, Layout
from sabrlmm.calibration.formula import Formula
from sabrlmm.calibration.measure import Measured, Measurer
from sabrlmm.calibration.targets import CapTarget, Target
from sabrlmm.model import Model
from sabrlmm.model.corrections import QuoteRatios
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.paths.time_grid import ROUGH_STEPS

PILOT_PATHS = 1 << 15
# A simulated vol whose relative standard error is above this corrects nothing.
_NOISE = 0.03
# Two quotes are the same one, on another day or curve, if they are this near in the log of their
# expiry and of each tenor, and in their strike offset.
_NEAR = np.array([0.08, 0.05, 0.05, 0.0012])
# The steps in beta, in nu and in rates over which the ratios' slopes are measured. A vol whose g
# the refit moves by less than `_LEAST_LIFT` shows too little of its slope.
_SLOPE_STEPS, _LEAST_LIFT = (0.05, 0.01, 0.001), 0.002
SLOPES = 1 + len(_SLOPE_STEPS)


class Ratios(NamedTuple):
    """By quote. `values` is NaN where too few paths pay, and `errors` are relative."""

    values: FloatArray
    errors: FloatArray

    @property
    def usable(self) -> FloatArray:
        return np.where(self.errors < _NOISE, self.values, np.nan)


class Gauge:
    """`model` gives the curves and the settings. Vectors run over the strikes of `targets`."""

    def __init__(
        self,
        model: Model,
        targets: Sequence[Target],
        threads: int = 1,
        progress: Callable[[int], None] = lambda paths: None,
    ) -> None:
        self.targets, self.places = targets, places_of(targets)
        self.formula = Formula(model, targets)
        self._model, self._work = model, (threads, progress)
        self._pilot = Measurer(model, targets, threads, progress)

    def ratios(self, dynamics: Dynamics, measured: Measured) -> Ratios:
        mapped = self.formula.vols(dynamics)
        values = measured.vols / np.where(mapped > 0.0, mapped, np.nan)
        return Ratios(values, measured.std_errors / np.where(values > 0.0, measured.vols, np.nan))

    def pilot(self, dynamics: Dynamics) -> Ratios:
        return self.ratios(dynamics, self._pilot.measure(dynamics, PILOT_PATHS, 0, ROUGH_STEPS))

    def slopes(self, dynamics: Dynamics, pilot: Ratios, lifted: Dynamics) -> FloatArray:
        """`[quote]`: of the ratios' logs by log g, beta and nu, and by a rise in all rates.

        That by log g is measured towards `lifted`, the refit to a rise in every vol. So a total
        vega allows for all that the ratios do, and not only for their answer to g.
        """
        skew, vol_of_vol, rates = _SLOPE_STEPS
        market = self._model.market
        risen = market.bumped(rates, rates, dict.fromkeys(market.index_curves, rates))
        gauge = Gauge(
            replace(self._model, market=risen), [t.on(risen) for t in self.targets], *self._work
        )
        pilots = (
            self.pilot(lifted),
            self.pilot(replace(dynamics, skew=dynamics.skew + skew)),
            self.pilot(replace(dynamics, vol_of_vol=dynamics.vol_of_vol + vol_of_vol)),
            gauge.pilot(dynamics),
        )
        changes = np.nan_to_num(np.log([each.values / pilot.usable for each in pilots]))
        changes[1:] /= np.array(_SLOPE_STEPS)[:, None]

        vols, by_sabr, by_entry = self.formula.linearise(dynamics)
        layout = Layout.of(dynamics)
        moves = (layout.pack(lifted) - layout.pack(dynamics))[layout.cells[[VOL, SKEW, VOL_OF_VOL]]]
        shares = by_entry[:, layout.cells[VOL].ravel()] @ moves.reshape(3, -1).T
        means = (by_sabr @ shares).T / np.maximum(vols, 1e-12)
        unexplained = changes[0] - (changes[1:3] * means[1:]).sum(axis=0)
        changes[0] = unexplained * means[0] / (means[0] ** 2 + _LEAST_LIFT**2)
        return np.asarray(changes.T)

    def table(self, long: Ratios, pilot: Ratios, before: FloatArray) -> QuoteRatios:
        """From both measures of one model. Where the long one is too noisy, `before` stays."""
        return QuoteRatios(
            places=self.places,
            fitted=np.where(np.isnan(long.usable), before, long.values),
            measured=np.nan_to_num(long.values),
            errors=np.nan_to_num(long.errors, nan=1.0),
            pilots=np.nan_to_num(pilot.usable),
            slopes=np.zeros((len(before), SLOPES)),
        )


def followed(table: QuoteRatios, pilot: Ratios) -> tuple[QuoteRatios, FloatArray]:
    """The table for the model that gave `pilot`; and the factor by which each ratio has changed
    since the long simulation, which is 1 where the pilots cannot tell."""
    changes = np.nan_to_num(pilot.values / np.where(table.pilots, table.pilots, np.nan), nan=1.0)
    fitted = np.where(table.errors < _NOISE, table.measured * changes, table.fitted)
    return replace(table, fitted=fitted), changes


def places_of(targets: Sequence[Target]) -> FloatArray:
    """`[quote]`: its expiry, its two tenors and its strike offset. A swaption's second tenor is 0,
    and a cap's is longer than its first, which no spread's is."""
    rows = []
    for target in targets:
        if isinstance(target, CapTarget):
            own = target.node.expiry, target.node.period, 2.0 * target.node.expiry
        else:
            own = target.expiry, target.tenors[0], target.tenors[-1] * target.is_spread
        rows += [(*own, offset) for offset in target.offsets.tolist()]
    return np.array(rows).reshape(-1, 4)


def nearest(known: FloatArray, wanted: FloatArray) -> tuple[IntArray, BoolArray]:
    """For each of the `wanted` places, the nearest `known` one, and whether it is the same."""

    def scaled(places: FloatArray) -> FloatArray:
        return np.asarray(np.column_stack((np.log(places[:, :3] + 0.1), places[:, 3])) / _NEAR)

    if not len(known):
        return np.zeros(len(wanted), dtype=np.int64), np.zeros(len(wanted), dtype=bool)
    distances, rows = KDTree(scaled(known)).query(scaled(wanted))
    return rows, distances < 1.0


def moved_to(table: QuoteRatios, places: FloatArray, others: FloatArray) -> QuoteRatios:
    """The table for these places. Those that it lacks are unmeasured, with ratios of `others`."""
    rows, same = nearest(table.places, places)
    return QuoteRatios(
        places=places,
        fitted=np.where(same, table.fitted[rows], others),
        measured=table.measured[rows] * same,
        errors=np.where(same, table.errors[rows], 1.0),
        pilots=table.pilots[rows] * same,
        slopes=table.slopes[rows] * same[:, None],
    )
