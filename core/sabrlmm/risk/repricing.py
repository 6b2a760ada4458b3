"""One trade valued again and again inside one task, as a search does, on the same draws."""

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
    """`[contract, replicate]`, on that market's curves with the model's parameters held, and with
    that `share` of a price's paths. Rules are fitted again. It is NaN where a formula is
    lacking."""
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
