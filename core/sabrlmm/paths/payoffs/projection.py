"""What a contract pays if every rate fixes at its forward.

The flows are evaluated as on a path, with each observation set to its value today. Nothing is
simulated, and the model is there only because an `Observer` needs one.
"""

import numpy as np

from sabrlmm.market import Market
from sabrlmm.model import Grid, build_model
from sabrlmm.paths.observations import PortfolioValue
from sabrlmm.paths.payoffs.flows import PathFlows
from sabrlmm.paths.payoffs.observer import Observer
from sabrlmm.products.contract import Contract, Flow


def projected(contract: Contract, market: Market) -> dict[Flow, float]:
    """The amount of each of its legs' flows if no right is used, and of each exercise's own.

    They are read as on a path, so a target or a barrier may cut them, or repay the principal.
    """
    terms = {"vol": 0.0, "skew": 1.0, "vol_of_vol": 0.0, "correlation_decay": 0.0}
    observer = Observer(build_model(market, Grid.regular(2.0), **terms, shift=1.0))  # type: ignore[arg-type]
    paths = PathFlows(contract, observer)
    forwards = [
        o.portfolio.value if isinstance(o, PortfolioValue) else 1.0 for o in observer.observations
    ]
    values = paths.evaluate(np.array(forwards)[:, None]).values
    discounts = market.discount_curve.discount([flow.payment for flow in paths.flows])
    return {
        flow: float(contract.size * np.sum(value) / (flow.spread_discount * discount))
        for flow, value, discount in zip(paths.flows, values, discounts, strict=True)
    }
