"""Prices a list of contracts by formula, choosing each one's pricer by its shape.

Bonds, swaps and swaptions go to `swaps`, caps to `caps`, and options on swap rates to `cms`. A
contract of no standard shape goes to `contracts`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sabrlmm._kinds import of_kind
from sabrlmm.errors import ComputationError, InputError
from sabrlmm.formulas import swaps
from sabrlmm.formulas.caps import price_cap
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.contracts import analytic_flows, price_contract
from sabrlmm.formulas.market_source import MarketSource
from sabrlmm.formulas.model_source import ModelSource
from sabrlmm.formulas.notices import trade_notices
from sabrlmm.formulas.reach import require_all_reach
from sabrlmm.formulas.result import Price
from sabrlmm.formulas.source import Source
from sabrlmm.formulas.strikes import in_full
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products.contract import Contract
from sabrlmm.products.shapes import (
    BondShape,
    CapShape,
    CmsShape,
    SwapShape,
    SwaptionShape,
)

_NOT_FINITE = (
    "the formula gives no finite price here; check any division or logarithm in a coupon, lower "
    "the vol of vol, or simulate"
)


def formula_prices(
    model: Model | Market, contracts: Sequence[Contract], flows: bool
) -> list[Price]:
    """Each contract's price and warnings, and with `flows` its table of cash flows.

    One that no formula can price has an `error`.
    """
    source = source_of(model)
    prices = price_from(source, contracts)
    on_curves = require_all_reach(model, contracts)
    priced = {
        position: contracts[position] for position, result in enumerate(prices) if not result.error
    }
    for found in (on_curves, trade_notices(model, priced)):
        for position, notices in found.items():
            prices[position] = replace(
                prices[position], warnings=prices[position].warnings + notices
            )
    if flows:
        cms = CmsPricer(source)
        for position, contract in enumerate(in_full(contracts, cms)):
            prices[position] = replace(
                prices[position], flows=analytic_flows(source, cms, contract)
            )
    return prices


def model_or_market(given: object) -> Model | Market:
    return given if isinstance(given, Market) else of_kind(given, Model, "model")


def source_of(model: Model | Market) -> Source[Any]:
    return MarketSource(model) if isinstance(model, Market) else ModelSource(model)


def price_from(source: Source[Any], trades: Sequence[Contract]) -> list[Price]:
    """The prices alone, with no checks of the curves' reach and no warnings about quotes.

    Swaptions are gathered, and priced together at the end.
    """
    prices: dict[int, Price] = {}
    swaptions: dict[int, swaps.MappedSwaption] = {}
    cms: CmsPricer | None = None
    for index, trade in enumerate(trades):
        try:
            match trade:
                case SwaptionShape():
                    swaptions[index] = swaps.map_swaption(source, trade)
                case BondShape():
                    prices[index] = swaps.price_bond(source, trade)
                case SwapShape():
                    prices[index] = swaps.price_swap(source, trade)
                case CapShape():
                    prices[index] = price_cap(source, trade)
                case CmsShape():
                    cms = cms or CmsPricer(source)
                    prices[index] = cms.price(trade)
                case _:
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
