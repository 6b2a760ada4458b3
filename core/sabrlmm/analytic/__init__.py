"""Closed-form and replication prices."""

from sabrlmm.analytic.pricing import price
from sabrlmm.analytic.result import Price

__all__ = ["Price", "price"]
