"""SABR smiles: Hagan's expansions, the exact uncorrelated formula, fitting and conversion."""

from sabrlmm.sabr.uncorrelated import UncorrelatedSabr

__all__ = ["UncorrelatedSabr"]
