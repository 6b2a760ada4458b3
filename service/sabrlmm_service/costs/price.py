"""The cost of pricing by formula."""

from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm_service.costs.cost import (
    BUILD_SECONDS,
    MEGABYTE,
    Buckets,
    Cost,
    Rates,
    fit_bytes,
    total,
)
from sabrlmm_service.schemas.prices import PriceRequest
from sabrlmm_service.settings import Settings

# To price by formula. A swap rate's law is worked out once for the trades on its dates.
_FORMULA_SECONDS: Rates = {
    "trades": 2e-4, "plain_periods": 1e-6, "caplets": 1.5e-4, "flows": 5e-5, "rates": 2e-4,
}  # fmt: skip
_LAW_SECONDS, _MOST_LAWS = 6e-3, 1000
_FORMULA_BYTES: Rates = {"trades": 4000, "flows": 1400, "rates": 1300, "nights": 32}
_SWAP_BYTES, _LAWS_BYTES = 130, 60 * MEGABYTE
# How a fit answers to one move of a curve, and how a hedge does, for each quoted node.
_NODE_SECONDS = 3e-4

# How many times a trade is valued to explain its change, and to solve for one of its numbers.
_EXPLAINING, _SOLVING = 11, 20


def price_cost(source: Model | Market, request: PriceRequest, settings: Settings) -> Cost:
    market = source if isinstance(source, Market) else source.market
    buckets = Buckets.of(market, request)
    cost = Cost(buckets=buckets, held_bytes=_LAWS_BYTES, reply_bytes=buckets.json_bytes)
    on_model = isinstance(source, Model)
    cost.held_bytes += fit_bytes(source) if isinstance(source, Model) and buckets.greeks else 0
    explains, solving = request.explain_from is not None, 0.0
    cost.held_bytes += fit_bytes(source) if isinstance(source, Model) and explains else 0
    valuations = 1 + request.flows + 2 * ("theta" in request.greeks) + _EXPLAINING * explains
    # This is kept with a model, so only a first request pays it, and no limit counts it.
    shared = buckets.nodes * _NODE_SECONDS * (buckets.pillars + 10) * (on_model + request.hedges)
    for size, first in cost.sizes(request, market):
        has_formula = size["exercises"] <= 1 and size["rates"] <= _MOST_LAWS
        laws = has_formula * _LAW_SECONDS * size["swap_rates"]
        once = has_formula * total(_FORMULA_SECONDS, size)
        # A delta prices it again for each pillar. Other Greeks move a few vols of each option, one
        # at a time: from a market, that prices the whole trade again for each node that it reads.
        options = 1 + size["caplets"] + size["rates"]
        by_vols = 12 if on_model else min(buckets.greeks, 24 * options)
        by_vols *= buckets.nodes > 0
        cost.seconds += valuations * (once + laws * bool(first))
        # Any one trade may be the one that is solved for.
        more = max(_SOLVING * (once + BUILD_SECONDS["flows"] * size["flows"]) - solving, 0.0)
        solving, cost.seconds = solving + more, cost.seconds + more * (request.solve is not None)
        cost.seconds += buckets.pillars * (once + laws * bool(first)) + by_vols * (once + laws)
        cost.seconds += BUILD_SECONDS["flows"] * size["flows"] + BUILD_SECONDS["trades"]
        cost.held_bytes += (1 + (valuations > 2)) * total(
            _FORMULA_BYTES, size
        ) + _SWAP_BYTES * first["swap_periods"]
        cost.reply_bytes += buckets.json_bytes
        cost.require(settings, settings.max_price_core_seconds, "price")
    cost.seconds += shared
    return cost
