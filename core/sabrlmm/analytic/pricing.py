"""The entry to analytic pricing."""

import math
from collections.abc import Sequence

from sabrlmm.analytic import swaps
from sabrlmm.analytic.caps import price_cap
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.result import Price
from sabrlmm.errors import ComputationError, InputError
from sabrlmm.model import Model
from sabrlmm.products import CapFloor, CmsOption, CmsSpreadOption, Swap, Swaption, Trade, ZeroBond

_NO_FORMULA = (
    "this trade has no analytic price: simulate it with POST /v1/jobs, or `simulate` in Python"
)
_NOT_FINITE = "the formula gives no finite price on this model; lower its vol of vol, or simulate"


def price(model: Model, trades: Sequence[Trade]) -> list[Price]:
    """A price for each trade, in their order.

    Bad input, such as a date beyond the model's maturity, raises InputError. A sound trade that
    no formula can price gets an `error`, and the others are still priced.
    """
    prices: dict[int, Price] = {}
    swaptions: dict[int, swaps.MappedSwaption] = {}
    cms: CmsPricer | None = None
    for index, trade in enumerate(trades):
        try:
            match trade:
                case Swaption():
                    swaptions[index] = swaps.map_swaption(model, trade)
                case ZeroBond():
                    prices[index] = swaps.price_bond(model, trade)
                case Swap():
                    prices[index] = swaps.price_swap(model, trade)
                case CapFloor():
                    prices[index] = price_cap(model, trade)
                case CmsOption() | CmsSpreadOption():
                    cms = cms or CmsPricer(model)
                    prices[index] = cms.price(trade)
                case _:
                    prices[index] = Price(id=trade.id, error=_NO_FORMULA)
        except InputError as error:
            raise InputError(error.detail, "trades", index, *error.field) from None
        except ComputationError as error:
            prices[index] = Price(id=trade.id, error=str(error))
    if swaptions:
        results = swaps.price_swaptions(model, list(swaptions.values()))
        prices.update(zip(swaptions, results, strict=True))
    return [_checked(prices[index]) for index in range(len(trades))]


def _checked(result: Price) -> Price:
    if result.pv is None or math.isfinite(result.pv + (result.normal_vol or 0.0)):
        return result
    return Price(id=result.id, error=_NOT_FINITE)
