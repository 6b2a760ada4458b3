"""A `Request`, and the base class of the measures that it may ask for beside the prices.

A request holds trades, a model or a market, and any settings for a simulation. `Request.of` makes
one from keyword options, and finds the registered measure to which each belongs.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeVar, get_args, get_origin

from sabrlmm._kinds import listed, of_kind
from sabrlmm.errors import InputError, Notice, WrongTypeError, inside
from sabrlmm.market import Market
from sabrlmm.market.from_dict import with_curves
from sabrlmm.model import Model
from sabrlmm.paths.settings import Simulation
from sabrlmm.products.terms import Terms, declared, members
from sabrlmm.products.trade import Priceable

if TYPE_CHECKING:
    from sabrlmm.engine.cost import Cost, TradeCost
    from sabrlmm.engine.result import Total
    from sabrlmm.engine.valuation import Draft, Valuation
    from sabrlmm.formulas.result import Price

Report = Callable[["Draft"], None]
OnError = Literal["fail", "skip"]
Pricer = Literal["simulation", "best"]
GroupKey = tuple[str | None, ...]


@dataclass(frozen=True, kw_only=True)
class Measure:
    """Something that a request asks for beside prices, such as Greeks.

    A subclass's fields, each with a `Term`, are its options. It is left out of a request if all
    have their defaults.

    `of_trades`, `of_book` and `of_result` are the fields that it adds to each trade's price, to the
    `book` and each group, and to the whole result. The HTTP bodies, the client and the tables
    follow from these. The result repeats a field of the book that is also `of_result`.
    """

    # Whether formulas can give it too.
    by_formula: ClassVar[bool] = False
    # Whether it plans once for the whole book, and not for each lot of trades.
    of_all_at_once: ClassVar[bool] = False
    of_trades: ClassVar[Mapping[str, Any]] = {}
    of_book: ClassVar[Mapping[str, Any]] = {}
    of_result: ClassVar[Mapping[str, Any]] = {}

    def plan(self, valuation: "Valuation") -> Report:
        """Check the options, and add any work. Returns a function that writes its fields in a
        draft.
        """
        raise NotImplementedError

    def of_sum(
        self, valuation: "Valuation", part: Any, total: "Total", warnings: list[Notice]
    ) -> dict[str, Any]:
        """Its fields `of_book`, from the sum of what its report put in some trades' `parts`."""
        raise NotImplementedError

    def beside_trades(
        self, valuation: "Valuation", prices: Sequence["Price"], warnings: list[Notice]
    ) -> Iterable[tuple[GroupKey, Any]]:
        """What it adds to each group's sum that belongs to none of today's `prices`, such as the
        P&L of a trade that has left the book.
        """
        return ()

    def trades_today(
        self, valuation: "Valuation", trades: Sequence[Priceable]
    ) -> Sequence[Priceable]:
        """The trades as every valuation should take them, if this measure knows more than their
        terms say.
        """
        return trades

    @property
    def name(self) -> str:
        return type(self).__name__

    def add_cost(self, cost: "Cost") -> Callable[["TradeCost"], None] | None:
        """Add its cost, for a service's limits. It may return a function that adds each trade's."""
        return None

    @classmethod
    def tables(cls) -> list[str]:
        return [*cls.of_trades, *cls.of_book, *cls.of_result]

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self | None:
        """The measure with these options, or None if they do not ask for it."""
        given = {}
        for name, annotation, _ in declared(cls):
            if (value := options.get(name)) is not None:
                given[name] = _checked(value, _kind_of(value, members(annotation)), name)
        measure = cls(**given)
        return None if measure == cls() else measure


def _kind_of(value: Any, kinds: Sequence[Any]) -> Any:
    """The member of an option's union that has the shape of this value: a flag, a list or one."""
    if bool in kinds and not isinstance(value, Mapping):
        return bool
    is_list = isinstance(value, list | tuple)
    return next((each for each in kinds if (get_origin(each) is Sequence) == is_list), kinds[0])


def _checked(value: Any, kind: Any, *field: str | int) -> Any:
    if get_origin(kind) is Sequence:
        items = enumerate(listed(value, str(field[0])))
        return tuple(_checked(each, get_args(kind)[0], *field, k) for k, each in items)
    if isinstance(value, Mapping) and isinstance(kind, type) and issubclass(kind, Terms):
        with inside(*field):
            for name in value.keys() - {each.name for each in fields(kind)}:
                raise WrongTypeError("there is no such option here", name)
            for each in fields(kind):
                if each.default is MISSING and each.name not in value:
                    raise WrongTypeError("this is required", each.name)
            return kind(**value)
    return of_kind(value, kind, *field) if hasattr(kind, "__dataclass_fields__") else value


M = TypeVar("M", bound=type[Measure])
MEASURES: list[type[Measure]] = []


def register(measure: M) -> M:
    """Make a measure's options and fields part of every request and result.

    Measures plan in the order of registration. One that changes the trades must come before any
    that values them.
    """
    MEASURES.append(measure)
    return measure


def measures_for(simulated: bool) -> list[type[Measure]]:
    return [each for each in MEASURES if simulated or each.by_formula]


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """Trades to value on a `source`. With no `simulation`, formulas value them.

    `curves` is the source's market after a tick. The source is moved to it first.
    """

    source: Model | Market
    trades: Sequence[Priceable]
    simulation: Simulation | None = None
    curves: Market | None = None
    flows: bool = False
    on_error: OnError = "fail"
    pricer: Pricer = "simulation"
    group_by: Sequence[str] = ()
    measures: Sequence[Measure] = ()

    def __post_init__(self) -> None:
        for name, kind in (("on_error", OnError), ("pricer", Pricer)):
            if getattr(self, name) not in get_args(kind):
                raise InputError(f"use {' or '.join(get_args(kind))}", name)
        if isinstance(self.group_by, str) or not all(isinstance(x, str) for x in self.group_by):
            raise WrongTypeError('give a list of the names of tags, such as ["desk"]', "group_by")

    @classmethod
    def of(
        cls,
        source: Model | Market,
        trades: Sequence[Priceable],
        simulation: Simulation | None,
        **options: Any,
    ) -> Self:
        kinds = measures_for(simulation is not None)
        own = ["flows", "on_error", "group_by", *(["pricer"] if simulation else [])]
        known = [*own, "curves", *(each.name for kind in kinds for each in fields(kind))]
        for name in options.keys() - known:
            raise WrongTypeError(f"there is no such option here; they are {', '.join(known)}", name)
        if not (trades := listed(trades, "trades")) and simulation:
            raise InputError("give at least one trade", "trades")
        measures = [measure for kind in kinds if (measure := kind.of(options))]
        given = {name: options[name] for name in own if options.get(name) is not None}
        if (curves := options.get("curves")) is not None:
            if not isinstance(curves, Mapping):
                raise WrongTypeError('give a mapping, such as {"discount_curve": curve}', "curves")
            with inside("curves"):
                market = source if isinstance(source, Market) else source.market
                given["curves"] = with_curves(market, curves)
        return cls(source=source, trades=trades, simulation=simulation, measures=measures, **given)

    def group_of(self, trade: object) -> GroupKey:
        if not self.group_by:
            return ()
        tags = getattr(trade, "tags", None) or {}
        return tuple(tags.get(name) for name in self.group_by)

    @property
    def market(self) -> Market:
        return self.curves or (
            self.source if isinstance(self.source, Market) else self.source.market
        )
