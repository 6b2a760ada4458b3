"""The correction grid for CMS rates and spreads, and the tables that it makes.

The polish's long simulation measures two ratios of simulated to analytic values: of each CMS rate's
convexity (its mean less its forward), and of each spread's normal vols. With s and a the simulated
and analytic convexities, and e = `_SMALL_CONVEXITY`, the first is taken as

    (s a + e^2) / (a^2 + e^2)

which is s / a for a large convexity, and tends to 1 for one that is lost in the noise.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.correction_grid import measured_smiles
from sabrlmm.calibration.measure import Measured
from sabrlmm.calibration.targets import RateTarget
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.model_source import ModelSource
from sabrlmm.market import SwapSchedule
from sabrlmm.model import Model
from sabrlmm.model.bond_portfolios import SwapRate, swap_rate
from sabrlmm.model.corrections import CmsCorrections

_MONEYNESS = np.array([-4.5, -3.2, -2.1, -1.2, -0.5, 0.0, 0.5, 1.2, 2.1, 3.2, 4.5])
_TENORS = (1.0, 2.0, 5.0, 10.0, 20.0, 30.0)
# Beside those, this many of the tenors that the market's spread quotes name most often.
_QUOTED_TENORS = 3
# A convexity this small is mostly noise, and its ratio is drawn towards 1.
_SMALL_CONVEXITY = 2e-4


class CmsCorrectionGrid:
    """The CMS rates and spreads to measure, by expiry and tenor. Past the grid's end, each expiry
    repeats its longest swap.
    """

    def __init__(self, model: Model, expiries: FloatArray, quoted: Sequence[RateTarget]) -> None:
        named = Counter(tenor for each in quoted for tenor in each.tenors if tenor not in _TENORS)
        self._tenors = np.union1d(_TENORS, [each for each, _ in named.most_common(_QUOTED_TENORS)])
        self._expiries, self._market = expiries, model.market
        self._swap, self._rate = cache(self._make_swap), cache(self._make_rate)
        indices: dict[tuple[float, ...], int] = {}
        size = len(expiries), len(self._tenors)
        # Indices of targets: `[expiry, tenor]`, and `[expiry, long, short]` with -1 for none.
        self._rates, self._spreads = np.empty(size, dtype=int), np.full((*size, size[1]), -1)
        for row, expiry in enumerate(expiries.tolist()):
            tenors = np.minimum(self._tenors, model.grid.maturity - expiry).tolist()
            for i, long in enumerate(tenors):
                self._rates[row, i] = indices.setdefault((expiry, long), len(indices))
                for j, short in enumerate(tenors):
                    if short < 0.9 * long:
                        key = expiry, long, short
                        self._spreads[row, i, j] = indices.setdefault(key, len(indices))
        self.targets = [self._target(model, expiry, tenors) for expiry, *tenors in indices]

    def _make_swap(self, expiry: float, tenor: float) -> SwapSchedule:
        return self._market.swap_schedule(expiry, tenor)

    def _make_rate(self, expiry: float, tenor: float) -> SwapRate:
        return swap_rate(self._market, self._swap(expiry, tenor))

    def _target(self, model: Model, expiry: float, tenors: list[float]) -> RateTarget:
        offsets = np.zeros(1)
        if len(tenors) == 2:
            level = model.spread_smile(*(self._swap(expiry, tenor) for tenor in tenors)).level
            offsets = _MONEYNESS * level * np.sqrt(expiry)
        rates = tuple(self._rate(expiry, tenor) for tenor in tenors)
        return RateTarget.unquoted(rates, tuple(tenors), offsets, cms=True)

    def corrected(self, model: Model, measured: Measured) -> Model:
        """`model` has its swaption corrections. Each table is measured against those before it."""
        # a) Start from tables of ones, which are filled in place. The row for expiry 0 stays so.
        table = CmsCorrections(
            expiries=np.append(0.0, self._expiries),
            tenors=self._tenors,
            moneyness=_MONEYNESS,
            convexities=np.ones(np.add(self._rates.shape, (1, 0))),
            spreads=np.ones((*np.add(self._spreads.shape, (1, 0, 0)), len(_MONEYNESS))),
        )
        assert model.corrections is not None
        model = replace(model, corrections=replace(model.corrections, cms=table))
        starts = np.cumsum([0, *(len(target.offsets) for target in self.targets)])
        parts = [measured.part(*span) for span in pairwise(starts)]
        # b) The convexities.
        pricer = CmsPricer(ModelSource(model))
        convexities = {
            index: self._convexity(pricer, self.targets[index], parts[index])
            for index in np.unique(self._rates).tolist()
        }
        table.convexities[1:] = np.vectorize(convexities.get)(self._rates)

        # c) The spreads' smiles. A pair that was not measured takes the nearest that was.
        pricer = CmsPricer(ModelSource(model))
        smiles = {
            index: self._smile(pricer, self.targets[index], parts[index])
            for index in np.unique(self._spreads[self._spreads >= 0]).tolist()
        }
        for row, cells in enumerate(self._spreads, start=1):
            known = np.argwhere(cells >= 0)
            for cell in np.ndindex(cells.shape if len(known) else (0, 0)):
                nearest = known[np.abs(known - cell).sum(axis=1).argmin()]
                table.spreads[row][cell] = smiles[cells[tuple(nearest)]]
        return model

    def _swaps(self, target: RateTarget) -> tuple[SwapSchedule, ...]:
        return tuple(self._swap(target.expiry, tenor) for tenor in target.tenors)

    def _convexity(self, pricer: CmsPricer, target: RateTarget, measured: Measured) -> float:
        forward = target.rates[0].forward
        analytic = pricer.mean(self._swaps(target), target.expiry) - forward
        simulated = float(measured.forwards[0]) - forward
        return (simulated * analytic + _SMALL_CONVEXITY**2) / (analytic**2 + _SMALL_CONVEXITY**2)

    def _smile(self, pricer: CmsPricer, target: RateTarget, measured: Measured) -> FloatArray:
        analytic = pricer.copula_vols(self._swaps(target), target.expiry, target.offsets)
        return np.asarray(measured_smiles(_MONEYNESS, measured, analytic)[0])
