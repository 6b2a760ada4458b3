"""What is left of a contract once an exercise date has come.

The right was used (`after_exercise`), or was not (`passed_over`). If the last date of a right to
enter has passed and the term sheet does not say which, `lapse_notice` decides whether it is safe to
assume that it lapsed.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from sabrlmm.dates.times import DAYS_A_YEAR, SAME_TIME
from sabrlmm.errors import InputError, Notice
from sabrlmm.market import Market
from sabrlmm.market.fixings import swap_series
from sabrlmm.products.clock import written_earlier
from sabrlmm.products.contract import Contract, Exercise, Flow, ended
from sabrlmm.products.linear import linear_value
from sabrlmm.products.multi_leg import MultiLegTrade
from sabrlmm.products.standard_swap import entered

# A published swap rate stands for a swap that starts within this many years of the fixing, and
# whose length is within as much of its tenor.
_ROLLED = 0.03


def after_exercise(contract: Contract, exercise: Exercise, market: Market) -> Contract:
    """The contract with that exercise taken, and no right left.

    Legs that are settled in cash stand for that payment until it is made. If it is on the par-yield
    annuity, they are scaled by that annuity over the true one, at today's forward.
    """
    option = contract.option
    assert option is not None
    flows = [
        flow
        for flow in contract.flows
        if flow.is_switched_by(exercise.effective_time) == option.enters
    ]
    own = (each for flow in exercise.flows for each in _as_coupons(flow, contract.flows))
    # The exercise's own flows are dated by it, so that a target or a barrier that ends the trade
    # first cancels them: that event has repaid the principal already.
    flows += [
        replace(flow, latest_start=exercise.effective_time) for flow in own if flow.payment > 0
    ]
    if not any(flow.payment > 0 for flow in flows):
        return replace(ended(contract.id), payments=contract.payments)
    if option.settlement == "par_yield" and (swap := entered(contract, exercise, market)):
        discount = float(market.discount_curve.discount(swap.settlement))
        scale = discount * float(swap.cash_annuity(swap.forward)) / swap.annuity
        flows = [
            flow
            if flow.leg is None
            else replace(flow, spread_discount=scale * flow.spread_discount)
            for flow in flows
        ]
    flows.sort(key=lambda flow: (flow.leg is None, flow.leg or 0, flow.latest_start))
    barrier_observations = tuple(
        observation
        for observation in contract.barrier_observations
        if observation.effective_time < exercise.effective_time + SAME_TIME
    )
    return replace(
        contract, flows=tuple(flows), option=None, barrier_observations=barrier_observations
    )


def _as_coupons(paid: Flow, flows: Sequence[Flow]) -> Iterator[Flow]:
    """The flow itself, or the deferred coupons that it releases."""
    if paid.releases is None or paid.cash_flow_row is None:
        yield paid
        return
    for flow in flows:
        is_coupon = (flow.leg, flow.kind) == (paid.leg, "coupon")
        if is_coupon and flow.period and flow.cash_flow_row and flow.period.number < paid.releases:
            cash_flow_row = flow.cash_flow_row._replace(
                payment_date=paid.cash_flow_row.payment_date
            )
            yield replace(
                flow,
                payment=paid.payment,
                spread_discount=paid.spread_discount,
                cash_flow_row=cash_flow_row,
            )


def passed_over(contract: Contract) -> Contract:
    """The contract with its next exercise not taken."""
    option = contract.option
    assert option is not None
    if later := option.exercises[1:]:
        flows = tuple(contract.switched(later[0])) if option.enters else contract.flows
        return replace(contract, flows=flows, option=replace(option, exercises=later))
    if option.enters:
        return replace(ended(contract.id), payments=contract.payments)
    return replace(contract, option=None)


def lapse_notice(
    trade: MultiLegTrade,
    market: Market,
    deadline: float,
    resolve: Callable[[MultiLegTrade, Market], Contract],
) -> Notice:
    """The warning for a right to enter whose last `deadline` has passed, with no `exercised`.

    The trade is taken as worth 0 if the right was out of the money then, or if any cash settlement
    would have been paid by now. Otherwise this raises InputError, to ask what happened.
    """
    assert trade.right is not None
    # Resolve the trade again as of the deadline, when its last exercise was still open.
    days = math.ceil(-deadline * DAYS_A_YEAR - 1e-6)
    then = market.moved_on(-days, labels_from=market.as_of)
    contract = resolve(written_earlier(replace(trade, payments=()), days, market.timeline), then)
    assert contract.option is not None
    last = contract.option.exercises[-1]
    gain, basis = _gain(contract, last, then)
    date = last.date - days / DAYS_A_YEAR if isinstance(last.date, float) else last.date
    if gain is not None and gain <= 0:
        detail = f"it expired on {date}, out of the money {basis}; if it was used, give `exercised`"
        return Notice(code="option_lapsed", detail=detail)
    state = "may have been in the money" if gain is None else f"was in the money {basis}"
    if (
        trade.right.settlement != "physical"
        and last.effective_time < days / DAYS_A_YEAR + SAME_TIME
    ):
        detail = f"it expired on {date} and {state}, so it is taken as paid out; give `exercised`"
        return Notice(code="option_lapsed", detail=detail)
    raise InputError(
        f"its last exercise date, {date}, has passed, and it {state}; give the date on which it "
        "was `exercised`, or if it lapsed unused, `terminated` on that date with an amount of 0",
        "exercised",
    )


def _gain(contract: Contract, exercise: Exercise, then: Market) -> tuple[float | None, str]:
    """What the holder would have gained by that exercise, or None, and a phrase for its basis.

    That is the day's swap fixing, if there is one. Otherwise it is today's rates, which `then`
    holds because that day's curves are not known.
    """
    assert contract.option is not None
    sign, flows = contract.option.sign, [*contract.switched(exercise), *exercise.flows]
    if swap := entered(contract, exercise, then):
        start, end = float(swap.swap.fixed.start[0]), float(swap.swap.fixed.end[-1])
        tenor = round(end - start)
        fixing = then.history.on_day(swap_series(tenor), 0)
        if fixing is not None and max(start, abs(end - start - tenor)) < _ROLLED:
            return sign * swap.size * swap.annuity * (fixing - swap.strike), "at that day's fixing"
    if any(flow.line is None for flow in flows):
        return None, ""
    return sign * sum(linear_value(flow, then) for flow in flows), "at today's rates"
