"""A cost as it adds up, and the limits on it."""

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
from sabrlmm.risk.pillars import bucket_count
from sabrlmm_service import limits
from sabrlmm_service.memory import IDLE_MEGABYTES
from sabrlmm_service.schemas.prices import Book
from sabrlmm_service.settings import Settings

Rates = Mapping[Part, float]
MEGABYTE = 2**20

# To build a simulation, for every trade.
BUILD_SECONDS: Rates = {
    "trades": 4e-5, "caplets": 1e-4, "flows": 8e-5, "rates": 6e-5, "swap_rates": 5e-5,
    "reviews": 3e-4, "entered": 8e-6,
}  # fmt: skip

# Bytes of JSON.
_PRICE_JSON, _FLOW_JSON, _BUCKET_JSON, _HEDGE_JSON, _EXPLAIN_JSON = 600, 280, 125, 290, 750
# The objects behind a reply, and its copies on the way out, for each of its bytes.
_BYTES_A_REPLY_BYTE = 7

# Work of less than this is done by the API's own process.
_LIGHT_SECONDS = 0.05

_FITS: WeakKeyDictionary[Model, int] = WeakKeyDictionary()


def total(rates: Rates, size: Size) -> float:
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
    is_netted: bool = False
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
            self.reply_bytes += _EXPLAIN_JSON * (book.explain_from is not None)
            if book.needs_flows:  # the flows of a plain trade are then made too
                size["flows"] = flows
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
        cure = (
            # The exposures of a netting set's parts do not add up.
            f"{count - 1:,} like these fit, so give `exposure` a longer `period` or fewer `times`"
            if self.is_netted
            else f"send {count - 1:,} like these at a time, or ask for less of each"
        )
        detail = f"the first {count:,} trades would {excess}, which is the limit; {cure}"
        raise InputError(detail, "trades")


def spare_bytes(settings: Settings) -> float:
    """What a process has for its work."""
    return (settings.max_process_megabytes - IDLE_MEGABYTES) * MEGABYTE


def fit_bytes(model: Model) -> int:
    """What carrying Greeks to the quotes takes, or a refit for a scenario."""
    if model not in _FITS:
        _FITS[model] = fit_size(methods_of(model)).to_refit if model.calibration else 0
    return _FITS[model]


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
