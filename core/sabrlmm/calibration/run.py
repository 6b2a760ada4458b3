"""Calibration from end to end: fit, polish against the simulation, and report.

a) `problem` turns the market into targets and a starting point.
b) `methods` arranges those into stages, and `stage` fits each through the analytic mapping.
c) `polish` refits until the simulation meets the quotes. If it finds the simulation far below the
   mapping, all starts again with more mean reversion, unless the caller has fixed that.
d) `report` and `fit_notices` compare the model with every quote.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sabrlmm._blas import one_thread
from sabrlmm._kinds import if_given, of_kind
from sabrlmm.calibration.dates import choose_grid
from sabrlmm.calibration.feasibility import held_parameters, negative_forward_variance
from sabrlmm.calibration.fit_notices import fit_notices
from sabrlmm.calibration.fitting import FINE, OPENING, ROUGH, Fitting
from sabrlmm.calibration.measure import Measured
from sabrlmm.calibration.methods import Methods
from sabrlmm.calibration.polish import AdriftError, Polish
from sabrlmm.calibration.problem import set_up
from sabrlmm.calibration.report import Reporter
from sabrlmm.errors import Notice
from sabrlmm.market import Market
from sabrlmm.model import Calibration, Grid, Model
from sabrlmm.model.fit import PolishKind
from sabrlmm.model.model import LocalVol, with_origin
from sabrlmm.views.progress import Progress, reporting

# Part of a cached model's key. Raise it with any change that moves a fit.
CALIBRATOR_REVISION = 5

# The fit before the polish, in paths of about the same time: it weighs progress reports.
_FIT_WORK = 1 << 17
# A warm start's corrections belong to its knots, which may have rolled by this many years.
_ROLLED = 0.02
# More mean reversion bounds the vol's variance, where the polish has gone adrift.
_STEADYING_REVERSIONS = (0.25, 0.5)
_STEADIED = Notice(
    code="mean_reversion_held",
    detail="with vol_mean_reversion free, the simulation fell far short of the fitted formulas, so "
    "the fit holds it at the value in `calibration`; give one of your own to choose",
)

_DEFAULT = Calibration()


def calibrate(
    market: Market,
    grid: Grid | None = None,
    *,
    local_vol: LocalVol = "cev",
    shift: float | None = None,
    calibration: Calibration = _DEFAULT,
    warm_start: Model | None = None,
    progress: Progress = None,
    threads: int = 1,
) -> Model:
    """Fit the model to the market's swaption, cap and CMS spread quotes.

    Without `grid` or `shift`, each is chosen from the market. `warm_start` is an earlier model to
    start from; after a small move its polish is only checked, and `fit.polish` is "quick".
    `progress=True` shows a bar; a function in its place is told the share done, and may raise to
    stop the fit. The result is the same for any number of `threads`.
    """
    market, calibration = (
        of_kind(market, Market, "market"),
        of_kind(calibration, Calibration, "calibration"),
    )
    grid = if_given(grid, Grid, "grid") or choose_grid(market)
    warm_start = if_given(warm_start, Model, "warm_start")
    done = 0.0

    def advance(share: float) -> None:
        nonlocal done
        done = max(done, share)  # a second attempt starts again from nothing
        report(done)

    # Each attempt's mean reversion. An intraday refit goes on as its warm start ended.
    attempts = [calibration.vol_mean_reversion]
    if attempts == [None]:
        attempts += _STEADYING_REVERSIONS
        if warm_start is not None and _STEADIED.code in {w.code for w in warm_start.warnings}:
            attempts = [warm_start.parameters.vol_mean_reversion]
    # A threaded BLAS would make the last bits depend on the machine's core count.
    with one_thread(), reporting(progress, "calibrating") as report:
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
            with suppress(AdriftError):
                model = _Run(methods, warm_start, advance, threads).fit(following or 0.0)
                break
    if settings == calibration:
        return model
    return replace(model, warnings=(*model.warnings, _STEADIED))


class _Run:
    def __init__(
        self,
        methods: Methods,
        warm_start: Model | None,
        progress: Callable[[float], None],
        threads: int,
    ) -> None:
        self._settings, self._warm_start, self._progress = methods.settings, warm_start, progress
        self._fitting, self._reporter = Fitting(methods, self._tick), Reporter(methods)
        self._polish, self._fitted, self._paths = None, 0.0, 0
        if methods.settings.polish:
            self._polish = Polish(self._fitting, self._reporter.targets, threads, self._count)

    def fit(self, least_reversion: float) -> Model:
        """One attempt. Its polish may raise `AdriftError`, if the vol's mean reversion is under
        `least_reversion`."""
        fitting, settings, polish = self._fitting, self._settings, self._polish
        if self._warm_start is None or settings.method == "bootstrap":
            fitting.solve(OPENING, stages=fitting.methods.openings())
        kind: PolishKind = "none"
        if polish is None:
            fitting.solve(FINE)
            model, measured = fitting.model(), None
        else:
            kind, (model, measured) = self._polished(polish, least_reversion)
        infeasible = []
        if settings.method == "bootstrap":
            infeasible = negative_forward_variance(fitting.stages, fitting.vector)
        fit = self._reporter.report(model, measured, polish.long_paths if polish else 0, infeasible)
        held = held_parameters(fitting.stages, fitting.vector)
        notices = fit_notices(fit, settings, infeasible, held)
        self._progress(1.0)
        model = replace(model, fit=replace(fit, polish=kind), warnings=(*model.warnings, *notices))
        return with_origin(model)

    def _polished(
        self, polish: Polish, least_reversion: float
    ) -> tuple[PolishKind, tuple[Model, Measured]]:
        earlier = self._warm_start
        corrections = earlier and earlier.corrections
        table = corrections and polish.start_from(corrections)
        self._fitting.solve(ROUGH)
        self._fitted = 1.0
        alike = earlier is not None and _alike(earlier, self._fitting.model())
        if alike and corrections and table and (checked := polish.quickly(corrections, table)):
            return "quick", checked
        return "full", polish.fully(corrections is not None, least_reversion)

    def _tick(self) -> None:
        # The number of iterations is not known beforehand.
        self._fitted += 0.1 * (1.0 - self._fitted) / len(self._fitting.stages)
        self._count(0)

    def _count(self, paths: int) -> None:
        self._paths += paths
        work = _FIT_WORK + (self._polish.paths if self._polish else 0)
        self._progress(min((self._fitted * _FIT_WORK + self._paths) / work, 0.99))


def _alike(earlier: Model, model: Model) -> bool:
    """Whether one's corrections could serve the other."""
    old, new = (each.dynamics.knots.times for each in (earlier, model))
    return (
        (earlier.calibration, earlier.local_vol, earlier.shift)
        == (model.calibration, model.local_vol, model.shift)
        and len(old) == len(new)
        and bool(np.abs(old - new).max() < _ROLLED)
    )
