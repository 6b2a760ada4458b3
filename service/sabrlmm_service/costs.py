"""The limits on what a request may cost. It is refused as soon as its trades so far pass one."""

from typing import NoReturn

from sabrlmm.engine import Cost, Request
from sabrlmm.errors import InputError
from sabrlmm.paths import MOST_OBSERVATIONS
from sabrlmm_service import limits
from sabrlmm_service.memory import IDLE_MEGABYTES
from sabrlmm_service.settings import Settings

MEGABYTE = 2**20
# Work of less than this is done by the API's own process.
_LIGHT_SECONDS = 0.05


def cost_of(request: Request, settings: Settings | None) -> Cost:
    """With no `settings`, there are no limits."""
    cost = Cost(request)
    if settings and len(request.trades) > cost.most_trades:
        raise InputError(
            f"Greeks are for {cost.most_trades} trades at a time; split the book", "trades"
        )
    for _ in cost.adding():
        if settings is None:
            continue
        if cost.seconds > (most := settings.max_price_core_seconds):
            _refuse(
                cost,
                f"take over {most:g} core-seconds to {'set up' if request.simulation else 'price'}",
            )
        if cost.reply_bytes > limits.RESULT_BYTES:
            _refuse(cost, f"give a result of over {limits.RESULT_BYTES // MEGABYTE} MB")
        if cost.memory_bytes > spare_bytes(settings):
            _refuse(cost, f"need over {settings.max_process_megabytes:,g} MB of memory")
        if cost.observations > MOST_OBSERVATIONS:
            _refuse(cost, f"need over {MOST_OBSERVATIONS:,} observations of the curve on a path")
        require_work(cost.path_seconds, settings, "over")
    return cost


def is_light(cost: Cost) -> bool:
    return cost.seconds + cost.kept_seconds < _LIGHT_SECONDS and cost.reply_bytes < MEGABYTE


def _refuse(cost: Cost, excess: str) -> NoReturn:
    if (count := cost.trades) == 1:
        cure = "ask for less of it, or give it fewer periods or observations"
        raise InputError(f"this trade would {excess}, which is the limit; {cure}", "trades", 0)
    cure = f"send {count - 1:,} like these at a time, or ask for less of each"
    cure = f"{count - 1:,} like these fit, so {cost.cure}" if cost.cure else cure
    raise InputError(
        f"the first {count:,} trades would {excess}, which is the limit; {cure}", "trades"
    )


def spare_bytes(settings: Settings) -> float:
    """What a process has for its work."""
    return (settings.max_process_megabytes - IDLE_MEGABYTES) * MEGABYTE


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
