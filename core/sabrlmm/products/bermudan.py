"""The Bermudan swaption."""

from dataclasses import dataclass, replace

import numpy as np

from sabrlmm.dates.times import SAME_TIME, Label, parse_time
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market, Schedule, Stub, SwapSchedule, Time
from sabrlmm.products import _dates
from sabrlmm.products._checks import check_choice
from sabrlmm.products.trade import StruckTrade
from sabrlmm.products.vanilla import SwapSide, swap_legs


@dataclass(frozen=True, kw_only=True, eq=False)
class ResolvedBermudan:
    """The swap entered at each exercise still to come; `forward` and `annuity` are the first's."""

    swaps: tuple[SwapSchedule, ...]
    forward: float
    annuity: float
    strike: float
    sign: float


@dataclass(frozen=True, kw_only=True)
class BermudanSwaption(StruckTrade):
    """The right to enter, once, what is left of a swap that ends at `maturity`.

    It can be exercised at `first_exercise` and every `exercise_period` after it (by default, the
    fixed leg's period). The holder decides `notice` before each of those dates. A swap entered
    between coupon dates begins with a short period; no date is moved.
    """

    first_exercise: Time
    maturity: Time
    side: SwapSide
    exercise_period: Time | None = None
    fixed_period: Time | None = None
    notice: Time = 0.0
    stub: Stub = "short_front"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.side, SwapSide, "side")
        check_choice(self.stub, Stub, "stub")
        _dates.check_times(first_exercise=self.first_exercise, maturity=self.maturity)
        _dates.check_lengths(exercise_period=self.exercise_period, fixed_period=self.fixed_period)
        _dates.check_notice(self.notice)

    def resolve(self, market: Market) -> ResolvedBermudan:
        periods = {"exercise_period": self.exercise_period, "fixed_period": self.fixed_period}
        _dates.check_span(market, self.first_exercise, self.maturity, "first_exercise", **periods)
        dated = _dates.is_dated(market, self.first_exercise, self.maturity)
        start = self.first_exercise
        if dated and not isinstance(parse_time(start), Label):  # labels count from spot already
            start = market.date(_dates.underlying_start(market, start))
        fixed, floating = swap_legs(market, start, self.maturity, self.fixed_period, self.stub)
        with inside("exercise_period"):
            period = self.exercise_period or self.fixed_period
            entries = market.fixed_schedule(start, self.maturity, period, "short_back").start
        swaps = []
        for entry in entries.tolist():
            fixing = market.expiry_for(entry) if dated else entry
            expiry = fixing - market.years(self.notice)
            if expiry > -SAME_TIME:
                legs = _from(fixed, entry, fixing), _from(floating, entry, fixing)
                swaps.append(SwapSchedule(expiry=max(expiry, 0.0), fixed=legs[0], floating=legs[1]))
        if not swaps:
            raise InputError("every exercise date is before as_of", "first_exercise")
        forward = market.forward(swaps[0])
        return ResolvedBermudan(
            swaps=tuple(swaps),
            forward=forward,
            annuity=market.annuity(swaps[0]),
            strike=self.strike_at(forward),
            sign=1.0 if self.side == "payer" else -1.0,
        )


def _from(leg: Schedule, entry: float, fixing: float) -> Schedule:
    """What is left of a leg at `entry`, with a period under way cut to begin there."""
    rest = leg[leg.end > min(entry + SAME_TIME, leg.start[-1])]
    if rest.start[0] >= entry:
        return rest
    first = np.arange(len(rest)) == 0
    start = np.where(first, entry, rest.start)
    return replace(
        rest,
        fixing=np.where(first, fixing, rest.fixing),
        start=start,
        accrual=rest.accrual * (rest.end - start) / (rest.end - rest.start),
    )
