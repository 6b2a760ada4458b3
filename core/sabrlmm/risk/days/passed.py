"""What became of a right whose dates passed between two days: whether using it paid, and how much.

The market of the day of the decision is not known. The earlier model stands in for it, on curves
that lie between the two days' in proportion to the time.
"""

from dataclasses import replace

import numpy as np

from sabrlmm.dates.times import SAME_TIME
from sabrlmm.engine import Request, run
from sabrlmm.market import Curve, Market
from sabrlmm.model import Model
from sabrlmm.paths.payoffs.projection import projected
from sabrlmm.paths.settings import Simulation
from sabrlmm.products.contract import Contract, Exercise
from sabrlmm.products.resolve import after_exercise

# A decision that is close enough for more paths to change is worth little either way.
_SIMULATION = Simulation(paths=1024)


def passed(contract: Contract, years: float) -> tuple[Exercise, ...]:
    """The exercises whose decisions fall before so many `years` from the contract's day."""
    exercises = contract.option.exercises if contract.option else ()
    return tuple(each for each in exercises if each.decision < years - SAME_TIME)


def exercise_that_paid(
    contract: Contract, earlier: Model, later: Market, years: float
) -> Exercise | None:
    """The first exercise between the days that its holder should have used, or None.

    `contract` is as it stood on the earlier day.
    """
    for index, exercise in enumerate(passed(contract, years)):
        assert contract.option is not None
        model = replace(earlier, market=_between(earlier.market, later, exercise.decision / years))
        exercises = replace(exercise, decision=0.0), *contract.option.exercises[index + 1 :]
        now = replace(contract, option=replace(contract.option, exercises=exercises), payments=())
        (result,) = run(Request(source=model, trades=[now], simulation=_SIMULATION))
        if result.exercise_probabilities[0].probability > 0.5:
            return exercise
    return None


def paid_out(
    contract: Contract, exercise: Exercise, earlier: Market, later: Market, share: float
) -> float:
    """What an exercise that is settled in cash paid us, on curves that `share` of the way from one
    day's to the other's. Coupons that the curves do not value are taken at their forwards."""
    market = _between(earlier, later, min(max(share, 0.0), 1.0))
    legs = replace(after_exercise(contract, exercise, market), payments=())
    discount = market.discount_curve.discount
    amounts = projected(legs, market).items()
    value = sum(
        amount * flow.spread_discount * float(discount(flow.payment)) for flow, amount in amounts
    )
    return value / float(discount(exercise.effective_time))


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
