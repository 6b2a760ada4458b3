"""The report on an exotic's life: when it ends, and what it is expected to pay."""

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.market import Market
from sabrlmm.simulation.results import CashFlow, ExerciseProbability


def exercise_probabilities(
    times: FloatArray, probabilities: FloatArray
) -> tuple[ExerciseProbability, ...]:
    pairs = zip(times.tolist(), probabilities.tolist(), strict=True)
    return tuple(ExerciseProbability(time=time, probability=chance) for time, chance in pairs)


def expected_life(ends: FloatArray, probabilities: FloatArray, maturity: float) -> float:
    return float(maturity - probabilities @ (maturity - ends))


def cash_flows(market: Market, payments: ArrayLike, values: FloatArray) -> tuple[CashFlow, ...]:
    """Present values, netted by payment date."""
    times, places = np.unique(np.round(np.asarray(payments), 9), return_inverse=True)
    netted = np.bincount(places, values, len(times))
    amounts = netted / market.discount_curve.discount(times)
    rows = zip(times.tolist(), amounts.tolist(), netted.tolist(), strict=True)
    return tuple(CashFlow(time=time, amount=amount, pv=pv) for time, amount, pv in rows)
