"""Values contracts on shifted curves inside one task, for searches such as that for an OAS.

Each call takes the same draws, so most of the noise cancels between two of them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Valuation
from sabrlmm.engine.moved import by_formula, with_fewer_paths
from sabrlmm.market import Market
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import path_counts
from sabrlmm.paths.pricer import PathPricer
from sabrlmm.products.contract import Contract


def values_on(
    valuation: Valuation, market: Market, contracts: Sequence[Contract], share: float
) -> FloatArray:
    """The values `[contract, replicate]` on this market's curves, with the model's parameters held.

    A simulation takes that `share` of a price's paths, and fits its rules again. A value by formula
    is NaN where there is none.
    """
    valuation.heed()
    source = valuation.formula_source
    source = market if isinstance(source, Market) else replace(source, market=market)
    is_simulated = valuation.simulation is not None
    indices = [k for k, each in enumerate(contracts) if is_simulated and not each.is_linear]
    values = np.zeros(REPLICATES) + by_formula(source, contracts, indices)[:, None]
    if indices and valuation.simulation and not isinstance(source, Market):
        settings = with_fewer_paths(valuation.simulation, share)
        pricer = PathPricer(source, [contracts[k] for k in indices], settings)
        paths, rules = settings.most_paths, pricer.rules_like({})
        values[indices] = pricer.values(range(paths), rules) / path_counts(paths)
    return np.asarray(values)
