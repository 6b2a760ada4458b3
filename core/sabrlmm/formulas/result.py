"""The result of pricing one trade."""

from dataclasses import dataclass
from typing import Literal

from sabrlmm.dates.times import When
from sabrlmm.errors import Notice
from sabrlmm.products.contract import FlowKind
from sabrlmm.views.text import brief

NO_LOGNORMAL_VOL = Notice(
    code="no_lognormal_vol",
    detail="no unshifted lognormal vol gives this price: it needs a positive forward and strike, "
    "and a time value below both",
)


@dataclass(frozen=True, kw_only=True)
class DatedFlow:
    """A flow of the trade's legs, as if no right were exercised and nothing ended it.

    A trade with no dates has years in their place. `rate` and `amount` are means under the
    payment's measure, and `amount` is positive if we receive it. `fixing_date` is the last one.
    """

    leg: int | None
    kind: FlowKind
    accrual_start: When | None
    accrual_end: When | None
    fixing_date: When | None
    payment_date: When
    accrual: float | None
    notional: float | None
    rate: float | None
    amount: float | None
    pv: float | None


@brief
@dataclass(frozen=True, kw_only=True)
class Price:
    """A trade's value today. A measure that the trade does not have is None.

    `forward` is the mean of the trade's rate under its payment measure, so it includes any CMS
    convexity. `annuity` is per unit of notional: an option's pv is notional * annuity * its
    undiscounted price at `normal_vol`. `lognormal_vol` is Black's, with no shift.
    `error` says why a trade has no price; the other trades of its batch are unaffected.
    """

    id: str | None = None
    pv: float | None = None
    forward: float | None = None
    annuity: float | None = None
    strike: float | None = None
    normal_vol: float | None = None
    lognormal_vol: float | None = None
    std_error: float | None = None
    convexity: float | None = None
    tail_sensitivity: float | None = None
    warnings: tuple[Notice, ...] = ()
    pricer: Literal["formula", "simulation"] | None = None
    error: str | None = None
    flows: tuple[DatedFlow, ...] | None = None
