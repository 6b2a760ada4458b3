"""Where a fit wanted more than its bounds allow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.basis import TOUCHING
from sabrlmm.calibration.entries import VOL
from sabrlmm.calibration.stage import Stage
from sabrlmm.calibration.targets import Target


def held_parameters(stages: Sequence[Stage], entries: FloatArray) -> list[str]:
    """Each parameter that lies on a bound somewhere, with the bound."""
    held = set()
    for stage in stages:
        counts = np.cumsum([block.matrix.shape[1] for block in stage.basis.blocks])
        parts = np.split(stage.basis.unknowns(entries), counts[:-1])
        for block, unknowns in zip(stage.basis.blocks, parts, strict=True):
            prior = block.prior
            # A bound that is also the prior's centre, as kappa = 0 is, holds nothing back.
            for bound in {prior.low, prior.high} - {prior.centre}:
                if (np.abs(unknowns - bound) < TOUCHING).any():
                    value = np.exp(bound) if prior.logarithmic else bound
                    held.add(f"{prior.name} ({value:.4g})")
    return sorted(held)


def negative_forward_variance(rows: Sequence[Stage], entries: FloatArray) -> list[Target]:
    """The bootstrap's nodes whose ATM vol is exceeded even with no vol in the period being fitted.

    That is tried for all of the node's rates, and for its last one alone.
    """
    layout, found = rows[0].basis.layout, []
    parameters = layout.unpack(entries)
    for row in rows:
        vol = parameters.vol.copy()
        vol[row.first_period] = 0.0
        at_the_money = row.formula.offsets == 0.0
        silent = row.ratios * row.formula.vols(replace(parameters, vol=vol))
        fitted = row.ratios * row.formula.vols(parameters)
        knots = row.basis.unknowns(entries)[: len(row.targets)]
        floored = (knots < row.basis.blocks[VOL].prior.low + TOUCHING)[row.formula.owners]
        exceeded = at_the_money & ((silent > row.vols) | (floored & (fitted > row.vols)))
        found += [row.targets[owner] for owner in row.formula.owners[exceeded]]
    return found
