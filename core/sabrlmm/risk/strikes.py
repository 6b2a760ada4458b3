"""Strikes that stay put when the market is moved."""

from dataclasses import replace

from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.model import Model
from sabrlmm.products import CmsOption, CmsSpreadOption, StructuredSwap, Trade, ZeroBond


def with_strike(model: Model, trade: Trade) -> Trade:
    """The trade with any `strike_offset` turned into the strike that it means today."""
    if isinstance(trade, ZeroBond | StructuredSwap) or trade.strike is not None:
        return trade
    if isinstance(trade, CmsOption | CmsSpreadOption):
        strike = CmsPricer(model).resolve(trade).strike
    else:
        strike = trade.resolve(model.market).strike
    return replace(trade, strike=strike, strike_offset=None)
