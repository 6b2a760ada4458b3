"""The entry to analytic pricing."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sabrlmm._kinds import listed, of_kind
from sabrlmm._views.tables import RowList
from sabrlmm.analytic import swaps
from sabrlmm.analytic.caps import price_cap
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.contracts import analytic_flows, price_contract
from sabrlmm.analytic.market_source import MarketSource
from sabrlmm.analytic.model_source import ModelSource
from sabrlmm.analytic.notices import trade_notices
from sabrlmm.analytic.reach import require_all_reach
from sabrlmm.analytic.result import Price
from sabrlmm.analytic.settled import Settled, contracts_of, settle
from sabrlmm.analytic.source import Source
from sabrlmm.errors import ComputationError, InputError
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products import CapFloor, CmsOption, CmsSpreadOption, Swap, Swaption, Trade, ZeroBond
from sabrlmm.products.contract import Contract

_NOT_FINITE = (
    "the formula gives no finite price here; check any division or logarithm in a coupon, lower "
    "the vol of vol, or simulate"
)


def price(model: Model | Market, trades: Sequence[Trade], *, flows: bool = False) -> RowList[Price]:
    """A price for each trade, in their order: on a model, or straight from a market's quotes.

    Bad input, such as a date beyond the model's maturity, raises InputError. A sound trade that
    no formula can price gets an `error`, and the others are still priced. With `flows`, each
    result lists its trade's.
    """
    model, trades = model_or_market(model), listed(trades, "trades")
    source = source_of(model)
    settled = settle(trades, source.market)
    prices = RowList(price_from(source, settled))
    on_curves = require_all_reach(model, settled)
    priced = {place: settled[place] for place, result in enumerate(prices) if not result.error}
    for found in (on_curves, trade_notices(model, priced)):
        for place, notices in found.items():
            prices[place] = replace(prices[place], warnings=prices[place].warnings + notices)
    cms = CmsPricer(source) if flows else None
    for place, contract in enumerate(contracts_of(settled, cms, "flows") if cms else ()):
        assert cms is not None
        prices[place] = replace(prices[place], flows=analytic_flows(source, cms, contract))
    return prices


def model_or_market(given: object) -> Model | Market:
    return given if isinstance(given, Market) else of_kind(given, Model, "model")


def source_of(model: Model | Market) -> Source[Any]:
    return MarketSource(model) if isinstance(model, Market) else ModelSource(model)


def price_from(source: Source[Any], trades: Sequence[Settled]) -> list[Price]:
    prices: dict[int, Price] = {}
    swaptions: dict[int, swaps.MappedSwaption] = {}
    cms: CmsPricer | None = None
    for index, trade in enumerate(trades):
        try:
            match trade:
                case Swaption():
                    swaptions[index] = swaps.map_swaption(source, trade)
                case ZeroBond():
                    prices[index] = swaps.price_bond(source, trade)
                case Swap():
                    prices[index] = swaps.price_swap(source, trade)
                case CapFloor():
                    prices[index] = price_cap(source, trade)
                case CmsOption() | CmsSpreadOption():
                    cms = cms or CmsPricer(source)
                    prices[index] = cms.price(trade)
                case Contract():
                    cms = cms or CmsPricer(source)
                    prices[index] = price_contract(source, cms, trade)
        except InputError as error:
            raise InputError(error.detail, "trades", index, *error.field) from None
        except ComputationError as error:
            prices[index] = Price(id=trade.id, error=str(error))
    if swaptions:
        results = swaps.price_swaptions(source, list(swaptions.values()))
        prices.update(zip(swaptions, results, strict=True))
    return [_checked(prices[index]) for index in range(len(trades))]


def _checked(result: Price) -> Price:
    if result.pv is None or math.isfinite(result.pv + (result.normal_vol or 0.0)):
        return result
    return Price(id=result.id, error=_NOT_FINITE)
