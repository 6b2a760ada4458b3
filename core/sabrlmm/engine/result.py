"""The classes of a result, whether it is by formula or by simulation.

Those here have only the engine's own fields. `result_kinds` gives subclasses that also have the
fields of every registered measure.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, make_dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from sabrlmm.engine.request import measures_for
from sabrlmm.errors import Notice
from sabrlmm.formulas.result import Price
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.paths.results import SimulatedPrice
from sabrlmm.products.trade import Priceable
from sabrlmm.views.results import PriceViews
from sabrlmm.views.text import brief


class _Open:
    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


@brief
@dataclass(frozen=True, kw_only=True)
class Total:
    """The value of the trades together, but for the number that are `left_out` for want of a price.
    Formulas give it no `std_error`."""

    pv: float
    std_error: float | None = None
    left_out: int = 0


@dataclass(frozen=True, kw_only=True)
class Risk(_Open):
    """The measures of all the trades that have a price, together."""


@dataclass(frozen=True, kw_only=True)
class Group(_Open):
    """The trades that have these values of the tags in `group_by`. A missing tag is None."""

    tags: dict[str, str | None]
    total: Total | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Marks:
    """What a later day needs of a result: what priced it, its trades, and each one's value and
    standard error. One that was left out has no value, and a formula's has no error."""

    source: Model | Market
    trades: Sequence[Priceable]
    pvs: Sequence[float | None]
    std_errors: Sequence[float | None]


@dataclass(frozen=True, kw_only=True)
class Prices(PriceViews, _Open):
    """A price for each trade, in their order. If one has none, only `on_error` gives a `total`."""

    results: tuple[Price, ...]
    total: Total | None = None
    book: Risk | None = None
    groups: tuple[Group, ...] | None = None
    warnings: tuple[Notice, ...] = ()
    marks: Marks | None = field(default=None, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.results)

    def __getitem__(self, index: int) -> Any:
        return self.results[index]


@dataclass(frozen=True, kw_only=True)
class SimulationResult(Prices):
    """Prices on shared paths. The vol cap acted on `capped_paths` of `paths`."""

    paths: int
    seed: int
    capped_paths: int = 0


class Kinds(NamedTuple):
    price: Any
    book: Any
    result: Any
    group: Any


def result_kinds(simulated: bool) -> Kinds:
    """The classes of a price, a book, a result and a group, with every measure's fields."""
    own: Any = tuple(measures_for(simulated))
    every: Any = tuple(measures_for(True))
    price = _extended(SimulatedPrice if simulated else Price, "of_trades", own)
    book, group = (_extended(each, "of_book", every) for each in (Risk, Group))
    return Kinds(
        price, book, _extended(SimulationResult if simulated else Prices, "of_result", own), group
    )


@cache
def _extended(base: type, where: str, measures: tuple[Any, ...]) -> type:
    """`base` with the fields that the measures declare in `where`.

    Each measure makes a subclass of the last one's, so a class that was imported before a measure
    was registered still matches.
    """
    if not measures:
        return base
    earlier, added = _extended(base, where, measures[:-1]), getattr(measures[-1], where)
    if not added:
        return earlier
    more = [(name, kind | None, field(default=None)) for name, kind in added.items()]
    kind = make_dataclass(
        base.__name__,
        more,
        bases=(earlier,),
        namespace={
            "__doc__": base.__doc__,
            "__reduce__": lambda self: (_rebuilt, (base, where, measures, vars(self))),
        },
        frozen=True,
        kw_only=True,
    )
    kind.__module__ = base.__module__
    return brief(kind)


def _rebuilt(base: type, where: str, measures: Any, values: dict[str, Any]) -> Any:
    return _extended(base, where, measures)(**values)
