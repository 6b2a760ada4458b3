"""Refuses a request that would take more time or memory than the settings allow, and says whether
one is light enough for the API's own process. Both go by the core's estimates, which are made from
the term sheets before anything is priced."""

from typing import NoReturn

from sabrlmm.engine import BYTES_A_REPLY_BYTE, Cut, Request, cut_of
from sabrlmm.errors import InputError
from sabrlmm_service.memory import IDLE_MEGABYTES
from sabrlmm_service.settings import Settings

MEGABYTE = 2**20
# Work of less than this is done by the API's own process.
_LIGHT_SECONDS = 0.05


def within_limits(request: Request, settings: Settings) -> Cut:
    cut, most = cut_of(request), settings.max_price_core_seconds
    for places, cost in zip(cut.lots, cut.costs, strict=True):
        if cost.memory_bytes > spare_bytes(settings):
            heaviest = places[cost.by_trade_bytes.index(max(cost.by_trade_bytes))]
            _refuse(heaviest, f"need over {settings.max_process_megabytes:,g} MB of memory")
        if cost.seconds > most:  # a lot is quick until its last trade
            _refuse(places[-1], f"take over {most:g} core-seconds to build and price")
    if cut.reply_bytes > (largest := spare_bytes(settings) / (BYTES_A_REPLY_BYTE + 1)):
        fitting = int(len(request.trades) * largest / cut.reply_bytes)
        raise InputError(
            f"the result would be over {largest / MEGABYTE:,.0f} MB, which is the limit; "
            f"ask for less of each trade, as `book_only` does, or send {fitting:,} like these "
            "at a time",
            "trades",
        )
    if request.simulation is None and cut.build_seconds > most:
        fitting = int(len(request.trades) * most / cut.build_seconds)
        raise InputError(
            f"this would take over {most:g} core-seconds, which is the limit; send {fitting:,} "
            'like these at a time, or all as a job with "pricer": "best"',
            "trades",
        )
    return cut


def is_light(cut: Cut) -> bool:
    seconds = cut.build_seconds + cut.costs[0].kept_seconds
    return seconds < _LIGHT_SECONDS and cut.reply_bytes < MEGABYTE


def _refuse(place: int, excess: str) -> NoReturn:
    cure = "ask for less of it, or give it fewer periods or observations"
    raise InputError(f"this trade would {excess}, which is the limit; {cure}", "trades", place)


def spare_bytes(settings: Settings) -> float:
    """What a process has for its work."""
    return (settings.max_process_megabytes - IDLE_MEGABYTES) * MEGABYTE


def require_work(seconds: float, settings: Settings) -> None:
    if seconds > settings.max_job_core_seconds:
        raise InputError(
            f"this is about {seconds:,.0f} core-seconds of work, and a job may have "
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
