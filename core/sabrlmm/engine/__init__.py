"""The engine: it turns a `Request` into a `Plan` of tasks, and their outputs into one result.

Prices, and all that is measured beside them, stand on three primitives: a value (`value`), its
adjoint (`risk.adjoint`), and the value on a moved model (`moved`). The engine names no measure.
Each is a subclass of `Measure` that is passed to `register`.
"""

from sabrlmm._kernel_cache import (
    cache_folder as cache_folder,
    digest_of_sources as digest_of_sources,
    locked as locked,
)
from sabrlmm.engine.cost import BYTES_A_REPLY_BYTE as BYTES_A_REPLY_BYTE, Cost as Cost
from sabrlmm.engine.cutting import Cut as Cut, cut_of as cut_of, is_one_piece as is_one_piece
from sabrlmm.engine.moved import State
from sabrlmm.engine.plan import Plan as Plan
from sabrlmm.engine.request import (
    Measure,
    OnError as OnError,
    Pricer as Pricer,
    Request as Request,
    measures_for as measures_for,
    register,
)
from sabrlmm.engine.result import Marks as Marks, result_kinds as result_kinds
from sabrlmm.engine.running import run as run
from sabrlmm.engine.tables import table_names as table_names, tables_of as tables_of
from sabrlmm.engine.tasks import Sums as Sums
from sabrlmm.engine.valuation import Draft, Valuation
from sabrlmm.engine.work import Work, WorkStep

__all__ = ["Draft", "Measure", "State", "Valuation", "Work", "WorkStep", "register"]
