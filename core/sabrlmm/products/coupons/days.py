"""The days on which a range is read, and the share of its period that each stands for.

Every calendar day counts, and a holiday reads the business day before it. Past days and the next
few are each read. Later ones come in stretches, each of which `conditions` judges from two days.
"""

import datetime
from collections import defaultdict
from functools import lru_cache
from itertools import pairwise

from sabrlmm.dates import calendars
from sabrlmm.dates.times import DAYS_A_YEAR, Time, nominal_years
from sabrlmm.products.conditions import GAUSS_POINTS
from sabrlmm.products.coupons.base import CouponPeriod

# One day or two, and their share of the period.
Stretch = tuple[tuple[Time, ...], float]

# A stretch is at most this share of its distance from today, and none is shorter than so many days.
_OF_DISTANCE, _SHORTEST = 1 / 3, 4


def stretches(period: CouponPeriod, every: Time | None, cutoff: int, longest: int) -> list[Stretch]:
    """With `every`, the middle of each interval of about that length is read, and no other day.

    The last `cutoff` business days, with their holidays, all read the first of them.
    """
    length = period.end - period.start
    days, step = max(round(length * DAYS_A_YEAR), 1), nominal_years(every or 0.0) * DAYS_A_YEAR
    if period.days is not None:
        return _dated(*period.days, period.days_ahead, step, cutoff, longest)
    return [
        (tuple(period.start + length * point / days for point in points), share)
        for points, share in _points(days, period.days_ahead, step, days - cutoff, longest)
    ]


@lru_cache(maxsize=1024)
def _dated(
    calendar: str,
    first: datetime.date,
    last: datetime.date,
    days_ahead: int,
    step: float,
    cutoff: int,
    longest: int,
) -> list[Stretch]:
    frozen = calendars.advance(calendar, last, -cutoff) if cutoff else last
    shares: dict[tuple[Time, ...], float] = defaultdict(float)
    days = max((last - first).days, 1)
    for points, share in _points(days, days_ahead, step, (frozen - first).days, longest):
        dates = (first + datetime.timedelta((point + 1e-9) // 1) for point in points)
        shares[tuple(calendars.roll(calendar, date, "preceding") for date in dates)] += share
    return list(shares.items())


@lru_cache(maxsize=1024)
def _points(
    days: int, days_ahead: int, step: float, frozen: int, longest: int
) -> list[tuple[tuple[float, ...], float]]:
    """In days from the period's start. From the day `frozen` on, the rate stands still."""
    if step >= 1.5:
        count = max(round(days / step), 1)
        return [((min((k + 0.5) * days / count, frozen + 0.5),), 1 / count) for k in range(count)]
    edges = [0]
    while (left := frozen - edges[-1]) > 0:
        most = max(min((days_ahead + edges[-1]) * _OF_DISTANCE, longest), 1)
        length = round(left / max(round(left / most), 1))
        edges.append(edges[-1] + (length if length >= _SHORTEST else 1))
    points = [
        (tuple(a + (b - a) * x for x in (GAUSS_POINTS if b - a > 1 else [0.5])), (b - a) / days)
        for a, b in pairwise(edges)
    ]
    return [*points, ((frozen + 0.5,), 1.0 - edges[-1] / days)] if frozen < days else points
