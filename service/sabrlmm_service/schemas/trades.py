"""Trades, as a union told apart by `type`."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from sabrlmm import products
from sabrlmm.errors import inside
from sabrlmm.market import Stub
from sabrlmm_service import limits
from sabrlmm_service.schemas.base import Text, Time
from sabrlmm_service.schemas.trades_base import ByPeriod, Length, Terms, to_core_list
from sabrlmm_service.schemas.trades_structured import CallRight, Coupon, Funding, Target

_Stub = Annotated[Stub, Field(description="Where an odd period goes, and how long it is.")]
_FixedPeriod = Annotated[
    Length | None, Field(description="The fixed leg's period; by default, the market's.")
]
_SwapSide = Annotated[
    Literal["payer", "receiver"], Field(description="Whether the fixed rate is paid or received.")
]


class _Named(Terms):
    id: Text | None = None
    """The caller's name for the trade, returned with its result."""


class _Sized(_Named):
    notional: float = 1.0
    """Negative for a trade that is sold."""


class _Struck(_Sized):
    strike: float | None = None
    """A decimal rate. Give this or `strike_offset`."""
    strike_offset: float | None = None
    """The strike less the forward rate, with any CMS convexity; 0 is at the money."""


class ZeroBond(_Sized):
    """Pays the notional at `maturity`."""

    core = products.ZeroBond

    type: Literal["zero_bond"]
    maturity: Time


class Swap(_Struck):
    """A fixed rate against the market's index. A past `start` needs the market's fixings."""

    core = products.Swap

    type: Literal["swap"]
    start: Time
    maturity: Time
    side: _SwapSide
    fixed_period: _FixedPeriod = None
    stub: _Stub = "short_front"


class Swaption(_Struck):
    """A European option on a swap, physically settled."""

    core = products.Swaption

    type: Literal["swaption"]
    expiry: Time
    tenor: Time
    """The swap's length, or its maturity date."""
    side: _SwapSide
    fixed_period: _FixedPeriod = None


class CapFloor(_Struck):
    """An option on each period's rate, the first period included."""

    core = products.CapFloor

    type: Literal["cap_floor"]
    start: Time
    maturity: Time
    period: Length | None = None
    """By default, the period of the market's floating leg."""
    side: Literal["cap", "floor"]
    rate: Literal["term", "compounded"] = "term"
    """A term rate fixes as its period starts; a compounded one is known as it ends."""
    stub: _Stub = "short_front"


class _OnSwapRates(_Struck):
    expiry: Time
    side: Literal["call", "put"]
    payment: Time | None = None
    """By default, the expiry."""
    fixed_period: _FixedPeriod = None


class CmsOption(_OnSwapRates):
    """An option on a swap rate, paid once, with no accrual factor."""

    core = products.CmsOption

    type: Literal["cms_option"]
    tenor: Length


class CmsSpreadOption(_OnSwapRates):
    """An option on one swap rate less another, paid once, with no accrual factor."""

    core = products.CmsSpreadOption

    type: Literal["cms_spread_option"]
    long_tenor: Length
    short_tenor: Length
    formula: Literal["smile", "paper"] = "smile"
    """The analytic price: with smile, or at the paper's at-the-money vol. Jobs ignore it."""


class BermudanSwaption(_Struck):
    """The right to enter, once, what is left of a swap. Priced by a job."""

    core = products.BermudanSwaption

    type: Literal["bermudan_swaption"]
    first_exercise: Time
    maturity: Time
    exercise_period: Length | None = None
    """The time between exercise dates; by default, the fixed leg's period."""
    side: _SwapSide
    fixed_period: _FixedPeriod = None
    notice: Length = 0.0
    """How long before each exercise date the holder must decide."""
    stub: _Stub = "short_front"


class StructuredSwap(_Named):
    """A coupon against funding, or a note, with an optional call or target. Priced by a job."""

    core = products.StructuredSwap

    type: Literal["structured_swap"]
    notional: ByPeriod = 1.0
    start: Time
    maturity: Time
    period: Length | None = None
    """The coupon's period; by default, the market's fixed period."""
    side: Literal["payer", "receiver"]
    """Whether we pay or receive the coupon. A note's investor receives it."""
    coupon: Coupon
    form: Literal["swap", "note"] = "swap"
    """A note has no funding leg, and repays its principal."""
    funding: Funding | None = None
    """By default, the market's index with no spread."""
    call: CallRight | None = None
    target: Target | None = None
    stub: _Stub = "short_front"


Trade = Annotated[
    ZeroBond
    | Swap
    | Swaption
    | CapFloor
    | CmsOption
    | CmsSpreadOption
    | BermudanSwaption
    | StructuredSwap,
    Field(discriminator="type"),
]
Trades = Annotated[list[Trade], Field(min_length=1, max_length=limits.TRADES)]


def to_trades(bodies: Sequence[Trade]) -> list[products.Trade]:
    """The core's term sheets. An error's field starts at `trades`."""
    with inside("trades"):
        return to_core_list(bodies)
