"""Flows whose value follows from the curves alone, as portfolios of zero bonds."""

from sabrlmm.market import Market
from sabrlmm.products.contract import Flow


def linear_pieces(flow: Flow, market: Market) -> list[tuple[float, float]]:
    """The flow as zero bonds: each one's maturity, and its value today.

    The fixed part comes first. A floating rate is long a bond at its start and short one at its
    end. The basis between the curves, and the discounting over a payment lag, are fixed factors.
    """
    assert flow.line is not None
    constant, gearing, rate = flow.line
    paid = flow.spread_discount * float(market.discount_curve.discount(flow.payment))
    size, known_at = flow.notional * flow.accrual, flow.payment
    forward, slope = rate.project(market.index_curve(rate.index)) if rate else (0.0, 0.0)
    if flow.discounted:
        fixing = next((each for each in flow.rates if isinstance(each, float)), forward)
        paid /= 1.0 + flow.accrual * fixing
        known_at = rate.end if rate else known_at
    pieces = [(known_at, paid * (flow.amount + size * constant))]
    if rate is not None:
        scale = paid * size * gearing
        pieces += [(rate.start, scale * slope), (rate.end, scale * (forward - slope))]
    return pieces


def linear_value(flow: Flow, market: Market, *, floating_only: bool = False) -> float:
    """The flow's value today. With `floating_only`, any fixed part or spread is left out."""
    pieces = linear_pieces(flow, market)
    if floating_only:
        pieces = pieces[1:]
    return sum(value for _, value in pieces)
