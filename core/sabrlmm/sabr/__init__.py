"""SABR smiles of one forward rate: their formulas, and fits to quotes.

- Formulas: `hagan` has the market's expansions. `uncorrelated` has the exact price at zero
  correlation, which the model uses; `exact` and `heat_kernel` compute it.
- Fits: `quotes` cleans a quoted smile. `hagan_fit` fits Hagan's parameters to it, and `convert` the
  uncorrelated ones, by `least_squares`.
"""

from sabrlmm.sabr.convert import convert_smiles
from sabrlmm.sabr.fit_result import SmileFit
from sabrlmm.sabr.hagan import HaganSabr
from sabrlmm.sabr.hagan_fit import fit_hagan
from sabrlmm.sabr.quotes import QuotedSmile
from sabrlmm.sabr.table import SmileTable, tabulate_smile
from sabrlmm.sabr.uncorrelated import UncorrelatedSabr

__all__ = [
    "HaganSabr",
    "QuotedSmile",
    "SmileFit",
    "SmileTable",
    "UncorrelatedSabr",
    "convert_smiles",
    "fit_hagan",
    "tabulate_smile",
]
