"""What a trade adds to its legs: a right, a target, a knock-out, and payments on dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from sabrlmm.dates.schedule import MAX_PERIODS
from sabrlmm.dates.times import DAYS_A_YEAR, Time, nominal_years
from sabrlmm.errors import InputError, inside
from sabrlmm.products.coupons import names
from sabrlmm.products.coupons.base import DEFAULT_SMOOTHING, CouponPeriod, Smoothing
from sabrlmm.products.formula import Values, reached
from sabrlmm.products.terms import LARGEST_PRICE, ByPeriod, Step, Term, Terms, check_order, is_list

Settlement = Literal["physical", "collateralised_price", "par_yield"]
Holder = Literal["us", "counterparty"]
MidPeriod = Literal["next", "stub", "accrued"]

NoticePeriod = Annotated[
    Time,
    Term(
        'How long before each date the holder must decide; "10BD" is business days.',
        "notice",
        usual=True,
    ),
]

_LARGEST_TARGET = 1e6


def is_daily(period: Time | None) -> bool:
    return period is not None and nominal_years(period) * DAYS_A_YEAR < 1.5


def check_call_price(price: ByPeriod) -> None:
    for each in price if is_list(price) else [price]:  # type: ignore[union-attr]
        if not 0 <= (each.value if isinstance(each, Step) else each) <= LARGEST_PRICE:  # type: ignore[operator]
            raise InputError("is a share of the notional, so par is 1, not 100", "price")


@dataclass(frozen=True, kw_only=True)
class Right(Terms):
    """A right to enter, or to cancel, every period that starts on or after an exercise date.

    Give `dates`, or else `first_date` for dates by rule. A list of prices or fees has one for each
    exercise date, past ones included.
    """

    action: Annotated[Literal["cancel", "enter"], Term("What exercise does to the legs.")]
    holder: Annotated[Holder, Term("Who decides.", label="Held by", usual=True)] = "us"
    first_date: Annotated[Time | None, Term("The first exercise date.", "time", example="1Y")] = (
        None
    )
    period: Annotated[
        Time | None,
        Term(
            "The time between exercises; by default, each date on which all the legs start a "
            'period. "1D" is any business day.',
            "length",
        ),
    ] = None
    last_date: Annotated[Time | None, Term("No exercise by rule is later than this.", "time")] = (
        None
    )
    dates: Annotated[
        Sequence[Time] | None,
        Term("Every exercise date; one is a European.", "time", most=MAX_PERIODS),
    ] = None
    notice: NoticePeriod = 0.0
    notice_dates: Annotated[
        Sequence[Time] | None,
        Term("In place of `notice`: the deadline of each of `dates`.", "time", most=MAX_PERIODS),
    ] = None
    calendar: Annotated[
        str | None, Term("Of the notice and the fee; by default, that of `leg`.", "calendar")
    ] = None
    price: Annotated[
        ByPeriod, Term("What is paid for the principal, as a share of it.", "number")
    ] = 1.0
    fee: Annotated[ByPeriod, Term("An amount that the holder pays to exercise.", "amount")] = 0.0
    fee_rate: Annotated[
        ByPeriod, Term("The same, as a share of the notional of `leg` at that time.", "rate")
    ] = 0.0
    fee_lag: Annotated[Time, Term("From the exercise date to the fee's payment.", "notice")] = 0.0
    settlement: Annotated[
        Settlement,
        Term("Entered legs run on, or are paid out: at their value, or on the par-yield annuity."),
    ] = "physical"
    mid_period: Annotated[
        MidPeriod | None,
        Term(
            "Between its dates, a leg is switched from its `next` period on. Or it is entered with "
            "a `stub`, or stops and pays what it has `accrued`. A right on any day does those by "
            "default, and so does a call on a note."
        ),
    ] = None
    leg: Annotated[
        int | None,
        Term(
            "The place, from 0, of the leg whose period starts from `first_date` on are the "
            "exercise dates. By default a structured leg comes before a fixed one, and that before "
            "funding."
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_call_price(self.price)
        if (self.dates is None) == (self.first_date is None) or (
            self.dates is not None and not len(self.dates)
        ):
            raise InputError("give either `dates` or `first_date`", "dates")
        for name in ("period", "last_date"):
            if self.dates is not None and getattr(self, name) is not None:
                raise InputError("goes with `first_date`; leave it out, or leave out `dates`", name)
        if self.notice_dates is not None and (
            self.dates is None or len(self.dates) != len(self.notice_dates) or self.notice
        ):
            raise InputError("give one for each of `dates`, and no `notice`", "notice_dates")
        if self.mid_period not in (None, "next", self.at_once):
            raise InputError(f"for a right to {self.action}, use {self.at_once}", "mid_period")
        if self.action == "cancel" and self.settlement != "physical":
            raise InputError("only a right to enter is settled in cash", "settlement")

    @property
    def at_once(self) -> MidPeriod:
        """The `mid_period` that switches the legs on the exercise date itself."""
        return "accrued" if self.action == "cancel" else "stub"


@dataclass(frozen=True, kw_only=True)
class Target(Terms):
    """Target redemption: the trade ends with the coupon that takes their sum to `level`."""

    level: Annotated[
        float,
        Term(
            "The sum of rate x accrual from the leg's start: 15% is 0.15.", "share", "Target", "15"
        ),
    ]
    final_coupon: Annotated[
        Literal["capped", "full"],
        Term(
            "Whether the coupon that reaches the level is cut to land on it.",
            label="Last coupon",
            usual=True,
        ),
    ] = "capped"
    guaranteed: Annotated[
        bool, Term("Whether the coupon at maturity makes up a shortfall.", usual=True)
    ] = False
    smoothing: Smoothing = DEFAULT_SMOOTHING
    leg: Annotated[
        int | None,
        Term("The place, from 0, of the leg whose coupons count; by default, the structured one."),
    ] = None

    def __post_init__(self) -> None:
        if not 0 < self.level <= _LARGEST_TARGET:
            raise InputError("must be a positive share of the notional: 15% is 0.15", "level")
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class KnockOut(Terms):
    """A barrier that is read as each period of a leg starts. A rate at or past it ends the trade
    there, and any principal is repaid."""

    index: Annotated[
        str,
        Term(
            'A rate or a formula on rates, such as "sofr" or "cms10y - cms2y".',
            "formula",
            example="cms2y",
        ),
    ]
    upper: Annotated[ByPeriod | None, Term("It ends at or above this.", "rate", example="6")] = None
    lower: Annotated[ByPeriod | None, Term("It ends at or below this.", "rate", usual=True)] = None
    start: Annotated[
        Time | None,
        Term("The barrier holds for periods that start on or after this.", "time", example="1Y"),
    ] = None
    leg: Annotated[
        int | None,
        Term(
            "The place, from 0, of the leg whose dates it follows; by default, the structured one."
        ),
    ] = None
    fixing_days: Annotated[
        int | None,
        Term(
            "Business days from its reading to the period's start; by default, the index's.", "days"
        ),
    ] = None
    smoothing: Smoothing = DEFAULT_SMOOTHING

    def __post_init__(self) -> None:
        super().__post_init__()
        with inside("index"):
            names.of_rates(self.index)
        if self.upper is None and self.lower is None:
            raise InputError("give `upper`, `lower` or both", "upper")
        check_order(lower=self.lower, upper=self.upper)

    def survives(self, period: CouponPeriod, fixings: Sequence[Values]) -> Values:
        """1 if the period is paid, and 0 if the trade ends before it."""
        formula = names.of_rates(self.index)
        level = formula.value(dict(zip(formula.names, fixings, strict=True)), self.smoothing)
        alive: Values = 1.0
        if self.upper is not None:
            alive = alive - reached(level - period.pick(self.upper), self.smoothing)
        if self.lower is not None:
            alive = alive - reached(period.pick(self.lower) - level, self.smoothing)
        return np.maximum(alive, 0.0)


@dataclass(frozen=True, kw_only=True)
class Payment(Terms):
    """A premium or a fee, which is paid whatever becomes of the legs."""

    date: Annotated[Time, Term("When it is paid.", "time", example="2D")]
    amount: Annotated[float, Term("Positive if we receive it.", "amount", example="-10k")]


@dataclass(frozen=True, kw_only=True)
class Termination(Terms):
    """An unwind. What falls due up to its date is paid, and nothing after that."""

    date: Annotated[Time, Term("When the trade ended.", "time")]
    amount: Annotated[float, Term("What was paid to end it; positive if we received it.", "amount")]
