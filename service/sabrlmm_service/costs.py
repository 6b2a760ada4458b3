"""What a book will cost in time, memory and reply, judged from its term sheets.

A request is refused as soon as its trades so far pass a limit, and before anything is built. The
rates below were measured on one kind of trade at a time; `python -m benchmarks.limits` checks them.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sabrlmm import products
from sabrlmm.calibration.response import methods_of
from sabrlmm.calibration.size import fit_size
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products.sizes import Part, Size, size_of
from sabrlmm.risk.groups import MOST_TRADES, RULES
from sabrlmm.risk.pillars import bucket_count
from sabrlmm.risk.simulated import KEPT_READY
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.payoffs.observer import MOST_OBSERVATIONS
from sabrlmm.simulation.plan import batch_bytes
from sabrlmm.simulation.rights import bytes_to_fit
from sabrlmm_service import limits
from sabrlmm_service.memory import IDLE_MEGABYTES
from sabrlmm_service.schemas.jobs import JobRequest
from sabrlmm_service.schemas.prices import Book, PriceRequest
from sabrlmm_service.settings import Settings

Rates = Mapping[Part, float]
MEGABYTE = 2**20

# To build a simulation: for every trade, and more for the first trade on its dates.
_BUILD_SECONDS: Rates = {
    "trades": 4e-5, "caplets": 1e-4, "flows": 8e-5, "rates": 6e-5, "swap_rates": 5e-5,
    "reviews": 3e-4, "entered": 8e-6,
}  # fmt: skip
_FIRST_BUILD_SECONDS: Rates = {"trades": 1e-4, "plain_periods": 7e-6, "swap_periods": 2e-6}
_BUILD_BYTES: Rates = {
    "trades": 4000, "caplets": 900, "flows": 1250, "rates": 450, "nights": 32, "reviews": 5000,
    "entered": 100,
}  # fmt: skip
_FIRST_BUILD_BYTES: Rates = {"plain_periods": 130, "swap_periods": 130}
_OBSERVATIONS: Rates = {"exercises": 3}
_FIRST_OBSERVATIONS: Rates = {
    "caplets": 2,
    "flows": 1,
    "rates": 1,
    "swap_rates": 0.9,
    "reviews": 11,
}
_OBSERVATION_BYTES, _BYTES_A_WEIGHT = 1500, 32
# No path takes less than this. The run itself gives a closer figure, once it is built.
_PATH_SECONDS: Rates = {"trades": 1e-9, "caplets": 6e-9, "flows": 2e-9, "rates": 4e-9}
# The arrays over paths that a trade's payoff holds at once.
_ARRAYS: Rates = {"caplets": 4, "flows": 3, "rates": 11, "exercises": 3}
# What a pass back along the paths takes, unless it has a great many steps.
_GREEK_BYTES = 220 * MEGABYTE
# What a job keeps in the store: each rule, and the sums of each chunk.
_RULE_BYTES: Rates = {"reviews": 1400}
_SUM_BYTES: Rates = {"trades": 800, "payment_dates": 18, "exercises": 290}
_REPLICATES_BYTES = 4 * REPLICATES

# To price by formula. A swap rate's law is worked out once for the trades on its dates.
_FORMULA_SECONDS: Rates = {
    "trades": 2e-4, "plain_periods": 1e-6, "caplets": 1.5e-4, "flows": 5e-5, "rates": 2e-4,
}  # fmt: skip
_LAW_SECONDS, _MOST_LAWS = 6e-3, 1000
_FORMULA_BYTES: Rates = {"trades": 4000, "flows": 1400, "rates": 1300, "nights": 32}
_SWAP_BYTES, _LAWS_BYTES = 130, 60 * MEGABYTE
# How a fit answers to one move of a curve, and how a hedge does, for each quoted node.
_NODE_SECONDS = 3e-4

# Bytes of JSON.
_PRICE_JSON, _FLOW_JSON, _BUCKET_JSON, _HEDGE_JSON, _SCENARIO_JSON = 600, 280, 125, 290, 120
_SIMULATED_JSON: Rates = {"payment_dates": 105, "exercises": 190}
# The objects behind a reply, and its copies on the way out, for each of its bytes.
_BYTES_A_REPLY_BYTE = 7

# Work of less than this is done by the API's own process.
_LIGHT_SECONDS = 0.05

_FITS: WeakKeyDictionary[Model, int] = WeakKeyDictionary()


def _total(rates: Rates, size: Size) -> float:
    return sum(rates.get(part, 0.0) * count for part, count in size.items())


class Buckets(NamedTuple):
    """How many rows a trade's Greeks and hedges have, at most."""

    pillars: int
    nodes: int
    greeks: int
    hedges: int

    @classmethod
    def of(cls, market: Market, book: Book) -> "Buckets":
        names = {*book.greeks, *(("delta", "vega") if book.hedges else ())}
        pillars = bucket_count(market) if "delta" in names else 0
        caps = {(each.maturity, each.period) for each in market.cap_quotes} if names else ()
        nodes = len(market.swaption_quotes) + len(market.swaption_sabr) + len(caps)
        by_node = nodes * len(names & {"vega", "skew", "smile"})
        spreads = len(market.cms_spread_quotes) * ("correlation" in names)
        greeks = pillars + by_node + spreads + len(names)
        return cls(pillars, nodes * bool(names), greeks, (min(pillars, 66) + nodes) * book.hedges)

    @property
    def json_bytes(self) -> int:
        return self.greeks * _BUCKET_JSON + self.hedges * _HEDGE_JSON


@dataclass(kw_only=True)
class Cost:
    """`seconds` are spent before any reply: on the prices, or on building the simulation."""

    trades: list[products.Trade] = field(default_factory=list)
    buckets: Buckets
    seconds: float = 0.0
    reply_bytes: float = 0.0
    # In memory: throughout, and at most for any one step.
    held_bytes: float = 0.0
    working_bytes: float = 0.0
    # In the store, for a job: its preparations, one chunk, and the sum of its chunks.
    prepared_bytes: float = 0.0
    chunk_bytes: float = 0.0
    merged_bytes: float = 0.0

    @property
    def is_light(self) -> bool:
        return self.seconds < _LIGHT_SECONDS and self.reply_bytes < MEGABYTE

    @property
    def memory_bytes(self) -> float:
        reporting = _BYTES_A_REPLY_BYTE * self.reply_bytes + 3 * self.merged_bytes
        return self.held_bytes + 2 * self.prepared_bytes + max(self.working_bytes, reporting)

    def sizes(self, book: Book, market: Market) -> Iterator[tuple[Size, Size]]:
        """Each trade's size; and that again if it is the first on its dates, or else nothing."""
        seen: set[Hashable] = set()
        for place, body in enumerate(book.trades):
            with inside("trades", place):
                self.trades.append(body.to_core())
            size, dates = size_of(self.trades[-1], market)
            flows = size["flows"] + size["caplets"] + size["plain_periods"] + size["trades"]
            self.reply_bytes += _PRICE_JSON + book.flows * flows * _FLOW_JSON
            if book.flows:  # the flows of a plain trade are then made too
                size["flows"] += flows - size["flows"]
            yield size, Size() if dates in seen else size
            seen.add(dates)

    def require(self, settings: Settings, most_seconds: float, doing: str) -> None:
        if self.seconds > most_seconds:
            self.refuse(f"take over {most_seconds:g} core-seconds to {doing}")
        if self.reply_bytes > limits.RESULT_BYTES:
            self.refuse(f"give a result of over {limits.RESULT_BYTES // MEGABYTE} MB")
        if self.memory_bytes > spare_bytes(settings):
            self.refuse(f"need over {settings.max_process_megabytes:,g} MB of memory")

    def refuse(self, excess: str) -> None:
        count = len(self.trades)
        if count == 1:
            cure = "ask for less of it, or give it fewer periods or observations"
            raise InputError(f"this trade would {excess}, which is the limit; {cure}", "trades", 0)
        raise InputError(
            f"the first {count:,} trades would {excess}, which is the limit; send {count - 1:,} "
            "like these at a time, or ask for less of each",
            "trades",
        )


def spare_bytes(settings: Settings) -> float:
    """What a process has for its work."""
    return (settings.max_process_megabytes - IDLE_MEGABYTES) * MEGABYTE


def _fit_bytes(model: Model) -> int:
    """What carrying Greeks to the quotes takes, or a refit for a scenario."""
    if model not in _FITS:
        _FITS[model] = fit_size(methods_of(model)).to_refit if model.calibration else 0
    return _FITS[model]


def price_cost(source: Model | Market, request: PriceRequest, settings: Settings) -> Cost:
    market = source if isinstance(source, Market) else source.market
    buckets = Buckets.of(market, request)
    cost = Cost(buckets=buckets, held_bytes=_LAWS_BYTES, reply_bytes=buckets.json_bytes)
    on_model = isinstance(source, Model)
    cost.held_bytes += _fit_bytes(source) if isinstance(source, Model) and buckets.greeks else 0
    # This is kept with a model, so only a first request pays it, and no limit counts it.
    shared = buckets.nodes * _NODE_SECONDS * (buckets.pillars + 10) * (on_model + request.hedges)
    for size, first in cost.sizes(request, market):
        has_formula = size["exercises"] <= 1 and size["rates"] <= _MOST_LAWS
        laws = has_formula * _LAW_SECONDS * size["swap_rates"]
        once = has_formula * _total(_FORMULA_SECONDS, size)
        # A delta prices it again for each pillar. Other Greeks move a few vols of each option, one
        # at a time: from a market, that prices the whole trade again for each node that it reads.
        options = 1 + size["caplets"] + size["rates"]
        by_vols = 12 if on_model else min(buckets.greeks, 24 * options)
        by_vols *= buckets.nodes > 0
        cost.seconds += (1 + request.flows) * (once + laws * bool(first))
        cost.seconds += buckets.pillars * (once + laws * bool(first)) + by_vols * (once + laws)
        cost.seconds += _BUILD_SECONDS["flows"] * size["flows"] + _BUILD_SECONDS["trades"]
        cost.held_bytes += _total(_FORMULA_BYTES, size) + _SWAP_BYTES * first["swap_periods"]
        cost.reply_bytes += buckets.json_bytes
        cost.require(settings, settings.max_price_core_seconds, "price")
    cost.seconds += shared
    return cost


def job_cost(model: Model, request: JobRequest, settings: Settings | None) -> Cost:
    """With no `settings`, there are no limits."""
    buckets, simulation = Buckets.of(model.market, request), request.simulation.to_core()
    refits, greeks = len(request.scenarios) + 2 * ("gamma" in request.greeks), buckets.greeks > 0
    cost = Cost(buckets=buckets, reply_bytes=buckets.json_bytes)
    cost.held_bytes = _fit_bytes(model) if greeks or refits else 0
    cost.prepared_bytes = refits * 32 * model.dynamics.vol.size
    column = greeks * _REPLICATES_BYTES * (buckets.greeks + 8)
    observations = arrays = fitting = sums = running = 0.0
    for size, first in cost.sizes(request, model.market):
        own = _total(_OBSERVATIONS, size) + _total(_FIRST_OBSERVATIONS, first) + 2 * bool(first)
        observations, arrays = observations + own, max(arrays, _total(_ARRAYS, size))
        held = _total(_BUILD_BYTES, size) + _total(_FIRST_BUILD_BYTES, first)
        held += own * _OBSERVATION_BYTES
        # Scenarios build the book again, on a moved model. Greeks do so a few groups at a time.
        is_ready = greeks and len(cost.trades) <= KEPT_READY * MOST_TRADES
        cost.held_bytes += (1 + is_ready + (refits > 0)) * held
        seconds = _total(_BUILD_SECONDS, size) + _total(_FIRST_BUILD_SECONDS, first)
        cost.seconds += (1 + greeks) * seconds
        if size["reviews"]:
            # A rule is fitted on its trade alone, and the last such copy is still at hand.
            fitting = max(fitting, bytes_to_fit(simulation, size["reviews"]) + 2 * held)
        batch = batch_bytes(observations + arrays)
        weights = observations * _BYTES_A_WEIGHT * model.grid.size
        steps = batch, weights, fitting + min(batch, fitting / 4), greeks * _GREEK_BYTES
        cost.working_bytes = max(steps)

        cost.prepared_bytes += (1 + refits + RULES * greeks) * _total(_RULE_BYTES, size)
        sums += _total(_SUM_BYTES, size)
        columns = len(cost.trades)
        cost.chunk_bytes = max(sums, column * min(columns, MOST_TRADES))
        cost.merged_bytes = sums + 2 * RULES * column * columns
        cost.merged_bytes += bool(refits) * (1 + refits) * 2 * _REPLICATES_BYTES * len(cost.trades)
        cost.reply_bytes += _total(_SIMULATED_JSON, size) + len(request.scenarios) * _SCENARIO_JSON
        cost.reply_bytes += buckets.json_bytes * (not request.book_only)
        running += simulation.most_paths * _total(_PATH_SECONDS, size)
        if settings is not None:
            cost.require(settings, settings.max_price_core_seconds, "set up")
            if observations > MOST_OBSERVATIONS:
                cost.refuse(f"need over {MOST_OBSERVATIONS:,} observations of the curve on a path")
            require_work(running, settings, "over")
    return cost


def require_work(seconds: float, settings: Settings, about: str = "about") -> None:
    if seconds > settings.max_job_core_seconds:
        raise InputError(
            f"this is {about} {seconds:,.0f} core-seconds of work, and a job may have "
            f"{settings.max_job_core_seconds:,g}; ask for fewer paths or steps, or split the book",
            "simulation",
            "paths",
        )


def require_memory(needed: float, settings: Settings, cure: str, *place: str) -> None:
    if needed > spare_bytes(settings):
        raise InputError(
            f"this needs about {IDLE_MEGABYTES + needed / MEGABYTE:,.0f} MB of memory, and the "
            f"limit is {settings.max_process_megabytes:,g}; {cure}",
            *place,
        )
