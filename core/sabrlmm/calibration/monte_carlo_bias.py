"""The bias of the mapping at each quote, measured by Monte Carlo as simulated over mapped vol.

The polish moves its targets by these ratios. A *pilot* measures them roughly, on a few paths and
long steps. Its draws never change (common random numbers), so its error is nearly the same for any
two models that are near each other. One long simulation, of a model m0, measures that error. From
then on pilots alone follow the ratios to a nearby model m:

    ratio(m) = long(m0) * pilot(m) / pilot(m0)

A quote is known by its *place*: its expiry, tenors and strike offset. So a table of ratios can be
carried over to another day's quotes.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm.calibration.formula import AnalyticVols
from sabrlmm.calibration.measure import Measured, Measurer
from sabrlmm.calibration.parameter_vector import SKEW, VOL, VOL_OF_VOL, Layout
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
# The bumps in beta, in nu and in rates over which the ratios' slopes are measured. A slope by log g
# is shrunk towards 0 where the refit moves log g by less than about `_LEAST_LIFT`.
_SLOPE_STEPS, _LEAST_LIFT = (0.05, 0.01, 0.001), 0.002
SLOPES = 1 + len(_SLOPE_STEPS)


class Ratios(NamedTuple):
    """By quote. `values` is NaN where too few paths pay, and `errors` are relative."""

    values: FloatArray
    errors: FloatArray

    @property
    def usable(self) -> FloatArray:
        """The values, with NaN for those that are too noisy to correct anything."""
        return np.where(self.errors < _NOISE, self.values, np.nan)


class MonteCarloBias:
    """Measures simulated over mapped vol, for any dynamics on the curves and settings of `model`.

    Vectors run over the strikes of `targets`.
    """

    def __init__(
        self,
        model: Model,
        targets: Sequence[Target],
        threads: int = 1,
        progress: Callable[[int], None] = lambda paths: None,
    ) -> None:
        self.targets, self.places = targets, places_of(targets)
        self.formula = AnalyticVols(model, targets)
        self._model, self._work = model, (threads, progress)
        self._pilot = Measurer(model, targets, threads, progress)

    def ratios(self, dynamics: Dynamics, measured: Measured) -> Ratios:
        mapped = self.formula.vols(dynamics)
        values = measured.vols / np.where(mapped > 0.0, mapped, np.nan)
        return Ratios(values, measured.std_errors / np.where(values > 0.0, measured.vols, np.nan))

    def pilot(self, dynamics: Dynamics) -> Ratios:
        return self.ratios(dynamics, self._pilot.measure(dynamics, PILOT_PATHS, 0, ROUGH_STEPS))

    def slopes(self, dynamics: Dynamics, pilot: Ratios, lifted: Dynamics) -> FloatArray:
        """`[quote, 4]`: the derivatives of log ratio by log g, beta, nu and a rise in all rates.

        Each is a finite difference from `pilot`, on the same draws. That by log g is measured
        towards `lifted`, the refit to a rise in every vol. So a total vega allows for all that the
        ratios do, and not only for their response to g.
        """
        # a) One pilot for each bump. `changes` has a row for each, in the result's order.
        skew, vol_of_vol, rates = _SLOPE_STEPS
        market = self._model.market
        risen = market.bumped(rates, rates, dict.fromkeys(market.index_curves, rates))
        bias = MonteCarloBias(
            replace(self._model, market=risen), [t.on(risen) for t in self.targets], *self._work
        )
        pilots = (
            self.pilot(lifted),
            self.pilot(replace(dynamics, skew=dynamics.skew + skew)),
            self.pilot(replace(dynamics, vol_of_vol=dynamics.vol_of_vol + vol_of_vol)),
            bias.pilot(dynamics),
        )
        changes = np.nan_to_num(np.log([each.values / pilot.usable for each in pilots]))
        changes[1:] /= np.array(_SLOPE_STEPS)[:, None]

        # b) `lifted` moves log g, beta and nu, each unevenly. `means` has a row for each: its mean
        # move as a quote sees it, weighted by the sensitivity of that quote's vol to log g.
        vols, by_sabr, by_parameter = self.formula.linearise(dynamics)
        layout = Layout.of(dynamics)
        moves = (layout.pack(lifted) - layout.pack(dynamics))[layout.cells[[VOL, SKEW, VOL_OF_VOL]]]
        shares = by_parameter[:, layout.cells[VOL].ravel()] @ moves.reshape(3, -1).T
        means = (by_sabr @ shares).T / np.maximum(vols, 1e-12)
        # c) What beta and nu do not explain of the first change is put down to log g.
        unexplained = changes[0] - (changes[1:3] * means[1:]).sum(axis=0)
        changes[0] = unexplained * means[0] / (means[0] ** 2 + _LEAST_LIFT**2)
        return np.asarray(changes.T)

    def table(self, long: Ratios, pilot: Ratios, before: FloatArray) -> QuoteRatios:
        """The table of ratios, from a long simulation and a pilot of the same model.

        Where the long one is too noisy, the ratio to fit stays as `before`. Slopes are left at 0.
        """
        return QuoteRatios(
            places=self.places,
            fitted=np.where(np.isnan(long.usable), before, long.values),
            measured=np.nan_to_num(long.values),
            errors=np.nan_to_num(long.errors, nan=1.0),
            pilots=np.nan_to_num(pilot.usable),
            slopes=np.zeros((len(before), SLOPES)),
        )


def latest_table(table: QuoteRatios, pilot: Ratios) -> tuple[QuoteRatios, FloatArray]:
    """The table brought up to date for the model that gave `pilot`, by the module's formula.

    Also returns pilot(m) / pilot(m0), which is 1 where either pilot has no value.
    """
    changes = np.nan_to_num(pilot.values / np.where(table.pilots, table.pilots, np.nan), nan=1.0)
    fitted = np.where(table.errors < _NOISE, table.measured * changes, table.fitted)
    return replace(table, fitted=fitted), changes


def places_of(targets: Sequence[Target]) -> FloatArray:
    """`[quote, 4]`: its expiry, its two tenors and its strike offset.

    A spread has its own two tenors. A swaption's second is 0. A cap has its caplets' period, and
    then twice its expiry, which sets it apart from any usual spread.
    """
    rows = []
    for target in targets:
        if isinstance(target, CapTarget):
            own = target.node.expiry, target.node.period, 2.0 * target.node.expiry
        else:
            own = target.expiry, target.tenors[0], target.tenors[-1] * target.is_spread
        rows += [(*own, offset) for offset in target.offsets.tolist()]
    return np.array(rows).reshape(-1, 4)


def nearest(known: FloatArray, wanted: FloatArray) -> tuple[IntArray, BoolArray]:
    """For each `wanted` place, the row of the nearest `known` one, and whether it is near enough to
    count as the same quote."""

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
