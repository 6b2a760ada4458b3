"""Calibration from end to end: fit, polish against the simulation, and report."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.cms_lattice import CmsLattice
from sabrlmm.calibration.dates import choose_grid
from sabrlmm.calibration.entries import Layout
from sabrlmm.calibration.feasibility import held_parameters, negative_forward_variance
from sabrlmm.calibration.fit_notices import fit_notices
from sabrlmm.calibration.lattice import Lattice, corrected_ratios
from sabrlmm.calibration.measure import Measured, measure
from sabrlmm.calibration.methods import Methods
from sabrlmm.calibration.problem import set_up
from sabrlmm.calibration.report import Reporter
from sabrlmm.calibration.stage import Stage
from sabrlmm.calibration.targets import Target
from sabrlmm.errors import Notice
from sabrlmm.market import Market
from sabrlmm.model import Calibration, Grid, Model
from sabrlmm.model.model import LocalVol
from sabrlmm.model.parameters import parameters_of

# Part of a cached model's key. Raise it with any change that moves a fit.
CALIBRATOR_REVISION = 2

# Paths for each pass of the polish, and last for the check that makes the report and the table of
# corrections. Early passes remove the mapping's bias; the last one sets the noise that is left.
_PASSES: tuple[int, ...] = (1 << 15, 1 << 16, 1 << 17, 1 << 19, 1 << 19)
_WARM_PASSES = 3
# Grids of more rates than this use half the paths, and a fit takes about as long.
_MANY_RATES = 64
# A simulated vol whose relative standard error is above this corrects nothing.
_NOISE = 0.03
# A pass is worse than the last if its cost is this many times as high, beyond this many times what
# noise explains. The mapping has then misled the fit, and later steps are kept short.
_WORSE, _NOISE_MARGIN, _CAUTION = 1.1, 4.0, 1000.0
# The share of a fit's cost that a step must gain: for an opening, and for the fit itself.
_ROUGH, _FINE = 1e-2, 1e-4
# The fit before the polish, in paths of about the same time: it weighs progress reports.
_FIT_WORK = 1 << 18

# Where a simulated vol is below this share of the mapped one, the vol's variance has grown past
# what the mapping describes, and the polish would chase it. More mean reversion bounds it.
_ADRIFT = 0.85
_STEADYING_REVERSIONS = (0.25, 0.5)
_STEADIED = Notice(
    code="mean_reversion_held",
    detail="with vol_mean_reversion free, the simulation fell far short of the fitted formulas, so "
    "the fit holds it at the value in `calibration`; give one of your own to choose",
)

_DEFAULT = Calibration()


class _AdriftError(Exception):
    """The fit should start again, with more mean reversion."""


def calibrate(
    market: Market,
    grid: Grid | None = None,
    *,
    local_vol: LocalVol = "cev",
    shift: float | None = None,
    calibration: Calibration = _DEFAULT,
    warm_start: Model | None = None,
    progress: Callable[[float], None] | None = None,
    threads: int = 1,
) -> Model:
    """Fit the model to the market's swaption, cap and CMS spread quotes.

    Without `grid` or `shift`, each is chosen from the market. `warm_start` is an earlier model to
    start from, for a quicker refit. `progress` is told the share done, and may raise to stop the
    fit. The result is the same for any number of `threads`.
    """
    grid = grid or choose_grid(market)
    done = 0.0

    def advance(share: float) -> None:
        nonlocal done
        done = max(done, share)  # a second attempt starts again from nothing
        if progress is not None:
            progress(done)

    # Each attempt's mean reversion. An intraday refit goes on as its warm start ended.
    attempts = [calibration.vol_mean_reversion]
    if attempts == [None]:
        attempts += _STEADYING_REVERSIONS
        if warm_start is not None and _STEADIED.code in {w.code for w in warm_start.warnings}:
            attempts = [warm_start.parameters.vol_mean_reversion]
    # A threaded BLAS would make the last bits depend on the machine's core count.
    with threadpool_limits(1, "blas"):
        for kappa, following in pairwise([*attempts, None]):
            settings = replace(calibration, vol_mean_reversion=kappa)
            methods = set_up(
                market,
                grid,
                local_vol=local_vol,
                shift=shift,
                settings=settings,
                warm_start=warm_start,
            )
            with suppress(_AdriftError):
                model = _Run(methods, warm_start, advance, threads).fit(following or 0.0)
                break
    if settings == calibration:
        return model
    return replace(model, warnings=(*model.warnings, _STEADIED))


def rehearse(model: Model) -> None:
    """Run the polish's kernels on a few paths, so that they are compiled before they are needed."""
    cms = CmsLattice(model, model.grid.times[1:2], ())
    measure(model, cms.targets, paths=1, stream=0, threads=1, progress=lambda _: None)


class _Run:
    def __init__(
        self,
        methods: Methods,
        warm_start: Model | None,
        progress: Callable[[float], None],
        threads: int,
    ) -> None:
        self._methods, self._progress, self._threads = methods, progress, threads
        self._warm = warm_start is not None
        start = methods.model
        self._layout = Layout(methods.start.knots)
        self._entries = self._layout.pack(methods.start)
        self._stages = methods.stages()
        self._targets = [target for stage in self._stages for target in stage.targets]
        passes = _PASSES if methods.settings.polish else ()
        if passes and warm_start is not None and warm_start.corrections is not None:
            earlier = replace(self._model(), corrections=warm_start.corrections)
            self._set_ratios(corrected_ratios(earlier, self._targets))
            passes = passes[-_WARM_PASSES:]
        self._passes = [paths // (1 + (start.grid.size > _MANY_RATES)) for paths in passes]
        self._work, self._done = _FIT_WORK + sum(self._passes), 0.0

    def fit(self, fallback: float) -> Model:
        """It gives up if it goes adrift with less mean reversion than `fallback`."""
        settings = self._methods.settings
        if not self._warm or settings.method == "bootstrap":
            self._solve(self._methods.openings(), _ROUGH)
        self._solve(self._stages, _FINE)
        self._done = _FIT_WORK
        self._polish(self._passes[:-1], fallback)

        reporter, model, checked = Reporter(self._methods), self._model(), None
        if self._passes:
            model, checked = self._check(model, reporter.targets)
        infeasible = []
        if settings.method == "bootstrap":
            infeasible = negative_forward_variance(self._stages, self._entries)
        fit = reporter.report(model, checked, sum(self._passes[-1:]), infeasible)
        notices = fit_notices(
            fit, settings, infeasible, held_parameters(self._stages, self._entries)
        )
        self._progress(1.0)
        return replace(model, fit=fit, warnings=(*model.warnings, *notices))

    def _polish(self, passes: Sequence[int], fallback: float) -> None:
        """Measure, move the targets, and refit. A pass that made things worse is taken back."""
        best, caution = (np.inf, self._entries, np.empty(0)), 0.0
        for paths in passes:
            # One stream for every pass: each adds paths to the last, and its noise settles.
            vols, errors, _ = self._measure(self._targets, paths, stream=0)
            dynamics = self._layout.unpack(self._entries)
            analytic = np.concatenate([stage.formula.vols(dynamics) for stage in self._stages])
            usable = (errors < _NOISE * vols) & (analytic > 0.0)
            ratios = vols / np.where(usable, analytic, np.nan)
            adrift = usable & (vols + 2.0 * errors < _ADRIFT * analytic)
            if adrift.any() and dynamics.vol_mean_reversion < fallback:
                raise _AdriftError
            self._set_ratios(ratios)
            cost = sum(stage.cost(self._entries) for stage in self._stages)
            if cost < best[0]:
                weights = np.concatenate([stage.weights for stage in self._stages])
                noise = float(np.sum((weights * errors)[usable] ** 2))
                best = _WORSE * cost + _NOISE_MARGIN * noise, self._entries, ratios
            else:
                _, self._entries, ratios = best
                self._set_ratios(ratios)
                caution = max(10.0 * caution, _CAUTION)
            self._solve(self._stages, _FINE, caution)

    def _check(self, model: Model, quoted: list[Target]) -> tuple[Model, Measured]:
        """Simulate on fresh draws: the quotes for the report, and lattices for the corrections."""
        lattice = Lattice(model)
        cms = CmsLattice(model, lattice.expiries, self._methods.spreads.quoted)
        groups: tuple[Sequence[Target], ...] = quoted, lattice.targets, cms.targets
        targets = [target for group in groups for target in group]
        measured = self._measure(targets, self._passes[-1], stream=1)
        first, second, end = np.cumsum([sum(len(t.offsets) for t in group) for group in groups])
        model = lattice.corrected(model, measured.part(first, second))
        return cms.corrected(model, measured.part(second, end)), measured.part(0, first)

    def _model(self) -> Model:
        start, dynamics = self._methods.model, self._layout.unpack(self._entries)
        # A decay that is not fitted stays as given, and not its round trip through a logarithm.
        decay = None if self._methods.fitted_spreads else start.parameters.correlation_decay
        return replace(start, parameters=parameters_of(dynamics, decay))

    def _solve(self, stages: Sequence[Stage], tolerance: float, caution: float = 0.0) -> None:
        for stage in stages:
            self._entries = stage.solve(self._entries, tolerance, self._tick, caution)

    def _tick(self) -> None:
        if self._done < _FIT_WORK:  # the number of iterations is not known beforehand
            self._done += 0.05 * (_FIT_WORK - self._done) / len(self._stages)
        self._progress(min(self._done / self._work, 0.99))

    def _measure(self, targets: Sequence[Target], paths: int, stream: int) -> Measured:
        before = self._done

        def progress(share: float) -> None:
            self._done = before + share * paths
            self._tick()

        return measure(
            self._model(),
            targets,
            paths=paths,
            stream=stream,
            threads=self._threads,
            progress=progress,
        )

    def _set_ratios(self, ratios: FloatArray) -> None:
        """A NaN keeps the ratio that was there."""
        ends = np.cumsum([len(stage.ratios) for stage in self._stages])
        for stage, part in zip(self._stages, np.split(ratios, ends[:-1]), strict=True):
            stage.ratios = np.where(np.isnan(part), stage.ratios, part)
