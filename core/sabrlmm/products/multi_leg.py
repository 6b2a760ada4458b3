"""The general trade, of which every other term sheet is a short form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

from sabrlmm.errors import InputError
from sabrlmm.market import Fixing, Market
from sabrlmm.products.contract import Contract
from sabrlmm.products.coupons.fixed import ZeroCoupon
from sabrlmm.products.features import KnockOut, Payment, Right, Target
from sabrlmm.products.leg import Leg, Role
from sabrlmm.products.terms import Term
from sabrlmm.products.trade import NamedTrade

_MOST_LEGS = 20

SettlementDays = Annotated[
    int, Term("A note's bond measures are for settlement this many business days on.", "days")
]
DiscountSpread = Annotated[
    float,
    Term(
        "An issuer's spread over the discount curve, continuously compounded. It does not "
        "apply to `payments`.",
        "spread",
    ),
]


@dataclass(frozen=True, kw_only=True)
class MultiLegTrade(NamedTrade):
    """Any legs, with an optional right, target and knock-out. Sides are always ours."""

    tag: ClassVar = "multi_leg"
    title: ClassVar[str] = "Any legs"

    legs: Annotated[Sequence[Leg], Term("One or more.", label="Leg", most=_MOST_LEGS)]
    right: Annotated[Right | None, Term("A right to enter the legs, or to cancel them.")] = None
    target: Annotated[Target | None, Term("An end once coupons add up to a level.")] = None
    knock_out: Annotated[KnockOut | None, Term("An end at a barrier.", label="Knock-out")] = None
    payments: Annotated[
        Sequence[Payment], Term("Premiums and fees.", label="Payment", most=500)
    ] = ()
    discount_spread: DiscountSpread = 0.0
    settlement_days: SettlementDays = 0
    fixings: Annotated[
        Sequence[Fixing],
        Term("Past fixings for this trade alone, ahead of the market's.", most=10_000),
    ] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= len(self.legs) <= _MOST_LEGS:
            raise InputError(f"give 1 to {_MOST_LEGS} legs", "legs")
        for name in ("right", "target", "knock_out"):
            if (part := getattr(self, name)) is None:
                continue
            if part.leg not in (None, *range(len(self.legs))):
                raise InputError(f"must be from 0 to {len(self.legs) - 1}", name, "leg")
            if name != "right" and self.right is not None and self.right.action == "enter":
                raise InputError("can be combined with a right to cancel, but not to enter", name)
        counted = None if self.target is None else self.legs[self.counted_leg(self.target)]
        if counted and (counted.discounted or isinstance(counted.coupon, ZeroCoupon)):
            raise InputError(
                "a zero or a discounted coupon cannot count to a target", "target", "leg"
            )
        repays = any(leg.principal != "none" for leg in self.legs)
        if self.right is not None and not repays and not _is_par(self.right.price):
            detail = "only a leg with `principal` has a price; for a swap, give `fee`"
            raise InputError(detail, "right", "price")

    def spelled(self, market: Market) -> Contract:
        from sabrlmm.products.resolve import resolve_legs  # which is built on this class

        return resolve_legs(self, market)

    @property
    def has_right(self) -> bool:
        return self.right is not None

    def counted_leg(self, target: Target) -> int:
        """The position of the leg whose coupons count to the target.

        By default it is the one structured leg. If there are two, or a fixed leg is on the same
        side, the target must name its leg.
        """
        if target.leg is not None or len(self.legs) == 1:
            return target.leg or 0
        sides = {leg.side for leg in self.legs if leg.role == Role.STRUCTURED}
        positions = [
            k for k, leg in enumerate(self.legs) if leg.side in sides and leg.role != Role.FUNDING
        ]
        if len(positions) != 1:
            detail = "more than one leg could count to the target; give its place in `legs`, from 0"
            raise InputError(detail, "target", "leg")
        return positions[0]


def _is_par(price: object) -> bool:
    return isinstance(price, int | float) and price == 1
