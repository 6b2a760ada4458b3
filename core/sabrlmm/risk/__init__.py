"""Bucketed Greeks, and scenarios."""

from sabrlmm.risk.analytic import analytic_risk
from sabrlmm.risk.results import (
    CurveRisk,
    Greeks,
    HedgeTrade,
    NodeRisk,
    Risk,
    RiskResult,
    ScenarioPrice,
    Sensitivity,
    SpreadRisk,
)
from sabrlmm.risk.run import simulate_risk
from sabrlmm.risk.scenarios import CurveShift, Scenario, VolShift

__all__ = [
    "CurveRisk",
    "CurveShift",
    "Greeks",
    "HedgeTrade",
    "NodeRisk",
    "Risk",
    "RiskResult",
    "Scenario",
    "ScenarioPrice",
    "Sensitivity",
    "SpreadRisk",
    "VolShift",
    "analytic_risk",
    "simulate_risk",
]
