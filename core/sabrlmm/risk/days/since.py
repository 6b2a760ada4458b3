"""A book's change since an earlier result, tied to the values that were reported on both days.

Whatever a trade's market parts leave of the change in its mark goes to one further part. That is
`noise` for a trade to which nothing happened, so it shows how well the two marks agree.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sabrlmm.engine import Valuation
from sabrlmm.engine.request import GroupKey
from sabrlmm.engine.result import Marks
from sabrlmm.errors import ComputationError, InputError
from sabrlmm.formulas.result import Price
from sabrlmm.products.contract import ended
from sabrlmm.products.trade import Priceable
from sabrlmm.risk.days import books
from sabrlmm.risk.days.earlier import Change, TwoDays
from sabrlmm.risk.days.parts import Explained, Parts


@dataclass(frozen=True, kw_only=True)
class Departed:
    """A trade that had a value on the earlier day and has none today: it has left the book, or it
    was left out. The book's `explain` and its group's include this one."""

    id: str | None
    explain: Explained


class MarkedTrade(NamedTuple):
    """One of today's trades, with its earlier `mark`, its `cash`, and the `change` to value.

    What the market parts leave goes to the part `rest`, which by default is noise. `trouble` is the
    reason, if the change could not be valued.
    """

    mark: float
    was_simulated: bool
    cash: float
    change: Change
    rest: str | None
    trouble: str | None = None

    def parts(self, price: Price, market: dict[str, Any]) -> Parts:
        is_noisy = self.was_simulated or price.std_error is not None
        rest = self.rest or ("noise" if is_noisy else "unexplained")
        if not np.isfinite(market["theta"]).all():  # the earlier day had no formula
            rest = self.rest or "theta"
        market = {name: np.nan_to_num(each) for name, each in market.items()}
        if rest == "exercise":
            del market["theta"]
        return Parts.tied(self.mark, price.pv or 0.0, market | {"cash": self.cash}, rest)


class Since:
    """Matches today's trades to the `marks` of an earlier result."""

    def __init__(self, marks: Marks, book: Valuation, days: TwoDays) -> None:
        self._marks, self._book, self._days = marks, book, days
        pairs = books.matched(marks.trades, book.request.trades)
        self._earlier = {new: old for new, old in pairs.items() if marks.pvs[old] is not None}
        self._gone: dict[int, Parts] = {}

    def marked_trade(self, index: int, trade: Priceable) -> MarkedTrade:
        """What became of a trade since its mark. Its market parts are those of its earlier terms.

        If those cannot be valued it has no market parts, and no error is raised.
        """
        days, nothing = self._days, Change(ended(None), ended(None), 0.0)
        if (earlier := self._earlier.get(index)) is None:
            return MarkedTrade(0.0, False, self._cash(trade), nothing, "new_trades")
        marked = self._marks.trades[earlier]
        mark = self._marks.pvs[earlier] or 0.0, self._marks.std_errors[earlier] is not None
        is_amended = books.is_amended(marked, trade)
        try:
            change = days.change(same := books.with_events_of(marked, trade))
            late = days.late_cash(marked, same)
        except (InputError, ComputationError) as error:
            if is_amended:
                return MarkedTrade(*mark, self._cash(trade), nothing, "amendments")
            return MarkedTrade(*mark, self._cash(trade), nothing, "unexplained", str(error))
        if is_amended:
            return MarkedTrade(*mark, self._cash(trade) + late, change, "amendments")
        was_booked_late = books.has_other_events(marked, trade) and days.has_happened(marked, trade)
        has_lapsed = change.fate is not None and not change.after.flows
        rest = None
        if change.has_event or was_booked_late or has_lapsed or change.fate == "missed":
            rest = "exercise"
        elif getattr(trade, "strike_offset", None) is not None:
            rest = "amendments"  # it is struck again each day
        elif days.days and books.counts_from_today(trade):
            rest = "theta"  # it never ages
        return MarkedTrade(*mark, change.cash + late, change, rest)

    def beside(self, prices: Sequence[Price]) -> Iterator[tuple[GroupKey, Parts, Departed | None]]:
        """The trades that have no value today, and those that have moved to another group."""
        marks, request = self._marks, self._book.request
        later = {old: new for new, old in self._earlier.items()}
        for index, (trade, mark) in enumerate(zip(marks.trades, marks.pvs, strict=True)):
            group, today = request.group_of(trade), later.get(index)
            if mark is not None and (today is None or prices[today].pv is None):
                if index not in self._gone:
                    self._gone[index] = self._departure(trade, mark, is_removed=today is None)
                explain = self._gone[index].fields(None)["explain"]
                yield (
                    group,
                    self._gone[index],
                    Departed(id=getattr(trade, "id", None), explain=explain),
                )
            elif mark and (other := request.group_of(request.trades[today or 0])) != group:
                yield group, Parts.tied(mark, 0.0, {}, "amendments"), None
                yield other, Parts.tied(-mark, 0.0, {}, "amendments"), None

    def _departure(self, trade: Priceable, mark: float, *, is_removed: bool) -> Parts:
        """The parts of a trade that has no value today. One that had run off was paid, and not
        amended.
        """
        self._book.heed()
        if is_removed:
            with suppress(InputError, ComputationError):
                change = self._days.change(trade)
                is_over = not (change.after.flows or change.after.payments)
                rest = "exercise" if change.has_event or change.fate else "theta"
                return Parts.tied(
                    mark, 0.0, {"cash": change.cash}, rest if is_over else "amendments"
                )
        return Parts.tied(mark, 0.0, {}, "amendments")

    def _cash(self, trade: Priceable) -> float:
        """The trade's cash between the days, or 0 if it could not have been written on the earlier
        one.
        """
        with suppress(InputError, ComputationError):
            return self._days.cash(trade)
        return 0.0
