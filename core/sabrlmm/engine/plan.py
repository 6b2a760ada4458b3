"""A request as tasks, and their outputs as its result.

A plan follows from the request and the answers of its earlier rounds, so every process makes the
same one, and a task is only a number. A small book is built whole, and its tasks share out its
paths. A large one is never built here: each task values a lot of its trades.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from sabrlmm.engine.cutting import cut_of, is_one_piece
from sabrlmm.engine.lots import (
    NOTHING,
    Fault,
    Lots,
    Piece,
    ValuedTrades,
    done_here,
    faults_of,
    require_none,
)
from sabrlmm.engine.request import Request
from sabrlmm.engine.result import Prices, result_kinds
from sabrlmm.engine.tasks import Sums, Tasks
from sabrlmm.engine.totals import fields_of
from sabrlmm.engine.valuation import Answers, Draft, UnansweredError, Valuation
from sabrlmm.engine.work import Work
from sabrlmm.errors import InputError
from sabrlmm.products import ZeroBond

# The share of the progress that checking a large book makes.
_CHECKING = 0.03


class Plan(Tasks):
    """The tasks of a request's next round. Making one checks the request.

    `answers` are those of the earlier rounds. With None, the plan only checks the request and
    estimates its work, and must not be run.
    """

    def __init__(self, request: Request, answers: Answers | None) -> None:
        self.valuation, self._question = Valuation(request, answers), None
        self._of_lots = [each for each in request.measures if not each.of_all_at_once]
        self._faults: dict[int, list[Fault]] = {}
        self._piece: Piece | None = None
        try:
            works = self._in_one_piece() if is_one_piece(request) else self._in_lots()
        except UnansweredError as question:
            self._question, works = question.with_traceback(None), [question.work]
        super().__init__(works, on_paths=request.simulation is not None)
        self.is_final = self._question is None
        self.has_partial_results = self.is_final and self._piece is not None
        self.span = self._question.span if self._question else (self.valuation.head_start, 1.0)
        if answers is None and works:
            self.seconds += self.valuation.earlier_prices * works[0].seconds

    def _plan_all_at_once(self) -> None:
        measures = (each for each in self.valuation.request.measures if each.of_all_at_once)
        self._reports = [measure.plan(self.valuation) for measure in measures]

    def _in_one_piece(self) -> list[Work[Any]]:
        request = self.valuation.request
        try:
            self._plan_all_at_once()
            self._piece = Piece(self.valuation, self._of_lots)
        except InputError as error:
            if error.field[:1] == ("trades",):
                checks = Lots(Valuation(request, {}), self._of_lots, only_checks=True)
                faults = done_here(checks, self.valuation.heed).faults
                if sum(map(len, faults.values())) > 1:
                    require_none(faults)
            raise
        return self._piece.works

    def _in_lots(self) -> list[Work[Any]]:
        book, request = self.valuation, self.valuation.request
        book.lots, must_fail = cut_of(request).lots, request.on_error == "fail"
        if request.simulation and not book.answers:
            if must_fail:
                require_none({k: x for k, each in enumerate(book.trades) if (x := faults_of(each))})
            self._check_options()
        # A refusal should not wait for the valuation, and a netting set must know its trades.
        is_checked = must_fail or len(self._of_lots) < len(request.measures)
        if request.simulation and is_checked and book.answers is not None:
            checks = partial(Lots, book, self._of_lots, only_checks=True)
            self._faults = book.first(
                "faults", lambda: (checks(), lambda found: found.faults), (0.0, _CHECKING)
            )
            require_none(self._faults if must_fail else {})
            book.lots = [[k for k in lot if k not in self._faults] for lot in book.lots]
            book.head_start = _CHECKING
        self._plan_all_at_once()
        return [Lots(book, self._of_lots), *book.works]

    def _check_options(self) -> None:
        """Check the measures' options on a zero bond, so that none of the book's trades need be
        built.
        """
        book = self.valuation
        request = replace(book.request, trades=[ZeroBond(maturity=float(book.model.grid.times[1]))])
        try:
            Piece(Valuation(request, {}, book), self._of_lots)
        except InputError as error:
            if error.field[:1] != ("trades",):
                raise

    def answers(self, sums: Sums) -> Answers:
        """The answers with which to plan the next round, when this one is not final."""
        assert self._question is not None
        answer = {self._question.key: self._question.answer(sums.parts[0])}
        return {**(self.valuation.answers or {}), **answer}

    def result(self, sums: Sums) -> Prices:
        """The result, from the last sums or, if the plan `has_partial_results`, any checkpoint's.

        In a partial result, a measure appears once all the work that it needs has some output.
        """
        book = self.valuation
        valued: ValuedTrades = self._piece.valued(self, sums) if self._piece else sums.parts[0]
        valued = valued.added(NOTHING._replace(faults=self._faults)) if self._faults else valued
        require_none(valued.faults if book.request.on_error == "fail" else {})
        fields, warnings = fields_of(book, valued, sums.is_last)
        total = fields["total"] if sums.is_last else None
        draft = Draft(
            self.by_work(sums), partial(self.is_complete, sums), fields["results"], warnings, total
        )
        for report in self._reports:
            report(draft)
        if book.simulation is not None:
            fields |= {"paths": valued.paths, "capped_paths": valued.capped}
            fields["seed"] = book.simulation.seed
        kind = result_kinds(book.simulation is not None).result
        result: Prices = kind(**fields, **book.found, **draft.whole, warnings=tuple(draft.warnings))
        return result
