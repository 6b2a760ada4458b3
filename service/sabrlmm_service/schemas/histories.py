"""The replies of /v1/histories."""

import datetime

from sabrlmm_service.schemas.base import Notice, Reply
from sabrlmm_service.schemas.market_import import FileReading
from sabrlmm_service.schemas.markets import CmsSpreadQuote


class HistoryImported(Reply):
    id: str
    """The hash of its content."""
    days: int
    """How many it has."""
    first_date: datetime.date
    """Its oldest day."""
    last_date: datetime.date
    """Its latest day."""
    warnings: list[Notice]
    files: list[FileReading]


class History(Reply):
    id: str
    """The hash of its content."""
    currency: str | None
    """If its files or the form named one."""
    dates: list[datetime.date]
    """The oldest first."""
    tenors: list[float]
    """In years."""
    zero_rates: list[list[float | None]]
    """Continuous, by day and then by tenor. Null is a hole."""
    nodes: list[list[float]]
    """Each swaption's expiry and tenor, in years."""
    normal_vols: list[list[float | None]]
    """At the money, by day and then by node."""


class Correlations(Reply):
    cms_spread_quotes: list[CmsSpreadQuote]
    """Ready to add to a market."""
