"""The three calibration methods, each as a list of least-squares stages to solve in order.

- global: one stage fits smooth surfaces of log g, beta and nu to all the quotes at once.
- coterminal: g, beta and nu are constant in time for each rate, and are fitted to the smiles of the
  swaps that end at the grid's last date. With `atm_matrix`, a surface of factors on g brings in the
  other ATM quotes.
- bootstrap: after a global fit, one stage for each expiry on the grid refits the interval before it
  to that expiry's smiles.

The last two are the paper's. The global and co-terminal stages also fit the correlation decay and
the vol's mean reversion, where quotes decide them and the settings do not. The constants below are
the bounds and penalty weights of each kind of parameter; `basis.Prior` says what each one measures.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sabrlmm._arrays import IntArray
from sabrlmm.calibration import basis
from sabrlmm.calibration.basis import ParameterBasis, ParameterBlock, Prior
from sabrlmm.calibration.parameter_vector import DECAY, SKEW, VOL, VOL_OF_VOL, Layout
from sabrlmm.calibration.quotes import Quotes
from sabrlmm.calibration.spreads import Spreads
from sabrlmm.calibration.stage import Stage
from sabrlmm.calibration.targets import RateTarget, Target
from sabrlmm.market.cube import CubeNode
from sabrlmm.market.cube_conversion import DEFAULT_BETA, DEFAULT_NU
from sabrlmm.model import Calibration, Model
from sabrlmm.model.dynamics import Dynamics

# With no spread quote. It makes the 10y and 2y swap rates about 90% correlated.
DEFAULT_DECAY = 0.05

# The weights were chosen so that nodes left out of real cubes are predicted best.
# Smiles of a few months are steep, and in so short a time a beta above 2 does no harm.
_SKEW = Prior(
    low=-12.0,
    high=2.0,
    centre=DEFAULT_BETA,
    level=0.02,
    slope=0.15,
    bend=0.18,
    name="skew",
    late_factor=4.0,
    cross_derivative=0.07,
    accrual_jump=0.2,
    early_bound_increase=4.0,
)
# Left free, late periods trade g for nu until all their variance lies in paths too rare for the
# mapping to describe, and the polish then diverges. Hence the weights on `level` and
# `distance_from_mean`. The mapping also gives a swap its rates' mean nu, which misleads a fit where
# they differ much. Hence the factors from rate to rate.
_VOL_OF_VOL = Prior(
    low=0.01,
    high=2.0,
    centre=DEFAULT_NU,
    level=1.3,
    slope=0.7,
    bend=0.3,
    name="vol_of_vol",
    cross_rate_slope_factor=2.0,
    cross_rate_factor=8.0,
    far_cross_rate_factor=2.4,
    distance_from_mean=3.0,
    late_factor=4.0,
    cross_derivative=0.2,
    accrual_jump=3.0,
    early_bound_increase=2.0,
)
_DECAY = Prior(
    low=-7.0,
    high=1.6,
    centre=np.log(DEFAULT_DECAY),
    level=0.2,
    slope=0.9,
    bend=0.35,
    name="correlation_decay",
    logarithmic=True,
    late_factor=4.0,
    fixing_knots=(0, 1, 2, 3, 5, 7, 10, 14, 20, 30, 50),
)
# Without some mean reversion, the vol's tail grows without limit over a long trade's life.
_KAPPA = Prior(
    low=0.1, high=2.0, centre=0.1, level=2.0, slope=0.0, bend=0.0, name="vol_mean_reversion"
)
# For log g; the bounds and the centre follow the market. Curvature is cheap, so that one quote can
# move alone and keep its own vega. The weight on `distance_from_mean` stops that from growing into
# swings.
_VOL = Prior(
    low=0.0,
    high=0.0,
    centre=0.0,
    level=0.05,
    slope=1.2,
    bend=0.9,
    name="vol",
    logarithmic=True,
    distance_from_mean=1.0,
    late_factor=1.4,
    cross_derivative=0.35,
    accrual_jump=1.5,
)
# g stays between these multiples of the lowest and the highest ATM vol, and under 1,500 bp.
_VOL_RANGE, _HIGHEST_VOL = (0.05, 4.0), 0.15
# The log of the factor by period that the co-terminal method's second step puts on each rate's g.
_VOL_FACTOR = Prior(
    low=-1.2,
    high=1.2,
    centre=0.0,
    level=0.5,
    slope=1.0,
    bend=2.5,
    name="the factor by period on vol",
    logarithmic=True,
    cross_derivative=1.0,
    accrual_jump=3.0,
)
# The paper's methods have as many unknowns as targets, and need only light smoothing. These weights
# replace the priors' own: the outer keys are priors' names, and the inner ones fields of `Prior`.
_LIGHT_SMOOTHING: dict[str, dict[str, Any]] = {
    "vol": {"slope": 0.1, "bend": 0.25},
    "skew": {"slope": 0.015, "bend": 0.018},
    "vol_of_vol": {"level": 2.0, "slope": 0.11, "bend": 0.05},
}
# A bootstrap row fits every tenor up to this many periods, and then about as many again.
_EVERY_TENOR = 15


@dataclass(frozen=True, kw_only=True, eq=False)
class Methods:
    """`model` gives the curves, the grid and the settings, and `start` is where a fit begins."""

    model: Model
    start: Dynamics
    settings: Calibration
    quotes: Quotes
    spreads: Spreads
    # The ATM vols that set the scale of errors and the bounds on g: lowest, typical, highest.
    vol_scale: tuple[float, float, float]

    def stages(self) -> list[Stage]:
        if self.settings.method == "global":
            return [self.whole_cube()]
        if self.settings.method == "coterminal":
            return [self.coterminal(atm_matrix=self.settings.atm_matrix)]
        return [self.bootstrap_row(period) for period in range(self.model.grid.size - 1)]

    def openings(self) -> list[Stage]:
        """Stages solved once, to start from. The bootstrap keeps all that its rows do not fit."""
        if self.settings.method == "bootstrap":
            return [self.whole_cube()]
        if self.settings.method == "coterminal" and self.settings.atm_matrix:
            return [self.coterminal(atm_matrix=False)]
        return []

    def whole_cube(self) -> Stage:
        """The global method's stage: surfaces, fitted to swaptions, caps and spreads together."""
        quotes = self.quotes
        swaptions = [*map(quotes.quoted, quotes.nodes), *quotes.holes()]
        swaptions = [target for target in swaptions if len(target.vols)]
        # Where the grid holds no quote, or none of the cube's smiles, the cube is interpolated.
        if not swaptions or (quotes.has_smile and not _has_smile(swaptions)):
            swaptions += self._coterminals
        caps = [quotes.cap(node, self.settings.cap_weight) for node in quotes.caps]
        targets: list[Target] = [*swaptions, *(cap for cap in caps if len(cap.vols))]
        priors = self._priors(targets)
        blocks = [basis.surface(quotes.knots, kind, prior) for kind, prior in priors.items()]
        return self._stage([*targets, *self.fitted_spreads], blocks + self._shared(targets))

    def coterminal(self, *, atm_matrix: bool) -> Stage:
        """The co-terminal stage. With `atm_matrix` it fits the other nodes' ATM quotes too."""
        grid, knots, targets = self.model.grid, self.quotes.knots, self._coterminals
        rates = np.arange(1, grid.size)
        blocks = [
            basis.by_rate(knots, kind, _lightly_smoothed(prior), rates)
            for kind, prior in self._priors(targets).items()
        ]
        blocks += self._shared(targets)
        shorter = [
            self.quotes.quoted(node, atm_only=True)
            for node in self.quotes.nodes
            if atm_matrix and not self._is_coterminal(node)
        ]
        shorter = [target for target in shorter if len(target.offsets)]
        if shorter:
            blocks.append(basis.surface(knots, VOL, _VOL_FACTOR))
        return self._stage(targets + shorter + self.fitted_spreads, blocks)

    def bootstrap_row(self, period: int) -> Stage:
        """The parameters of the period's last interval, from the swaptions that expire with it."""
        knots = self.quotes.knots
        interval = int(np.searchsorted(knots.periods, period, side="right")) - 1
        rates = period + _lengths(knots.grid.size - period - 1)
        targets = [self.quotes.between(period + 1, rate + 1) for rate in rates]
        blocks = [
            basis.by_rate(knots, kind, _lightly_smoothed(prior), rates, interval)
            for kind, prior in self._priors(targets).items()
        ]
        return self._stage(targets, blocks, interval)

    @property
    def fitted_spreads(self) -> list[RateTarget]:
        """With the decay given, spreads could be matched only at their swaptions' expense."""
        given = self.settings.correlation_decay is not None
        return [] if given else self.spreads.quoted + self.spreads.held

    @property
    def fits_caps(self) -> bool:
        return self.settings.method != "coterminal" and self.settings.cap_weight > 0.0

    def _is_coterminal(self, node: CubeNode) -> bool:
        last_period = self.model.grid.times[-2:]
        return self.quotes.on_grid(node) and node.expiry + node.tenor > last_period.mean()

    @cached_property
    def vol_prior(self) -> Prior:
        lowest, typical, highest = self.vol_scale
        bounds = _VOL_RANGE[0] * lowest, min(_VOL_RANGE[1] * highest, _HIGHEST_VOL), typical
        low, high, centre = np.log(bounds)
        return _VOL._replace(low=low, high=high, centre=centre)

    @cached_property
    def _coterminals(self) -> list[RateTarget]:
        size = self.model.grid.size
        return [self.quotes.between(first, size) for first in range(1, size)]

    def _priors(self, targets: Sequence[Target]) -> dict[int, Prior]:
        """ATM quotes say nothing of beta and nu, which then keep their starting values."""
        smile = {SKEW: _SKEW, VOL_OF_VOL: _VOL_OF_VOL} if _has_smile(targets) else {}
        return {VOL: self.vol_prior, **smile}

    def _shared(self, targets: Sequence[Target]) -> list[ParameterBlock]:
        """The blocks for the correlation decay and the mean reversion, if they are to be fitted."""
        knots = self.quotes.knots
        blocks = [basis.surface(knots, DECAY, _DECAY)] if self.fitted_spreads else []
        if (
            self.settings.vol_mean_reversion is None
            and self.quotes.has_smile
            and _has_smile(targets)
        ):
            blocks.append(basis.mean_reversion(knots, _KAPPA))
        return blocks

    def _stage(
        self, targets: Sequence[Target], blocks: list[ParameterBlock], first_interval: int = 0
    ) -> Stage:
        unknowns = ParameterBasis(layout=Layout.of(self.start), blocks=blocks)
        return Stage(self.model, targets, unknowns, 0.01 * self.vol_scale[1], first_interval)


def _has_smile(targets: Sequence[Target]) -> bool:
    return any(len(target.offsets) > 1 for target in targets)


def _lightly_smoothed(prior: Prior) -> Prior:
    return prior._replace(**_LIGHT_SMOOTHING[prior.name])


def _lengths(longest: int) -> IntArray:
    """The swap lengths, in periods, that a bootstrap row fits."""
    if longest <= 2 * _EVERY_TENOR:
        return np.arange(1, longest + 1)
    sparse = np.geomspace(_EVERY_TENOR, longest, _EVERY_TENOR).round().astype(np.int64)
    return np.union1d(np.arange(1, _EVERY_TENOR), sparse)
