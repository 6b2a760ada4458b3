"""Valuing a book a lot of trades at a time, so that no process builds all of it.

A path is the same whatever is priced on it, so a trade's figures do not depend on its lot, and the
errors of lots add up as those of trades do. A lot that fails is halved until its bad trades stand
alone.
"""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

from sabrlmm._arrays import FloatArray
from sabrlmm.engine.cutting import cut_of
from sabrlmm.engine.request import GroupKey, Measure
from sabrlmm.engine.tasks import Sums, Tasks
from sabrlmm.engine.valuation import Draft, Valuation
from sabrlmm.engine.work import Work, WorkStep, added
from sabrlmm.errors import BadTradesError, ComputationError, InputError, Notice
from sabrlmm.formulas.pricing import formula_prices
from sabrlmm.formulas.result import Price
from sabrlmm.products.trade import BadTrade, Priceable, contracts_of

# What is wrong with a trade, and the path to that from the trade.
Fault = tuple[str, tuple[str | int, ...]]


class Subtotal(NamedTuple):
    """What adds up over trades: the residuals of their value, if it is simulated, and each
    measure's part.
    """

    residuals: FloatArray | None
    parts: dict[str, Any]


class ValuedTrades(NamedTuple):
    """Some trades' prices with their measures' fields, and the faults of others, each by its index
    in the book.

    `paths` is the most that any trade took, and `capped` the most on which the vol cap acted.
    """

    results: dict[int, tuple[Price, dict[str, Any]]]
    faults: dict[int, list[Fault]]
    subtotals: dict[GroupKey, Subtotal]
    warnings: list[Notice]
    paths: int = 0
    capped: int = 0

    def added(self, other: "ValuedTrades") -> "ValuedTrades":
        return ValuedTrades(
            self.results | other.results,
            self.faults | other.faults,
            added(self.subtotals, other.subtotals),
            self.warnings + other.warnings,
            max(self.paths, other.paths),
            max(self.capped, other.capped),
        )


NOTHING = ValuedTrades({}, {}, {}, [])


class Piece:
    """Trades that are built together, with these measures planned. Making one checks them."""

    def __init__(self, valuation: Valuation, measures: Sequence[Measure]) -> None:
        self._valuation = valuation
        self._groups = list(map(valuation.request.group_of, valuation.trades))
        self._reports = [measure.plan(valuation) for measure in measures]
        self.works = valuation.all_work()

    def valued(self, tasks: Tasks, sums: Sums) -> ValuedTrades:
        """The trades' prices and their measures' fields, from the sums so far."""
        valuation, by_work = self._valuation, tasks.by_work(sums)
        if valuation.simulation is None:
            prices, warnings, paths, capped = valuation.by_formula, [], 0, 0
            by_trade: Sequence[FloatArray | None] = [None] * len(prices)
        else:
            own = by_work[valuation.value]
            (reported, paths), capped = valuation.value.prices(own), own.running.capped
            prices, by_trade = (
                [each.price for each in reported],
                [each.residuals for each in reported],
            )
            warnings = list(valuation.value.notices(own, reported))
        draft = Draft(by_work, partial(tasks.is_complete, sums), prices, warnings)
        for report in self._reports:
            report(draft)
        subtotals: dict[GroupKey, Subtotal] = {}
        pricer = "simulation" if valuation.simulation else "formula"
        for k, key in enumerate(self._groups):
            if prices[k].pv is not None:
                draft.trades[k]["pricer"] = pricer
                if by_trade[k] is not None or draft.parts[k]:
                    subtotals[key] = added(
                        subtotals.get(key), Subtotal(by_trade[k], draft.parts[k])
                    )
        results = zip(valuation.indices, zip(prices, draft.trades, strict=True), strict=True)
        return ValuedTrades(dict(results), {}, subtotals, draft.warnings, paths, capped)


class Lots(Work[ValuedTrades]):
    """The work of a large book: a task for each lot of its trades, but for any that are `left_out`.

    With `only_checks`, the trades are built and not valued, and the only output is their faults.
    """

    def __init__(
        self,
        book: Valuation,
        measures: Sequence[Measure],
        *,
        only_checks: bool = False,
        left_out: Sequence[int] = (),
    ) -> None:
        self._book, self._measures, self._only_checks = book, measures, only_checks
        # An earlier round may want the prices alone, and so none of the Greeks' targets.
        self._trades, self._is_for_prices = book.trades, bool(left_out)
        lots = ([index for index in lot if index not in left_out] for lot in book.lots)
        self._lots = [lot for lot in lots if lot]
        if book.simulation:
            cut = cut_of(book.request)
            self.seconds = cut.build_seconds + (0.0 if only_checks else cut.run_seconds)

    def chunks(self) -> list[WorkStep]:
        return [WorkStep(lambda: NOTHING)]

    def gathered(self) -> list[WorkStep]:
        return [WorkStep(partial(self._lot, number)) for number in range(len(self._lots))]

    def _lot(self, number: int) -> ValuedTrades:
        indices, book = self._lots[number], self._book
        is_best = book.request.pricer == "best"
        by_formula = {k for k in indices if is_best and has_formula(self._trades[k], book)}
        kinds = {
            False: [index for index in indices if index in by_formula],
            True: [index for index in indices if index not in by_formula],
        }
        found = (x for on_paths, own in kinds.items() for x in self._apart(own, on_paths))
        valued = reduce(added, found, NOTHING)
        if book.simulation and len(self._lots) > 1:
            gc.collect()  # a lot's large arrays hang on cycles of few objects, which Python leaves
        return valued

    def _apart(self, indices: Sequence[int], on_paths: bool) -> Iterator[ValuedTrades]:
        """Value these trades together. If that fails, value each half, down to single trades."""
        if not indices:
            return
        try:
            valued = self._together(indices, on_paths)
        except (InputError, ComputationError) as error:
            field = error.field if isinstance(error, InputError) else ()
            if field[:1] not in ((), ("trades",)):
                raise
            own = [(getattr(error, "detail", str(error)), field[2:])]
        else:
            yield valued
            return
        if (half := len(indices) // 2) == 0:
            yield NOTHING._replace(faults={indices[0]: faults_of(self._trades[indices[0]]) or own})
        else:
            yield from self._apart(indices[:half], on_paths)
            yield from self._apart(indices[half:], on_paths)

    def _together(self, indices: Sequence[int], on_paths: bool) -> ValuedTrades:
        """Build, plan and value these trades, all in this task."""
        book = self._book
        book.heed()
        simulation = book.simulation
        if simulation and self._is_for_prices:
            simulation = replace(simulation, target_error=simulation.price_target)
        request = replace(
            book.request,
            trades=[self._trades[index] for index in indices],
            simulation=simulation if on_paths else None,
        )
        lot = Valuation(request, {}, book, indices)
        piece = Piece(lot, self._measures)
        if self._only_checks:
            return NOTHING
        tasks = Tasks(piece.works, on_paths=lot.simulation is not None)
        return piece.valued(tasks, tasks.done_here(book.heed))


def has_formula(trade: Priceable, book: Valuation) -> bool:
    """Whether a formula prices the trade on the market's own quotes.

    An error counts as no formula. The trade is then simulated, and that reports the error.
    """
    with suppress(InputError, ComputationError):
        (price,) = formula_prices(book.market, contracts_of([trade], book.market), flows=False)
        return price.pv is not None
    return False


def faults_of(trade: Priceable) -> list[Fault]:
    """The errors of a term sheet that could not be made. A sound one has none."""
    return [(x.detail, x.field) for x in trade.errors] if isinstance(trade, BadTrade) else []


def require_none(faults: dict[int, list[Fault]]) -> None:
    """Raise one error that lists all these faults, if there are any."""
    errors = [
        InputError(detail, "trades", index, *field)
        for index in sorted(faults)
        for detail, field in faults[index]
    ]
    if errors:
        raise BadTradesError(errors)


def done_here(work: Work[ValuedTrades], heed: Callable[[], object]) -> ValuedTrades:
    valued: ValuedTrades = Tasks([work], on_paths=False).done_here(heed).parts[0]
    return valued
