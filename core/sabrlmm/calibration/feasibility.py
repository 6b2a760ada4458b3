"""Finds where the quotes ask for more than a fit can give, so that it can warn of that.

One sign is a parameter that ends on a bound. The other is a negative forward variance: the earlier
intervals already give a swaption more vol than it is quoted at.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.basis import TOUCHING
from sabrlmm.calibration.parameter_vector import VOL
from sabrlmm.calibration.stage import Stage
from sabrlmm.calibration.targets import RateTarget


def held_parameters(stages: Sequence[Stage], vector: FloatArray) -> list[str]:
    """Each parameter that lies on a bound somewhere, with the bound."""
    held = set()
    for stage in stages:
        counts = np.cumsum([block.matrix.shape[1] for block in stage.basis.blocks])
        parts = np.split(stage.basis.unknowns(vector), counts[:-1])
        for block, unknowns in zip(stage.basis.blocks, parts, strict=True):
            prior, (*bounds, centre) = block.prior, block.limits
            for bound in bounds:
                # A bound that is also the prior's centre holds nothing back.
                for value in bound[(np.abs(unknowns - bound) < TOUCHING) & (bound != centre)][-1:]:
                    held.add(f"{prior.name} ({np.exp(value) if prior.logarithmic else value:.4g})")
    return sorted(held)


def negative_forward_variance(rows: Sequence[Stage], vector: FloatArray) -> list[RateTarget]:
    """The bootstrap's nodes whose ATM vol is exceeded even with no vol in the fitted interval.

    That is tried for all of the node's rates, and for its last one alone.
    """
    layout, found = rows[0].basis.layout, []
    dynamics = layout.unpack(vector)
    for row in rows:
        vol = dynamics.vol.copy()
        vol[row.first_interval] = 0.0
        at_the_money = row.formula.offsets == 0.0
        silent = row.ratios * row.formula.vols(replace(dynamics, vol=vol))
        fitted = row.ratios * row.formula.vols(dynamics)
        knots = row.basis.unknowns(vector)[: len(row.targets)]
        floored = (knots < row.basis.blocks[VOL].prior.low + TOUCHING)[row.formula.owners]
        exceeded = at_the_money & ((silent > row.vols) | (floored & (fitted > row.vols)))
        found += [row.targets[owner] for owner in row.formula.owners[exceeded]]
    return [target for target in found if isinstance(target, RateTarget)]
