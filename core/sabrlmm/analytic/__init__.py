"""Closed-form and replication prices."""

from sabrlmm.analytic.pricing import price
from sabrlmm.analytic.result import DatedFlow, Price

__all__ = ["DatedFlow", "Price", "price"]
