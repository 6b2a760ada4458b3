"""Bucketed Greeks, scenarios, explained changes in value, and solving."""

from sabrlmm.risk.analytic import analytic_risk
from sabrlmm.risk.entry import simulate_risk, solve
from sabrlmm.risk.results import (
    CurveRisk,
    Explained,
    Greeks,
    HedgeTrade,
    NodeRisk,
    Risk,
    RiskResult,
    ScenarioPrice,
    Sensitivity,
    Solved,
    SpreadRisk,
)
from sabrlmm.risk.scenarios import CurveShift, Scenario, VolShift
from sabrlmm.risk.solving.solver import Solve

__all__ = [
    "CurveRisk",
    "CurveShift",
    "Explained",
    "Greeks",
    "HedgeTrade",
    "NodeRisk",
    "Risk",
    "RiskResult",
    "Scenario",
    "ScenarioPrice",
    "Sensitivity",
    "Solve",
    "Solved",
    "SpreadRisk",
    "VolShift",
    "analytic_risk",
    "simulate_risk",
    "solve",
]
