"""The two ways to price a CMS spread: with smile, and by the paper's ATM formula (53)."""

from collections.abc import Sequence

import numpy as np

from sabrlmm.formulas.copula import SpreadDistribution, join, log_vol_spread, stretched_to
from sabrlmm.formulas.covariance import covariance
from sabrlmm.formulas.replication import CmsDistribution
from sabrlmm.market import SwapSchedule
from sabrlmm.model import Model
from sabrlmm.model.bond_portfolios import swap_rate
from sabrlmm.model.loadings import Loadings
from sabrlmm.sabr import UncorrelatedSabr

# Rolled dates make a tenor a few days longer than its name.
_SAME_TENOR = 0.05


def smile_distributions(
    model: Model,
    swaps: Sequence[SwapSchedule],
    distributions: Sequence[CmsDistribution],
    tails: Sequence[float],
) -> list[SpreadDistribution]:
    """The spread's distribution under each tail rule, the first of which is the one that prices.

    The copula's correlation and vol of vol are those of the mapped rates and their spread. For a
    pair whose ATM vol an unpolished calibration has fitted, the distribution is stretched to keep
    it.
    """
    expiry = swaps[0].expiry
    long, short = (_loadings(model, swap) for swap in swaps)
    mapped = [model.mapper.map(each, model.dynamics).values for each in (long, short, long - short)]
    first, second, spread = (_unskewed_atm_vol(expiry, level, nu) for level, _, nu in mapped)
    correlation = (first**2 + second**2 - spread**2) / max(2 * first * second, 1e-300)
    # Where the spread barely moves, as with one factor, its own vol of vol is only noise.
    nu = min(mapped[2][2], 1.5 * max(mapped[0][2], mapped[1][2]))
    spreads = join(
        distributions[0],
        distributions[1],
        correlation=correlation,
        log_vol_spread=log_vol_spread(nu, expiry),
        tails=tails,
    )
    for order in (1, -1):
        if _is_calibrated(model, *(each.smile.tenor for each in distributions[::order])):
            smile = model.spread_smile(*swaps[::order])
            return stretched_to(spreads, float(smile.time_values(smile.forward)))
    return spreads


def paper_vol(model: Model, swaps: Sequence[SwapSchedule]) -> float:
    """The root mean variance of the spread, with the weights (12) and local vols frozen."""
    expiry = swaps[0].expiry
    weights = (_loadings(model, swaps[0]) - _loadings(model, swaps[1])).frozen_weights
    used = np.flatnonzero(weights)
    if expiry == 0 or not len(used):
        return 0.0
    rates = slice(used[0], used[-1] + 1)
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = covariance(model, expiry, rates, stochastic_vol=True)
        return float(np.sqrt(np.abs(weights[rates] @ matrix @ weights[rates]) / expiry))


def _loadings(model: Model, swap: SwapSchedule) -> Loadings:
    return model.mapper.loadings(swap_rate(model.market, swap))


def _unskewed_atm_vol(expiry: float, level: float, nu: float) -> float:
    """Skew is left out because the copula's marginals bring it."""
    smile = UncorrelatedSabr(
        forward=1.0, expiry=expiry, level=level, beta=0.0, nu=nu, local_vol="displaced"
    )
    return float(smile.normal_vols(1.0))


def _is_calibrated(model: Model, long_tenor: float, short_tenor: float) -> bool:
    quotes = model.fit.spreads if model.fit and model.corrections is None else ()
    return any(
        max(abs(each.long_tenor - long_tenor), abs(each.short_tenor - short_tenor)) < _SAME_TENOR
        for each in quotes
    )
