"""What all term sheets share."""

from dataclasses import dataclass
from typing import Annotated, Literal

from sabrlmm.dates.rules import Stub
from sabrlmm.dates.times import Time
from sabrlmm.errors import InputError
from sabrlmm.products.terms import Term, Terms

SwapSide = Literal["payer", "receiver"]

FixedSide = Annotated[SwapSide, Term("Whether the fixed rate is paid or received.")]
Start = Annotated[Time, Term("The first period's start.", "time", example="0")]
Maturity = Annotated[Time, Term("The last period's end.", "time", example="10Y")]
Expiry = Annotated[Time, Term("When the option is decided.", "time", example="5Y")]
FixedPeriod = Annotated[
    Time | None, Term("The fixed leg's period; by default, the market's.", "length", usual=True)
]
StubTerm = Annotated[Stub, Term("Where an odd period goes, and how long it is.")]


def other_side(side: SwapSide) -> SwapSide:
    return "receiver" if side == "payer" else "payer"


@dataclass(frozen=True, kw_only=True)
class NamedTrade(Terms):
    id: Annotated[
        str | None,
        Term(
            "The caller's name for the trade, returned with its result.", "text", "Name", usual=True
        ),
    ] = None
    currency: Annotated[
        str | None, Term("If given, a market in another currency refuses the trade.", "text")
    ] = None


@dataclass(frozen=True, kw_only=True)
class SizedTrade(NamedTrade):
    """A trade on one notional."""

    notional: Annotated[
        float, Term("Negative for a trade that is sold.", "amount", example="10m")
    ] = 1.0


@dataclass(frozen=True, kw_only=True)
class StruckTrade(SizedTrade):
    """A trade with a `strike`, or a `strike_offset` from today's forward rate."""

    strike: Annotated[
        float | None, Term("A decimal rate. Give this or `strike_offset`.", "rate")
    ] = None
    strike_offset: Annotated[
        float | None,
        Term(
            "The strike less the forward rate, with any CMS convexity; 0 is at the money.", "spread"
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strike is None and self.strike_offset is None:
            raise InputError("give strike, or strike_offset (0 is at the money)", "strike")
        if self.strike is not None and self.strike_offset is not None:
            raise InputError("give strike or strike_offset, not both", "strike_offset")

    def strike_at(self, forward: float) -> float:
        """The strike, when the underlying's forward rate is `forward`."""
        return forward + (self.strike_offset or 0.0) if self.strike is None else self.strike
