"""Strikes that stay put when the market is moved."""

from dataclasses import replace

from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.pricing import source_of
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products import CmsOption, CmsSpreadOption, StructuredSwap, Trade, ZeroBond


def with_strike(model: Model | Market, trade: Trade) -> Trade:
    """The trade with any `strike_offset` turned into the strike that it means today."""
    if isinstance(trade, ZeroBond | StructuredSwap) or trade.strike is not None:
        return trade
    source = source_of(model)
    if isinstance(trade, CmsOption | CmsSpreadOption):
        strike = CmsPricer(source).resolve(trade).strike
    else:
        strike = trade.resolve(source.market).strike
    return replace(trade, strike=strike, strike_offset=None)
