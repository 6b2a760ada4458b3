"""What all term sheets share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, Protocol, Self

from sabrlmm.dates.rules import Stub
from sabrlmm.dates.times import Time
from sabrlmm.errors import InputError, WrongTypeError
from sabrlmm.market import Market
from sabrlmm.products.clock import on_one_clock
from sabrlmm.products.contract import Contract
from sabrlmm.products.shapes import Shape
from sabrlmm.products.terms import LARGEST_PRICE, Term, Terms

SwapSide = Literal["payer", "receiver"]

FixedSide = Annotated[SwapSide, Term("Whether the fixed rate is paid or received.")]
Start = Annotated[Time, Term("The first period's start.", "time", example="0")]
Maturity = Annotated[Time, Term("The last period's end.", "time", example="10Y")]
Expiry = Annotated[Time, Term("When the option is decided.", "time", example="5Y")]
FixedPeriod = Annotated[
    Time | None, Term("The fixed leg's period; by default, the market's.", "length", usual=True)
]
StubTerm = Annotated[Stub, Term("Where an odd period goes, and how long it is.")]


class Priceable(Protocol):
    """All that a pricer asks of a trade. It may give another trade that spells it out."""

    def contract(self, market: Market) -> "Priceable": ...


def contracts_of(trades: Sequence[Priceable], market: Market) -> list[Contract]:
    contracts: list[Contract] = []
    try:
        for trade in trades:
            contracts.append(contract_of(trade, market))
    except InputError as error:  # `inside` would add a tenth to the time of a swaption
        raise type(error)(error.detail, "trades", len(contracts), *error.field) from None
    return contracts


def contract_of(trade: Priceable, market: Market) -> Contract:
    while not isinstance(trade, Contract):
        if not hasattr(trade, "contract"):
            name = type(trade).__name__
            raise WrongTypeError(
                f"{name} is not a trade; use one of sabrlmm.products, or `read_trades`"
            )
        if currency := getattr(trade, "currency", None):
            own = market.currency or (market.history.indices.own_name or "")[:3]
            if own and currency.upper() != own.upper():
                detail = (
                    f"the market is in {own}, and this trade is not; price it on one of its own"
                )
                raise InputError(detail, "currency")
        trade = trade.contract(market)
    return trade


@dataclass(frozen=True, kw_only=True)
class BadTrade:
    """Keeps the place in a book of a term sheet that could not be made."""

    id: str | None
    tags: Mapping[str, str] | None
    errors: Sequence[InputError]

    def contract(self, market: Market) -> Priceable:
        raise self.errors[0]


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
    tags: Annotated[
        Mapping[str, str] | None,
        Term('Your own labels, such as {"desk": "formosa"}, for `group_by`.', "text", most=32),
    ] = field(default=None, hash=False)
    quoted_price: Annotated[
        float | None,
        Term("A note's clean market price, as a share of its notional, for its OAS.", "number"),
    ] = None

    shape: ClassVar[type[Shape[Any]] | None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (tags := self.tags) is not None and not (
            isinstance(tags, Mapping) and all(isinstance(x, str) for x in (*tags, *tags.values()))
        ):
            raise InputError('give text for each name, as in {"desk": "formosa"}', "tags")
        if self.quoted_price is not None and not 0 < self.quoted_price <= LARGEST_PRICE:
            raise InputError("is a share of the notional, so par is 1, not 100", "quoted_price")

    def contract(self, market: Market) -> Priceable:
        terms = on_one_clock(self, market.timeline)
        return terms.spelled(market) if terms.shape is None else terms.shape(terms, market)

    def spelled(self, market: Market, used: int | None = None) -> Contract:
        """Its contract with every flow. With `used`, it is what the trade becomes once the exercise
        of that number is taken."""
        if type(self).contract is NamedTrade.contract:
            raise WrongTypeError(f"give {type(self).__name__} a method `contract`")
        if isinstance(terms := self.contract(market), NamedTrade):
            return on_one_clock(terms, market.timeline).spelled(market, used)
        if used is not None:
            raise InputError("to be exercised, its `contract` must give a term sheet")
        return contract_of(terms, market).in_full

    def struck_on(self, market: Market) -> Self:
        """With a strike in place of any offset, for a trade of no standard shape."""
        return self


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
