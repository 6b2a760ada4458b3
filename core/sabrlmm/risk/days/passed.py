"""What became of a right whose dates passed between two days: it was used if using it paid.

The market of the day of the decision is not known. The earlier model stands in for it, on curves
that lie between the two days' in proportion to the time.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sabrlmm.dates.times import SAME_TIME
from sabrlmm.engine import Request, run
from sabrlmm.market import Curve, Market
from sabrlmm.model import Model
from sabrlmm.paths.settings import Simulation
from sabrlmm.products.contract import Contract, Exercise

# A decision that is close enough for more paths to change is worth little either way.
_SIMULATION = Simulation(paths=1024)


class Used(NamedTuple):
    """`amount` is what it paid us, if it was settled in cash."""

    exercise: Exercise
    amount: float | None


def passed(contract: Contract, years: float) -> list[Exercise]:
    exercises = contract.option.exercises if contract.option else ()
    return [each for each in exercises if each.decision < years - SAME_TIME]


def exercise_used(contract: Contract, earlier: Model, later: Market, years: float) -> Used | None:
    """`contract` is as it stood on the earlier day."""
    for place, exercise in enumerate(passed(contract, years)):
        assert contract.option is not None
        market = _between(earlier.market, later, exercise.decision / years)
        exercises = replace(exercise, decision=0.0), *contract.option.exercises[place + 1 :]
        now = replace(contract, option=replace(contract.option, exercises=exercises), payments=())
        (result,) = run(
            Request(source=replace(earlier, market=market), trades=[now], simulation=_SIMULATION)
        )
        assert result.exercise_probabilities is not None
        if result.exercise_probabilities[0].probability > 0.5:
            amount = (result.pv or 0.0) / float(market.discount_curve.discount(exercise.cut))
            return Used(exercise, None if contract.option.settlement == "physical" else amount)
    return None


def _between(earlier: Market, later: Market, share: float) -> Market:
    def curve(old: Curve, new: Curve) -> Curve:
        times = np.union1d(old.times.round(8), new.times.round(8))
        return Curve(times, old.discount(times) ** (1.0 - share) * new.discount(times) ** share)

    if not share:
        return earlier
    return earlier.on_curves(
        curve(earlier.discount_curve, later.discount_curve),
        earlier.forward_curve and curve(earlier.forward_curve, later.projection_curve),
        {
            key: curve(old, later.index_curves.get(key, old))
            for key, old in earlier.index_curves.items()
        },
    )
