"""What a contract pays over the next day, when its rates are all known or nearly so."""

from dataclasses import replace

import numpy as np

from sabrlmm.dates.times import DAYS_A_YEAR, SAME_TIME
from sabrlmm.market import Market
from sabrlmm.model import Grid, build_model
from sabrlmm.paths.observations import ClaimValue
from sabrlmm.paths.payoffs.flows import PathFlows
from sabrlmm.paths.payoffs.observer import Observer
from sabrlmm.products.contract import Contract

DAY = 1 / DAYS_A_YEAR


def paid_by(contract: Contract, time: float, market: Market) -> float:
    """The amounts of the flows up to `time`, but for those that wait on a decision.

    That includes any flow of today that is still in the price, as a bond's on its last day is.
    """
    enters = contract.option is not None and contract.option.enters
    flows = (*(() if enters else contract.flows), *contract.payments)
    due = [
        (flow.listing is not None or bool(flow.balance))
        and flow.payment < time + SAME_TIME
        and not contract.is_undecided(flow)
        for flow in flows
    ]
    if not any(due):
        return 0.0
    flows = tuple(
        replace(flow, payment=max(flow.payment, SAME_TIME)) if is_due else flow
        for flow, is_due in zip(flows, due, strict=True)
    )
    # A target or a barrier may cut these flows or repay the principal. So they are read as on a
    # path, the one on which every rate is its forward.
    terms = {"vol": 0.0, "skew": 1.0, "vol_of_vol": 0.0, "correlation_decay": 0.0}
    observer = Observer(build_model(market, Grid.regular(2.0), **terms, shift=1.0))  # type: ignore[arg-type]
    count = len(flows) - len(contract.payments)
    legs = replace(contract, flows=flows[:count], option=None)
    paths = PathFlows(legs, observer)
    forwards = [o.claim.value if isinstance(o, ClaimValue) else 1.0 for o in observer.observations]
    values = paths.evaluate(np.array(forwards)[:, None]).values
    discounts = market.discount_curve.discount([flow.payment for flow in flows])
    amounts = [
        legs.size * np.sum(value) / (flow.credit * discount)
        for flow, value, discount in zip(flows, values, discounts, strict=False)
    ]
    return float(np.dot([*amounts, *(flow.amount for flow in flows[count:])], due))
