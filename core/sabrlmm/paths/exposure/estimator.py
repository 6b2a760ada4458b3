"""The regression that estimates, on one date, the value of a trade's flows that are still
uncertain.

    realised value / deflator  =  weights . basis(features) + noise

The basis is that of the exercise rule, in `exercise.basis`. The fit is on paths of its own.
"""

from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.paths.draws import Single
from sabrlmm.paths.exercise.basis import RegressionBasis, basis_values
from sabrlmm.paths.exercise.regression import fit_value

# With fewer paths than this the basis would follow their noise, so their mean stands for them.
_FEWEST_PATHS = 256
# An option that is worth nothing on a path still counts on its holder's side.
_HAIR = 1e-12
_NONE = np.zeros(0, np.float32)


class Estimator(NamedTuple):
    """One date's fitted regression.

    Estimates stay within `bounds`, the least and the most that any path went on to realise.
    """

    basis: RegressionBasis
    weights: Single
    bounds: Single

    @classmethod
    def fit(
        cls, features: Single, deflator: FloatArray, realised: FloatArray, hedged: FloatArray
    ) -> "Estimator":
        """Fit to `hedged`, which has the mean of `realised` and less noise. Both are deflated."""
        no_basis = RegressionBasis(*[_NONE] * len(RegressionBasis._fields))
        if not len(deflator):
            return cls(no_basis, _NONE, np.zeros(2, np.float32))
        if len(deflator) < _FEWEST_PATHS:
            return cls(no_basis, _NONE, np.full(2, hedged.sum() / deflator.sum(), np.float32))
        least, most = (realised / deflator).min(), (realised / deflator).max()
        bounds = np.array([least or _HAIR * (most > 0), most or -_HAIR * (least < 0)], np.float32)
        return cls(*fit_value(features, deflator, hedged / deflator), bounds)

    def estimate(self, features: Single) -> Single:
        """The value on each path, in that day's money: it is not deflated."""
        if not len(self.weights):
            return self.bounds[:1]
        return np.asarray(np.clip(self.weights @ basis_values(self.basis, features), *self.bounds))
