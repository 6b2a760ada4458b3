"""The base classes of all term sheets, and `contract_of`, which resolves any trade to a contract.

A trade's `contract(market)` gives a contract, or another trade that is nearer to one. A built-in
trade gives its standard `shape` if it has one, and is otherwise `spelled` out flow by flow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Literal, Protocol, Self

from sabrlmm.dates.rules import Stub
from sabrlmm.dates.times import SAME_TIME, Time
from sabrlmm.errors import InputError, WrongTypeError, inside
from sabrlmm.market import Market
from sabrlmm.products._dates import RUN_OFF, RunOffError, time_of
from sabrlmm.products.clock import on_one_clock
from sabrlmm.products.contract import Contract, ended
from sabrlmm.products.features import Termination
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


NEEDS_ITS_STRIKE = "needs its real `strike`, since an offset counts from today's forward"
# A roll can bring a last payment this many years before its trade's written end.
_NEAR_ITS_END = 0.02


class Priceable(Protocol):
    """All that a pricer asks of a trade: its contract, or another trade that resolves to it."""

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
        trade = (
            _with_events(trade, market) if isinstance(trade, NamedTrade) else trade.contract(market)
        )
    return trade


def _with_events(trade: "NamedTrade", market: Market) -> Priceable:
    """The trade's next step towards a contract, allowing for `terminated` and `exercised`.

    A class with a `contract` method of its own need not know of either, so they are applied here.
    """
    if trade.terminated is not None:
        with inside("terminated"):
            if time_of(market, trade.terminated.date, "date") < SAME_TIME:
                return ended(trade.id)
    given = trade.contract(market)
    if trade.exercised is None or type(trade).contract is NamedTrade.contract:
        return given
    if not isinstance(given, NamedTrade):
        raise InputError("to be exercised, its `contract` must give a term sheet", "exercised")
    return replace(given, exercised=trade.exercised)


@dataclass(frozen=True, kw_only=True)
class BadTrade:
    """Stands in a book for a term sheet that could not be made, and raises its first error."""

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

    exercised: Annotated[
        Time | None,
        Term(
            "The exercise or call date on which its right was used. It counts from that day, or "
            "once its notice date has passed.",
            "time",
        ),
    ] = None
    terminated: Annotated[
        Termination | None, Term("It was unwound, and is worth 0 from that day on.")
    ] = None

    shape: ClassVar[type[Shape[Any]] | None] = None
    # With a shape: the term that says when it ends.
    last_term: ClassVar[str] = "maturity"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (tags := self.tags) is not None and not (
            isinstance(tags, Mapping) and all(isinstance(x, str) for x in (*tags, *tags.values()))
        ):
            raise InputError('give text for each name, as in {"desk": "formosa"}', "tags")
        if self.quoted_price is not None and not 0 < self.quoted_price <= LARGEST_PRICE:
            raise InputError("is a share of the notional, so par is 1, not 100", "quoted_price")
        if self.exercised is not None and not self.has_right:
            detail = "this trade has no right to exercise or call; for an unwind, give `terminated`"
            raise InputError(detail, "exercised")

    @property
    def has_right(self) -> bool:
        return self.shape is None

    def contract(self, market: Market) -> Priceable:
        terms = on_one_clock(self, market.timeline)
        try:
            if terms.shape is not None and terms.has_standard_shape(market):
                return terms.shape(terms, market)
        except RunOffError:
            return ended(self.id, RUN_OFF)
        return terms.spelled(market)

    def has_standard_shape(self, market: Market) -> bool:
        """Whether its `shape` still describes it. Raises RunOffError if it has paid everything."""
        if time_of(market, getattr(self, self.last_term), self.last_term) < _NEAR_ITS_END:
            self.resolve(market)  # type: ignore[attr-defined]
        return True

    def spelled(self, market: Market) -> Contract:
        """Its contract in full, with every flow."""
        raise WrongTypeError(f"give {type(self).__name__} a method `contract`")

    def struck_on(self, market: Market) -> Self:
        """The trade with a strike in place of any offset, if it has no standard shape."""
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
        if self.strike is None and self.exercised is not None:
            raise InputError(f"a trade that was exercised {NEEDS_ITS_STRIKE}", "strike_offset")

    def strike_at(self, forward: float) -> float:
        """The strike, when the underlying's forward rate is `forward`."""
        return forward + (self.strike_offset or 0.0) if self.strike is None else self.strike
