"""SABR smiles: Hagan's expansions, the exact uncorrelated formula, fitting and conversion."""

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
