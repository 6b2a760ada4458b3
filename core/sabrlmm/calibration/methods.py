"""The three calibration methods, each as a list of stages to solve in order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sabrlmm._arrays import IntArray
from sabrlmm.calibration import basis
from sabrlmm.calibration.basis import Basis, Block, Prior
from sabrlmm.calibration.entries import SKEW, VOL, VOL_OF_VOL, Layout
from sabrlmm.calibration.stage import Stage
from sabrlmm.calibration.targets import Quotes, Target
from sabrlmm.market.cube_conversion import DEFAULT_BETA, DEFAULT_NU
from sabrlmm.model import Calibration, Model

# With no spread quote. It makes the 10y and 2y swap rates about 90% correlated.
DEFAULT_DECAY = 0.05

_SKEW = Prior(
    low=-4.0, high=2.0, centre=DEFAULT_BETA, level=0.02, slope=0.35, bend=0.35, name="skew"
)
# Left free, late periods trade g for nu until all their variance lies in paths too rare for the
# mapping to describe, and the polish then drifts. Hence the costs on its level and its scatter.
_VOL_OF_VOL = Prior(
    low=0.01,
    high=2.0,
    centre=DEFAULT_NU,
    level=2.0,
    slope=2.0,
    bend=2.0,
    name="vol_of_vol",
    across=6.0,
    scatter=3.0,
)
_DECAY = Prior(
    low=-7.0,
    high=1.0,
    centre=np.log(DEFAULT_DECAY),
    level=0.02,
    slope=0.5,
    bend=2.0,
    name="correlation_decay",
    logarithmic=True,
)
_KAPPA = Prior(
    low=0.0, high=2.0, centre=0.0, level=2.0, slope=0.0, bend=0.0, name="vol_mean_reversion"
)
# For log g; the bounds and the centre follow the market.
_VOL = Prior(
    low=0.0, high=0.0, centre=0.0, level=0.05, slope=2.0, bend=3.0, name="vol", logarithmic=True
)
# g stays between these multiples of the lowest and the highest ATM vol, and under 1,500 bp.
_VOL_RANGE, _HIGHEST_VOL = (0.05, 4.0), 0.15
# The log of the factor by period that the co-terminal method's second step puts on each rate's g.
_VOL_FACTOR = _VOL._replace(low=-1.2, high=1.2, level=0.5, name="the factor by period on vol")
# The paper's methods have as many unknowns as targets, and only need steadying.
_STEADYING = 0.1
# A bootstrap row fits every tenor up to this many periods, and then about as many again.
_EVERY_TENOR = 15


@dataclass(frozen=True, kw_only=True, eq=False)
class Methods:
    """`model` gives the curves, the grid and the settings; its parameters are not used."""

    model: Model
    settings: Calibration
    quotes: Quotes
    spreads: list[Target]
    # The ATM vols that set the scale of errors and the bounds on g: lowest, typical, highest.
    vol_scale: tuple[float, float, float]

    def stages(self) -> list[Stage]:
        if self.settings.method == "global":
            return [self.whole_cube()]
        if self.settings.method == "coterminal":
            return [self.coterminal(atm_matrix=self.settings.atm_matrix)]
        return [self.bootstrap_row(period) for period in range(self.model.grid.size - 1)]

    def openings(self) -> list[Stage]:
        """Stages solved once, to start from. The bootstrap keeps their decay and kappa."""
        if self.settings.method == "bootstrap":
            return [self.whole_cube()]
        if self.settings.method == "coterminal" and self.settings.atm_matrix:
            return [self.coterminal(atm_matrix=False)]
        return []

    def whole_cube(self) -> Stage:
        grid = self.model.grid
        targets = [self.quotes.quoted(node) for node in self.quotes.nodes()]
        targets = [target for target in targets if len(target.offsets)]
        # Where the grid holds no quote, or none of the cube's smiles, the cube is interpolated.
        if not targets or (self.quotes.has_smile and not _has_smile(targets)):
            targets += self._coterminals
        blocks = [basis.surface(grid, kind, prior) for kind, prior in self._priors(targets).items()]
        return self._stage(targets + self.fitted_spreads, blocks + self._shared(targets))

    def coterminal(self, *, atm_matrix: bool) -> Stage:
        grid, targets = self.model.grid, self._coterminals
        rates = np.arange(1, grid.size)
        blocks = [
            basis.by_rate(grid, kind, _steadied(prior), rates)
            for kind, prior in self._priors(targets).items()
        ]
        blocks += self._shared(targets)
        shorter = [
            self.quotes.quoted(node, atm_only=True)
            for node in self.quotes.nodes()
            if atm_matrix and node.expiry + node.tenor < grid.times[-2:].mean()
        ]
        shorter = [target for target in shorter if len(target.offsets)]
        if shorter:
            blocks.append(basis.surface(grid, VOL, _VOL_FACTOR))
        return self._stage(targets + shorter + self.fitted_spreads, blocks)

    def bootstrap_row(self, period: int) -> Stage:
        """The period's parameters, from the swaptions that expire at its end."""
        grid = self.model.grid
        rates = period + _lengths(grid.size - period - 1)
        targets = [self.quotes.between(period + 1, rate + 1) for rate in rates]
        blocks = [
            basis.by_rate(grid, kind, _steadied(prior), rates, period)
            for kind, prior in self._priors(targets).items()
        ]
        return self._stage(targets, blocks, period)

    @property
    def fitted_spreads(self) -> list[Target]:
        """With the decay given, spreads could be matched only at their swaptions' expense."""
        return self.spreads if self.settings.correlation_decay is None else []

    @cached_property
    def vol_prior(self) -> Prior:
        lowest, typical, highest = self.vol_scale
        bounds = _VOL_RANGE[0] * lowest, min(_VOL_RANGE[1] * highest, _HIGHEST_VOL), typical
        low, high, centre = np.log(bounds)
        return _VOL._replace(low=low, high=high, centre=centre)

    @cached_property
    def _coterminals(self) -> list[Target]:
        size = self.model.grid.size
        return [self.quotes.between(first, size) for first in range(1, size)]

    def _priors(self, targets: list[Target]) -> dict[int, Prior]:
        """ATM quotes say nothing of beta and nu, which then keep their starting values."""
        smile = {SKEW: _SKEW, VOL_OF_VOL: _VOL_OF_VOL} if _has_smile(targets) else {}
        return {VOL: self.vol_prior, **smile}

    def _shared(self, targets: list[Target]) -> list[Block]:
        grid, blocks = self.model.grid, []
        if self.fitted_spreads:
            last = max(target.expiry for target in self.spreads)
            blocks.append(basis.decay_by_period(grid, last, _DECAY))
        if (
            self.settings.vol_mean_reversion is None
            and self.quotes.has_smile
            and _has_smile(targets)
        ):
            blocks.append(basis.mean_reversion(grid, _KAPPA))
        return blocks

    def _stage(self, targets: list[Target], blocks: list[Block], first_period: int = 0) -> Stage:
        unknowns = Basis(layout=Layout(self.model.grid.size), blocks=blocks)
        return Stage(self.model, targets, unknowns, 0.01 * self.vol_scale[1], first_period)


def _has_smile(targets: list[Target]) -> bool:
    return any(len(target.offsets) > 1 for target in targets)


def _steadied(prior: Prior) -> Prior:
    return prior._replace(slope=_STEADYING * prior.slope, bend=_STEADYING * prior.bend)


def _lengths(longest: int) -> IntArray:
    if longest <= 2 * _EVERY_TENOR:
        return np.arange(1, longest + 1)
    sparse = np.geomspace(_EVERY_TENOR, longest, _EVERY_TENOR).round().astype(np.int64)
    return np.union1d(np.arange(1, _EVERY_TENOR), sparse)
