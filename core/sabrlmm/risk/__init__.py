"""The measures: all that a request may ask for beside its prices.

Each is an `engine.Measure` in a module of its own, and is registered here. The order matters: those
that change the trades, as a solve does, come before those that value them.
"""

from sabrlmm.engine import register, result_kinds
from sabrlmm.risk.bonds import Bond, Bonds
from sabrlmm.risk.bound import Bound
from sabrlmm.risk.days.parts import Explained
from sabrlmm.risk.decisions import Decision, Decisions, Horizon
from sabrlmm.risk.explain import Explain
from sabrlmm.risk.exposure import Profile
from sabrlmm.risk.greeks import Sensitivities
from sabrlmm.risk.hedges import Hedging
from sabrlmm.risk.pathwise import rehearse_adjoint as rehearse_adjoint
from sabrlmm.risk.pillars import curves_of as curves_of
from sabrlmm.risk.reserves import Reserve, Reserves
from sabrlmm.risk.results import (
    CurveRisk,
    GreekName as GreekName,
    Greeks,
    HedgeTrade,
    NodeRisk,
    Sensitivity,
    SpreadRisk,
)
from sabrlmm.risk.scenarios import ScenarioPrice, Scenarios
from sabrlmm.risk.shocks import CurveShift, Scenario, VolShift
from sabrlmm.risk.solving.measure import Solving, solve
from sabrlmm.risk.solving.solver import Solve, Solved
from sabrlmm.risk.var import HistoricalVar, ValueAtRisk, Var

__all__ = [
    "Bond",
    "CurveRisk",
    "CurveShift",
    "Decision",
    "Explained",
    "Greeks",
    "HedgeTrade",
    "Hedging",
    "Horizon",
    "NodeRisk",
    "Reserve",
    "Risk",
    "Scenario",
    "ScenarioPrice",
    "Sensitivity",
    "Solve",
    "Solved",
    "SpreadRisk",
    "ValueAtRisk",
    "Var",
    "VolShift",
    "solve",
]

for _measure in (
    Solving,
    Profile,
    Explain,
    Bound,
    Scenarios,
    Sensitivities,
    Bonds,
    Decisions,
    Reserves,
    HistoricalVar,
):
    register(_measure)

Risk = result_kinds(simulated=True).book
