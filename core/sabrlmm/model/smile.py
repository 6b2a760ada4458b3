"""The model's analytic smile of a swap rate: the mapped SABR, with the polish's corrections.

    normal vol = SABR normal vol * correction(expiry, tenor, moneyness)
    moneyness  = (strike - forward) / (level * sqrt(expiry))

The SABR vol is from the exact formula for zero correlation (the paper's Appendix 1). A model with
no polish has no corrections.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.model.corrections import Corrections
from sabrlmm.sabr import UncorrelatedSabr, batch

# A spread has no shifted forward to scale its beta by. Any will do, as its smile is displaced.
SPREAD_SCALE = 0.05


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelSmile:
    sabr: UncorrelatedSabr
    tenor: float
    annuity: float
    corrections: Corrections | None

    @property
    def forward(self) -> float:
        return self.sabr.forward

    @property
    def expiry(self) -> float:
        return self.sabr.expiry

    def normal_vols(self, strikes: ArrayLike) -> FloatArray:
        offsets = np.atleast_1d(np.asarray(strikes, dtype=np.float64)) - self.forward
        return smile_vols([self], offsets, np.array([0, len(offsets)]))


def smile_vols(smiles: Sequence[ModelSmile], offsets: FloatArray, starts: IntArray) -> FloatArray:
    """Normal vols on many smiles of one model. Smile j owns `offsets[starts[j]:starts[j + 1]]`."""
    columns = [
        (s.forward + s.sabr.shift, s.expiry, s.sabr.level, s.sabr.beta, s.sabr.nu, s.tenor)
        for s in smiles
    ]
    shifted, expiry, level, beta, nu, tenor = np.array(columns).T.copy()
    displaced = smiles[0].sabr.local_vol == "displaced"
    vols = batch.normal_vols(shifted, expiry, level, beta, nu, offsets, starts, displaced=displaced)
    corrections = smiles[0].corrections
    if corrections is None:
        return vols
    owner = np.repeat(np.arange(len(smiles)), np.diff(starts))
    deviation = np.maximum(level * np.sqrt(expiry), 1e-300)[owner]
    return vols * corrections.swaption(expiry[owner], tenor[owner], offsets / deviation)
