"""Estimates the memory that a fit will take, so that one too large can be refused before
it begins.
"""

from typing import NamedTuple

import numpy as np

from sabrlmm.calibration.methods import Methods
from sabrlmm.calibration.stage import Stage
from sabrlmm.calibration.targets import CapTarget
from sabrlmm.dates.times import nominal_years
from sabrlmm.market import Market
from sabrlmm.model import Grid

_POLISH_BYTES, _JSON_A_STRIKE = 80 * 2**20, 400


class FitSize(NamedTuple):
    """Bytes in memory, to calibrate and only to refit; and the bytes of the model as JSON."""

    working: int
    to_refit: int
    stored: int


def least_bytes(market: Market, grid: Grid) -> int:
    """What the strikes alone are sure to take. This needs no set-up, which is slow on so many."""
    strikes = sum(
        len(node.vols)
        for node in market.swaption_quotes
        if market.time(node.expiry) + nominal_years(node.tenor) <= grid.maturity
    )
    return strikes * (8 * 3 * min(25 * grid.size, 900) + 6 * _JSON_A_STRIKE)


def fit_size(methods: Methods) -> FitSize:
    knots, quotes = methods.start.knots, methods.quotes
    stages = [*methods.openings(), *methods.stages()]
    working = max(_stage_bytes(stage, methods) for stage in stages)
    strikes = sum(len(node.offsets) for node in (*quotes.cube.nodes, *quotes.caps))
    stored = 2**19 + 80 * len(knots) * knots.grid.size + _JSON_A_STRIKE * strikes
    return FitSize(working + _POLISH_BYTES * methods.settings.polish + 6 * stored, working, stored)


def _stage_bytes(stage: Stage, methods: Methods) -> int:
    """The memory of one stage: copies of the Jacobian by the unknowns, of the normal matrix, and of
    the sparse Jacobian by the model's parameters.

    The last has 12 numbers for each interval and rate that a smile reads.
    """
    knots, unknowns, smiles, cells = methods.start.knots, stage.basis.matrix.shape[1], 0, 0
    for target in stage.targets:
        if isinstance(target, CapTarget):
            caplets = len(target.caplets.expiries)
            smiles, cells = smiles + caplets, cells + caplets * len(knots) // 2
        else:
            span = target.expiry, target.expiry + max(target.tenors)
            first, last = np.searchsorted(knots.grid.times, span)
            smiles += 1
            cells += int(np.searchsorted(knots.times, target.expiry) * (last - first + 1))
    dense = 3 * len(stage.vols) + 3 * smiles + 6 * unknowns
    curvature = 400 * knots.grid.size**2
    return int(8 * dense * unknowns + 12 * 48 * cells + curvature)
