"""Closed-form and replication prices."""

from sabrlmm.analytic.result import Price

__all__ = ["Price"]
