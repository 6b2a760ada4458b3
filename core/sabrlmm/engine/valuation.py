"""What a measure works with: a `Valuation` while it plans, and a `Draft` when it reports.

A valuation holds the trades and the model. A measure asks it for their values or for changes in
them, and adds any work of its own. Once tasks have run, the measure's report reads their sums from
the draft, and writes its fields there.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._once import Once
from sabrlmm.engine.moved import Moved, State
from sabrlmm.engine.request import Request
from sabrlmm.engine.result import Total
from sabrlmm.engine.ticks import TickValue, source_after, tick_paths
from sabrlmm.engine.value import Value
from sabrlmm.engine.work import Work
from sabrlmm.errors import ComputationError, InputError, Notice
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.pricing import formula_prices, source_of
from sabrlmm.formulas.result import Price
from sabrlmm.formulas.strikes import with_strike
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.paths.pricer import PathPricer
from sabrlmm.products.contract import Contract
from sabrlmm.products.trade import Priceable, contracts_of

S = TypeVar("S")
W = TypeVar("W", bound=Work[Any])
Answers = Mapping[Hashable, Any]


@dataclass
class Draft:
    """A result that the measures are filling in.

    They write each trade's fields into `trades`, and add their `warnings`. What they put in a
    trade's `parts`, under their name, is added up for the book and for its group. A measure that is
    `of_all_at_once` writes into `whole`, and sees the `total` once that is final.
    """

    _sums: Mapping[Work[Any], Any]
    is_complete: Callable[[Work[Any]], bool]
    prices: Sequence[Price]
    warnings: list[Notice]
    total: Total | None = None
    whole: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.trades: list[dict[str, Any]] = [{} for _ in self.prices]
        self.parts: list[dict[str, Any]] = [{} for _ in self.prices]

    def sums(self, work: Work[S]) -> S | None:
        """The work's sums, or None while its chunks say nothing yet, as in a job's
        partial result.
        """
        return self._sums[work] if work.may_stop or self.is_complete(work) else None


@dataclass
class UnansweredError(Exception):
    """Raised while planning, when this `work` must first run as a round of its own.

    `answer` turns its sums into the answer to `key`. The round covers that `span` of the progress.
    """

    key: Hashable
    work: Work[Any]
    answer: Callable[[Any], Any]
    span: tuple[float, float]


class Valuation:
    """The state that measures share as they plan: for a whole book, or for a lot, which is the
    trades at `indices` in a `book`.

    A measure may change `trades`, until one has asked for their values. With no `answers` it only
    checks the request and judges its work, and no measure asks for an earlier round.
    """

    def __init__(
        self,
        request: Request,
        answers: Answers | None,
        book: "Valuation | None" = None,
        indices: Sequence[int] | None = None,
    ) -> None:
        self.request, self.answers, self.trades = request, answers, request.trades
        self.market, self.simulation = request.market, request.simulation
        self.source: Model | Market = (
            book.source if book else source_after(request, is_refitted=answers is not None)
        )
        # After a tick: by their indices, trades that stood otherwise on the model itself.
        self.base_trades: dict[int, Priceable] = book.base_trades if book else {}
        self.book: Valuation = book or self
        self.indices = range(len(self.trades)) if indices is None else indices
        # What formulas read their vols from.
        is_best = request.pricer == "best" and self.simulation is None
        self.formula_source = self.market if is_best else self.source
        self.works: list[Work[Any]] = []
        # Of a book: the indices of its sound trades, in lots.
        self.lots: Sequence[Sequence[int]] = [self.indices]
        # Long work calls this now and then. It may raise, to stop that.
        self.heed: Callable[[], object] = lambda: None
        # The share of the progress that earlier rounds have made, and their cost in prices.
        self.head_start, self.earlier_prices = 0.0, 0.0
        # What the measures give that `target_error` may name.
        self.targets = {"pv"}
        # Fields of the result that are known as soon as it is planned.
        self.found: dict[str, Any] = {}
        self._states: list[State] = []
        # For what is the same in every lot, such as a refitted model.
        self.once: Once = book.once if book else Once()

    @property
    def model(self) -> Model:
        assert isinstance(self.source, Model)
        return self.source

    @cached_property
    def contracts(self) -> list[Contract]:
        return contracts_of(self.trades, self.market)

    def struck(self, indices: Sequence[int]) -> list[Contract]:
        """The contracts at these indices with any strike offset fixed as a strike, so that it stays
        put as the market moves.
        """
        return [with_strike(self.contracts[index], self.cms) for index in indices]

    @cached_property
    def cms(self) -> CmsPricer:
        return CmsPricer(source_of(self.formula_source))

    @cached_property
    def by_formula(self) -> list[Price]:
        return formula_prices(self.formula_source, self.contracts, self.request.flows)

    @cached_property
    def value(self) -> Value:
        assert self.simulation is not None
        request = self.request
        pricer = PathPricer(self.model, self.contracts, self.simulation, request.flows)
        if (paths := tick_paths(request)) is None:
            return Value(pricer)
        assert isinstance(request.source, Model)
        base_trades = list(map(self.base_trades.get, self.indices, self.trades))
        return TickValue(pricer, request.source, base_trades, paths, request.flows)

    def add(self, work: W) -> W:
        self.works.append(work)
        return work

    def changes(self, states: Sequence[State]) -> Callable[[Draft], FloatArray | None]:
        """Ask for the change in value on each of some moved models: `[trade, state, replicate]`."""
        numbers = range(len(self._states) + 1, len(self._states) + len(states) + 1)
        self._states += states

        def read(draft: Draft) -> FloatArray | None:
            if (values := draft.sums(self._moved)) is None:
                return None
            changes = np.stack([values[k] - values[0] for k in numbers], axis=1)
            if not np.isfinite(changes).all():
                raise ComputationError("no formula values this on the moved model; simulate it")
            return changes

        return read

    @cached_property
    def _moved(self) -> Moved:
        """One `Moved` for all measures, which then share the value that they start from."""
        indices, states = range(len(self.trades)), [State(self.model), *self._states]
        if self.simulation is None:
            return Moved("scenarios", states, self.struck(indices), [], None)
        base = self.value.rules, self.value.pricer
        return Moved("scenarios", states, self.struck(indices), indices, self.simulation, *base)

    def all_work(self) -> list[Work[Any]]:
        """Every work, with that of any simulated prices first. Asking for it checks the trades."""
        moved = [self._moved] if self._states else []
        if self.simulation is None:
            _ = self.by_formula
            return [*moved, *self.works]
        for name in self.simulation.greek_targets.keys() - self.targets:
            detail = f"add {name} to `greeks`, or drop its target"
            raise InputError(detail, "simulation", "target_error", name)
        return [self.value, *moved, *self.works]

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
