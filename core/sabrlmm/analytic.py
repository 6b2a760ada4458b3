"""Prices by formula: closed forms and replication."""

from collections.abc import Sequence
from typing import Any

import sabrlmm.risk  # noqa: F401 (its measures register themselves)
from sabrlmm.engine import Request, result, result_kinds, run
from sabrlmm.formulas.pricing import model_or_market
from sabrlmm.formulas.result import DatedFlow
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products.trade import Priceable

__all__ = ["DatedFlow", "Price", "Prices", "price"]

Price, _, Prices, _ = result_kinds(simulated=False)


def price(model: Model | Market, trades: Sequence[Priceable], **options: Any) -> result.Prices:
    """A price for each trade, and their total: on a model, or straight from a market's quotes.

    The options are those of POST /v1/price, such as `greeks` and `on_error`. Bad input, such as a
    date beyond the model's maturity, raises InputError. A sound trade that no formula can price
    gets an `error`, and the others are still priced.
    """
    return run(Request.of(model_or_market(model), trades, None, **options))
