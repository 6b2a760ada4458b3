"""One request, one plan and one result. It names no measure: those `register` themselves."""

from sabrlmm._kernel_cache import (
    cache_folder as cache_folder,
    digest_of_sources as digest_of_sources,
    locked as locked,
)
from sabrlmm.engine.cost import Cost as Cost
from sabrlmm.engine.moved import State
from sabrlmm.engine.plan import Plan as Plan, Sums as Sums
from sabrlmm.engine.request import (
    Measure,
    Request as Request,
    measures_for as measures_for,
    register,
)
from sabrlmm.engine.result import result_kinds as result_kinds
from sabrlmm.engine.running import run as run
from sabrlmm.engine.valuation import Draft, Valuation
from sabrlmm.engine.work import Step, Work

__all__ = ["Draft", "Measure", "State", "Step", "Valuation", "Work", "register"]
