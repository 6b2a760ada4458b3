"""A coupon that a term sheet spells out for itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

from sabrlmm.errors import InputError, inside
from sabrlmm.products.coupons import names
from sabrlmm.products.coupons.base import (
    DEFAULT_SMOOTHING,
    Coupon,
    CouponPeriod,
    FixingDays,
    FixingTime,
    Index,
    Smoothing,
)
from sabrlmm.products.formula import Values, parse_formula
from sabrlmm.products.terms import ByPeriod, Term

Fixing = Annotated[
    FixingTime | None,
    Term("By default, swap and term rates fix in advance, and overnight ones compound in arrears."),
]


@dataclass(frozen=True, kw_only=True)
class FormulaCoupon(Coupon):
    """Pays the rate that `formula` gives."""

    tag: ClassVar = "formula"
    title: ClassVar[str] = "Formula"

    formula: Annotated[
        str,
        Term(
            "Over swap rates such as `cms10y`, indices such as `sofr` or `euribor3m`, the market's "
            "own `floating` rate, the `previous` coupon's rate, the `accumulated` sum of rate x "
            "accrual, and `parameters`. `previous(cms10y)` is that rate as the period before read "
            "it, and `first(cms10y)` as the leg began.",
            "formula",
            example="min(8%, max(0, 4 * (cms10y - cms2y)))",
        ),
    ]
    parameters: Annotated[
        Mapping[str, ByPeriod] | None,
        Term("Numbers of the formula that step from period to period, by name.", "number", most=20),
    ] = None
    first_previous: Annotated[
        float, Term("What `previous` is in the leg's first period.", "rate")
    ] = 0.0
    fixing: Fixing = None
    fixing_days: FixingDays = None
    smoothing: Smoothing = DEFAULT_SMOOTHING

    def __post_init__(self) -> None:
        super().__post_init__()
        with inside("formula"):
            read = parse_formula(self.formula).names
            for name in self._rate_names():
                names.check_name(name)
        for name in self.parameters or ():
            if name not in read or names.is_reserved(name):
                detail = "must be a lower-case name that the formula reads, and not a rate's"
                raise InputError(detail, "parameters", name)

    def _rate_names(self) -> list[str]:
        others = names.PREVIOUS, *(self.parameters or ())
        return [name for name in parse_formula(self.formula).names if name not in others]

    @property
    def reads_past(self) -> bool:
        return bool({names.PREVIOUS, names.ACCUMULATED} & set(parse_formula(self.formula).names))

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        return [
            names.for_period(n, period, self.fixing, self.fixing_days) for n in self._rate_names()
        ]

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        values = {name: period.pick(term) for name, term in (self.parameters or {}).items()}
        values |= dict(zip(self._rate_names(), fixings, strict=True))
        values[names.PREVIOUS] = previous if period.number else self.first_previous
        return parse_formula(self.formula).value(values, self.smoothing)
