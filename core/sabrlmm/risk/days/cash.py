"""The cash that a contract pays over the next day, when its rates are all known or nearly so.

Any rate that has not fixed is taken at its forward.
"""

from dataclasses import replace

import numpy as np

from sabrlmm.dates.times import DAYS_A_YEAR, SAME_TIME
from sabrlmm.market import Market
from sabrlmm.paths.payoffs.projection import projected
from sabrlmm.products.contract import Contract

DAY = 1 / DAYS_A_YEAR


def paid_by(contract: Contract, time: float, market: Market) -> float:
    """The amounts of the flows up to `time`, but for those that wait on a decision.

    That includes any flow of today that is still in the price, as a bond's on its last day is.
    """
    enters = contract.option is not None and contract.option.enters
    flows = (*(() if enters else contract.flows), *contract.payments)
    due = [
        (flow.cash_flow_row is not None or bool(flow.balance))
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
    count = len(flows) - len(contract.payments)
    amounts = projected(replace(contract, flows=flows[:count], option=None), market).values()
    return float(np.dot([*amounts, *(flow.amount for flow in flows[count:])], due))
