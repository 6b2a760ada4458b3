"""The polish: refits that make the simulation, and not only the mapping, meet the quotes.

The mapping is an approximation, so a model fitted through it misprices its own quotes in
simulation. The polish measures, at each quote,

    ratio = simulated vol / mapped vol

and refits ratio * mapped vol to the quote, with the ratio held fixed. The ratios change only slowly
with the parameters, so a few passes of this fixed-point iteration are enough.

Most passes use a *pilot*, a cheap simulation whose own error one *long simulation* measures (see
`monte_carlo_bias`). `Polish.fully` is the whole algorithm, and `Polish.quickly` its short cut for a
warm start.

Three models are in play: the one that the long simulation ran on, the one that the last pilot ran
on, and the one being fitted. `corrections`, and a `table`'s `measured` and `pilots`, are of the
first. `changes` take ratios from the first to the second. A table's `fitted` are the ratios that
the third is fitted with.

The paper has no such step; docs/model.md describes it under "The polish".
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.cms_correction_grid import CmsCorrectionGrid
from sabrlmm.calibration.correction_grid import CorrectionGrid, corrected_ratios, through_quotes
from sabrlmm.calibration.fitting import FINE, ROUGH, Fitting
from sabrlmm.calibration.measure import Measured, Measurer
from sabrlmm.calibration.monte_carlo_bias import (
    PILOT_PATHS,
    MonteCarloBias,
    Ratios,
    latest_table,
    moved_to,
    nearest,
    places_of,
)
from sabrlmm.calibration.safeguard import Safeguard
from sabrlmm.calibration.targets import Target
from sabrlmm.model import Model
from sabrlmm.model.corrections import Corrections, QuoteRatios

# The long simulation's paths. Grids of more rates than `_MANY_RATES` use half as many.
_LONG_PATHS, _MANY_RATES = 1 << 18, 64
# Passes on pilots alone, which remove the mapping's bias before the long simulation.
_COLD_PASSES, _WARM_PASSES = 2, 1
# After it, pilots go on until one moves the targets by less than this many units of error, as an
# RMS, or until there have been this many.
_CONVERGED, _MOST_LATE_PASSES = 0.05, 3
# A pass is taken back only if its cost has risen by this many times what noise explains.
_NOISE_MARGIN = 4.0
# Where a simulated vol is below this share of the mapped one, the vol's variance has grown past
# what the mapping describes, and the polish would chase it.
_ADRIFT = 0.8
# A warm start's corrections still hold if it knows this share of the quotes, and if their ratios
# have changed since its long simulation by no more than this: as an RMS, and at worst.
_KNOWN_SHARE, _MAX_RMS_CHANGE, _MAX_CHANGE = 0.9, 0.003, 0.02
# The table of corrections is adjusted to the quotes whose relative standard error is under this.
_MAX_RELATIVE_ERROR = 0.01


class AdriftError(Exception):
    """The simulation is far below the mapping. The fit should restart with more mean reversion."""


class Polish:
    """The polish of one fit, which it changes in place.

    `reported` are the quotes of the fit report. `progress` is called with each batch's number of
    paths.
    """

    def __init__(
        self,
        fitting: Fitting,
        reported: Sequence[Target],
        threads: int,
        progress: Callable[[int], None],
    ) -> None:
        self._fitting, self._threads, self._progress = fitting, threads, progress
        model, known = fitting.methods.model, places_of(reported)
        self._reported = len(known)
        # Most targets are quotes. The others are interpolated, and are measured after them.
        ends = np.cumsum([len(target.vols) for target in fitting.targets])[:-1]
        rows, same = nearest(known, wanted := places_of(fitting.targets))
        same &= np.isclose(known[rows], wanted).all(axis=1) if len(known) else False
        others = [
            t for t, own in zip(fitting.targets, np.split(same, ends), strict=True) if not own.all()
        ]
        self._bias = MonteCarloBias(model, [*reported, *others], threads, progress)
        # Ratios run over all the measured quotes. These rows pick out the fitted ones.
        self._rows = nearest(self._bias.places, wanted)[0]
        self._ratios = np.ones(len(self._bias.places))
        self._safeguard = Safeguard()
        self.long_paths = _LONG_PATHS // (1 + (model.grid.size > _MANY_RATES))
        # The usual total, for progress reports. Short expiries add half as many paths again.
        self.paths = 3 * (self.long_paths + (_COLD_PASSES + 7) * PILOT_PATHS) // 2

    def start_from(self, corrections: Corrections) -> QuoteRatios | None:
        """Start from an earlier model's ratios, and return its table of them if it has one.

        A quote that the table lacks takes its ratio from the earlier model's corrections.
        """
        earlier = replace(self._fitting.model(), corrections=corrections)
        table, places = corrections.quotes, self._bias.places
        if table is None or not nearest(table.places, places)[1].all():
            self._ratios = corrected_ratios(earlier, self._bias.targets)
        table = table and moved_to(table, places, self._ratios)
        self._use(table.fitted if table else self._ratios)
        return table

    def quickly(
        self, corrections: Corrections, table: QuoteRatios
    ) -> tuple[Model, Measured] | None:
        """One pilot, and one refit by it. None if it shows that `corrections` no longer hold."""
        weights = self._fitting.weights**2
        known = weights * (table.pilots[self._rows] > 0.0)
        if known.sum() < _KNOWN_SHARE * weights.sum():
            return None
        table, changes = latest_table(table, self._bias.pilot(self._fitting.dynamics))
        if not self._ratios_hold(changes, table):
            return None
        self._use(table.fitted)
        self._fitting.solve(FINE)
        return self._finished(replace(corrections, quotes=table), changes)

    def fully(self, warm: bool, least_reversion: float) -> tuple[Model, Measured]:
        """The polished model, and an estimate of its simulated vols at the quotes.

        Raises `AdriftError` if an early pilot is far below the mapping while the vol's mean
        reversion is under `least_reversion`.
        """
        fitting, bias = self._fitting, self._bias
        # a) Remove most of the mapping's bias with pilots alone.
        for _ in range(_WARM_PASSES if warm else _COLD_PASSES):
            pilot = self._pilot(least_reversion)
            self._refit(np.where(np.isnan(pilot.usable), self._ratios, pilot.values), pilot, ROUGH)
        # b) Run a pilot and the long simulation on one model, which gives the pilot's error.
        # Measure the ratios' slopes too, for the Greeks, and refit.
        pilot = self._pilot(least_reversion)
        corrections, long = self._measure_long()
        table = bias.table(long, pilot, self._ratios)
        table = replace(table, slopes=bias.slopes(fitting.dynamics, pilot, fitting.lifted()))
        # Costs on the pilot's ratios alone do not compare with those from now on.
        self._safeguard.accept_next()
        self._refit(table.fitted, pilot, FINE)
        # c) Follow the ratios with corrected pilots, and refit, until they converge.
        for _ in range(_MOST_LATE_PASSES):
            before, pilot = self._ratios, bias.pilot(fitting.dynamics)
            latest, changes = latest_table(table, pilot)
            self._refit(latest.fitted, pilot, FINE)
            moves = (latest.fitted / before - 1.0)[self._rows] * fitting.vols * fitting.weights
            if converged := np.sqrt(np.mean(moves**2)) < _CONVERGED:
                break
        if not (converged and self._ratios_hold(changes, table)):
            # d) The model has moved too far for a pilot to follow, so measure the final one.
            corrections, long = self._measure_long()
            again = bias.table(long, bias.pilot(fitting.dynamics), self._ratios)
            table, changes = replace(again, slopes=table.slopes), np.ones_like(changes)
        table = replace(table, fitted=self._ratios)
        return self._finished(replace(corrections, quotes=table), changes)

    def _ratios_hold(self, changes: FloatArray, table: QuoteRatios) -> bool:
        """Whether the fitted quotes' ratios have changed little since the long simulation."""
        weights, moves = self._fitting.weights**2, (changes[self._rows] - 1.0) ** 2
        known = weights * (table.pilots[self._rows] > 0.0)
        worst = (moves * np.minimum(known / np.median(weights), 1.0)).max()
        return bool(moves @ known <= _MAX_RMS_CHANGE**2 * known.sum() and worst <= _MAX_CHANGE**2)

    def _pilot(self, least_reversion: float) -> Ratios:
        """Run a pilot, and give up if a ratio is under `_ADRIFT` by over two standard errors and
        more mean reversion is left to try."""
        dynamics = self._fitting.dynamics
        pilot = self._bias.pilot(dynamics)
        highest = (pilot.usable * (1.0 + 2.0 * pilot.errors))[self._rows]
        if (highest < _ADRIFT).any() and dynamics.vol_mean_reversion < least_reversion:
            raise AdriftError
        return pilot

    def _refit(self, ratios: FloatArray, pilot: Ratios, tolerance: float) -> None:
        """Refit with new `ratios`. If they show that the last pass did harm, take it back first."""
        fitting = self._fitting
        self._use(ratios)
        errors = (pilot.errors * pilot.usable)[self._rows] * fitting.vols * fitting.weights
        margin = _NOISE_MARGIN * float(np.nansum(errors**2))
        fitting.vector, ratios = self._safeguard.checked(
            fitting.cost(), fitting.vector, ratios, margin
        )
        self._use(ratios)
        fitting.solve(tolerance, self._safeguard.proximal_weight)

    def _use(self, ratios: FloatArray) -> None:
        self._ratios = ratios
        self._fitting.set_ratios(ratios[self._rows])

    def _measure_long(self) -> tuple[Corrections, Ratios]:
        """One long simulation: the tables that correct analytic prices, and the quotes' ratios."""
        model = self._fitting.model()
        swaptions = CorrectionGrid(model)
        cms = CmsCorrectionGrid(model, swaptions.expiries, self._fitting.methods.spreads.quoted)
        groups: tuple[Sequence[Target], ...] = self._bias.targets, swaptions.targets, cms.targets
        targets = [target for group in groups for target in group]
        measurer = Measurer(model, targets, self._threads, self._progress)
        measured = measurer.measure(model.dynamics, self.long_paths, stream=1)
        first, second, end = np.cumsum([sum(len(t.offsets) for t in group) for group in groups])
        # CMS formulas read the swaption corrections, so those come first.
        model = swaptions.corrected(model, measured.part(first, second))
        corrections = cms.corrected(model, measured.part(second, end)).corrections
        assert corrections is not None
        return corrections, self._bias.ratios(model.dynamics, measured.part(0, first))

    def _finished(self, corrections: Corrections, changes: FloatArray) -> tuple[Model, Measured]:
        """The model, and an estimate of its simulated vols at the quotes.

        Those are not simulated again. They are the mapped vols, times the long simulation's ratios,
        times the `changes` in those that pilots have seen since.
        """
        model, table = self._fitting.model(), corrections.quotes
        assert table is not None
        ratios = np.where(table.measured > 0.0, table.measured * changes, np.nan)
        vols = ratios * self._bias.formula.vols(model.dynamics)
        measured = Measured(vols, vols * table.errors, vols * np.nan).part(0, self._reported)
        # The report's swaptions come first, and so they do among the formula's options.
        count = int(np.argmax(np.append(table.places[: self._reported, 2], 1.0) > 0.0))
        precise = np.flatnonzero(table.errors[:count] < _MAX_RELATIVE_ERROR)
        points = self._bias.formula.points(model.dynamics)[:, precise]
        return replace(
            model, corrections=through_quotes(corrections, points, ratios[precise])
        ), measured
