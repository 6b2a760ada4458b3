"""What measures stand on: the trades, the primitives that value them, and a draft result."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.engine.moved import Moved, State
from sabrlmm.engine.request import Request
from sabrlmm.engine.value import Value
from sabrlmm.engine.work import Work
from sabrlmm.errors import InputError, Notice
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.pricing import formula_prices, source_of
from sabrlmm.formulas.result import Price
from sabrlmm.formulas.strikes import with_strike
from sabrlmm.model import Model
from sabrlmm.paths.book import Book
from sabrlmm.paths.pricer import PathPricer, Rider
from sabrlmm.products.contract import Contract
from sabrlmm.products.trade import contracts_of

S = TypeVar("S")
W = TypeVar("W", bound=Work[Any])
Answers = Mapping[Hashable, Any]


@dataclass
class Draft:
    """Measures write their fields into `trades`, `book` and `whole`, and add their `warnings`."""

    _sums: Mapping[Work[Any], Any]
    is_complete: Callable[[Work[Any]], bool]
    prices: Sequence[Price]
    total: Any
    trades: list[dict[str, Any]]
    warnings: list[Notice]
    book: dict[str, Any] = field(default_factory=dict)
    whole: dict[str, Any] = field(default_factory=dict)

    def sums(self, work: Work[S]) -> S | None:
        """None while its chunks say nothing yet, as in a job's partial result."""
        return self._sums[work] if work.may_stop or self.is_complete(work) else None


@dataclass
class UnansweredError(Exception):
    """This `work` comes first, as a round of its own. It spans that much of the progress."""

    key: Hashable
    work: Work[Any]
    answer: Callable[[Any], Any]
    span: tuple[float, float]


class Valuation:
    """A measure may change `trades`, or add a `rider`, until one has asked for their values.

    With no `answers` it only checks the request and judges its work, and no measure asks for one.
    """

    def __init__(self, request: Request, answers: Answers | None) -> None:
        self.source, self.market, self.simulation = (
            request.source,
            request.market,
            request.simulation,
        )
        self.trades, self.flows, self.answers = request.trades, request.flows, answers
        self.rider: Callable[[Book], Rider] | None = None
        self.works: list[Work[Any]] = []
        # The share of the progress that earlier rounds have made, and their cost in prices.
        self.head_start, self.earlier_prices = 0.0, 0.0
        # What the measures give that `target_error` may name.
        self.targets = {"pv"}
        self._states: list[State] = []

    @property
    def model(self) -> Model:
        assert isinstance(self.source, Model)
        return self.source

    @cached_property
    def contracts(self) -> list[Contract]:
        return contracts_of(self.trades, self.market)

    def struck(self, places: Sequence[int]) -> list[Contract]:
        """Those contracts, with strikes that stay put as the market moves."""
        return [with_strike(self.contracts[place], self.cms) for place in places]

    @cached_property
    def cms(self) -> CmsPricer:
        return CmsPricer(source_of(self.source))

    @cached_property
    def by_formula(self) -> list[Price]:
        return formula_prices(self.source, self.contracts, self.flows)

    @cached_property
    def value(self) -> Value:
        assert self.simulation is not None
        return Value(
            PathPricer(self.model, self.contracts, self.simulation, self.flows, self.rider)
        )

    def add(self, work: W) -> W:
        self.works.append(work)
        return work

    def changes(self, states: Sequence[State]) -> Callable[[Draft], FloatArray | None]:
        """Ask for the change in value on each of some moved models: `[trade, state, replicate]`."""
        numbers = range(len(self._states) + 1, len(self._states) + len(states) + 1)
        self._states += states

        def read(draft: Draft) -> FloatArray | None:
            values = draft.sums(self._moved)
            return values and np.stack([values[k] - values[0] for k in numbers], axis=1)  # type: ignore[return-value]

        return read

    @cached_property
    def _moved(self) -> Moved:
        """One for all measures, which then share the value that they start from."""
        assert self.simulation is not None
        base, places = self.value.pricer, range(len(self.contracts))
        struck, states = self.struck(places), [State(self.model), *self._states]
        if self.flows or self.rider:  # those add time steps, and every state must have the same
            base = PathPricer(self.model, struck, self.simulation)
        return Moved("scenarios", states, struck, places, self.simulation, (base, self.value.rules))

    def all_work(self) -> list[Work[Any]]:
        if self.simulation is None:
            return self.works
        for name in self.simulation.greek_targets.keys() - self.targets:
            detail = f"add {name} to `greeks`, or drop its target"
            raise InputError(detail, "simulation", "target_error", name)
        return [self.value, *([self._moved] if self._states else []), *self.works]

    def first(
        self,
        key: Hashable,
        make: Callable[[], tuple[Work[S], Callable[[S], Any]]],
        span: tuple[float, float],
    ) -> Any:
        """The answer of an earlier round. If there is none yet, `make` gives that round's work, and
        what turns its sums into the answer; every measure then plans again from the start."""
        assert self.answers is not None
        if key not in self.answers:
            raise UnansweredError(key, *make(), span)
        return self.answers[key]
