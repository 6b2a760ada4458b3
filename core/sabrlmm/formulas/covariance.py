"""The covariance of the model's forward rates up to an expiry, with local vol frozen at today's.

    covariance_ij = integral from 0 to the expiry of g_i g_j rho_ij E[a_i a_j] dt

g is a rate's normal vol, rho the correlation, and a the stochastic factor on the vol, whose mean is
1. That factor is lognormal, so E[a_i a_j] = exp(C_ij), where the covariance C of the log vols
follows

    dC_ij / dt = nu_i nu_j - 2 kappa C_ij,    C_ij(0) = 0

nu is the vol of vol and kappa its mean reversion. With kappa at 0, this is the integral in the
paper's equation (53). See docs/model.md, "CMS and spread options".
"""

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.model import Model

# Gauss-Legendre points on [0, 1], for the growth of the vol's variance within an interval.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


def covariance(model: Model, expiry: float, rates: slice, *, stochastic_vol: bool) -> FloatArray:
    """The matrix for a slice of the rates. Without `stochastic_vol`, E[a_i a_j] is taken as 1."""
    dynamics, times = model.dynamics, model.dynamics.knots.times
    # Correlation is exp(-distance), on a line where each rate lies decay * gap past the last.
    coordinates = np.cumsum(dynamics.correlation_decay * model.grid.gaps, axis=1)[:, rates]
    durations = np.diff(np.append(times[:-1][times[:-1] < expiry], expiry))
    speed = 2 * dynamics.vol_mean_reversion
    total, log_vol_covariance = np.zeros((2, coordinates.shape[1], coordinates.shape[1]))
    for interval, duration in enumerate(durations):
        # a) The parameters, which are constant over the interval, and the log of rho.
        vol, nu = dynamics.vol[interval, rates], dynamics.vol_of_vol[interval, rates]
        exponent = -np.abs(np.subtract.outer(coordinates[interval], coordinates[interval]))
        if not stochastic_vol:
            total += duration * np.outer(vol, vol) * np.exp(exponent)
            continue
        # b) C in closed form, at each quadrature point and at the interval's end.
        ages = duration * np.append(_NODES, 1.0)[:, None, None]
        gain = -np.expm1(-speed * ages) / speed if speed > 0 else ages
        at_ages = np.exp(-speed * ages) * log_vol_covariance + gain * np.outer(nu, nu)
        # c) The interval's mean of rho exp(C).
        mean = np.tensordot(_WEIGHTS, np.exp(exponent + at_ages[:-1]), 1)
        total += duration * np.outer(vol, vol) * mean
        log_vol_covariance = at_ages[-1]
    return total
