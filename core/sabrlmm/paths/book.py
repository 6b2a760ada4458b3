"""A book of trades as payoffs that read one shared set of observations.

Each contract gets the payoff that suits its shape, and each payoff owns some rows of one `Tally`.
So a batch of paths is simulated once, however many trades are valued on it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import Notice, inside
from sabrlmm.formulas.notices import trade_notices
from sabrlmm.formulas.reach import require_all_reach
from sabrlmm.formulas.strikes import in_full
from sabrlmm.model import Model
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import Means, Reported, Tally
from sabrlmm.paths.exercise.exercisable import Exercisable
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.payoffs.base import Payoff
from sabrlmm.paths.payoffs.caps import CapPayoff
from sabrlmm.paths.payoffs.cms import CmsPayoff
from sabrlmm.paths.payoffs.contract import ContractPayoff, FlowReport
from sabrlmm.paths.payoffs.linear import BondPayoff, SwapPayoff
from sabrlmm.paths.payoffs.observer import Observer
from sabrlmm.paths.payoffs.right import RightPayoff
from sabrlmm.paths.payoffs.right_on_linear_legs import RightOnLinearLegs, enters_linear_legs
from sabrlmm.paths.payoffs.stopping import StoppingPayoff
from sabrlmm.paths.payoffs.swaptions import SwaptionBook, SwaptionPayoff
from sabrlmm.products.contract import Contract
from sabrlmm.products.formula import Values
from sabrlmm.products.shapes import (
    BondShape,
    CapShape,
    CmsShape,
    SwapShape,
    SwaptionShape,
)

AnyPayoff = Payoff | SwaptionPayoff | StoppingPayoff
_Part = Payoff | Exercisable | SwaptionBook | FlowReport


def make_payoff(trade: Contract, observer: Observer) -> AnyPayoff:
    """The payoff for a contract. Making it tells the `observer` what it must see on a path."""
    match trade:
        case SwaptionShape():
            return SwaptionPayoff(trade, observer)
        case BondShape():
            return BondPayoff(trade, observer)
        case SwapShape():
            return SwapPayoff(trade, observer)
        case CapShape():
            return CapPayoff(trade, observer)
        case CmsShape():
            return CmsPayoff(trade, observer)
    observer.source.require_within(trade.spans)
    if trade.option is None:
        return ContractPayoff(trade, observer)
    if enters_linear_legs(trade, trade.option):
        return RightOnLinearLegs(trade, trade.option, observer)
    return RightPayoff(trade, trade.option, observer)


class PayoffBook:
    """The payoffs of some trades, and the layout of their sums.

    `payoffs` has one for each trade, and `exercisables` those with a right, by the trade's index.
    With `flows`, each price also lists its trade's expected flows.
    """

    def __init__(self, model: Model, trades: Sequence[Contract], flows: bool = False) -> None:
        self.observer = observer = Observer(model)
        self._model, self.trades = model, trades
        self.payoffs: list[AnyPayoff] = []
        self.exercisables: dict[int, Exercisable] = {}
        self._plain: dict[int, Payoff] = {}
        swaptions: dict[int, SwaptionPayoff] = {}
        for index, trade in enumerate(self.trades):
            with inside("trades", index):
                payoff = make_payoff(trade, observer)
                if isinstance(payoff, SwaptionPayoff):
                    swaptions[index] = payoff
                elif isinstance(payoff, StoppingPayoff):
                    self.exercisables[index] = Exercisable(payoff, observer)
                else:
                    self._plain[index] = payoff
            self.payoffs.append(payoff)
        self._on_curves = require_all_reach(model, self.trades)
        contracts = in_full(self.trades, observer.cms) if flows else ()
        self._flow_reports = [FlowReport(contract, observer) for contract in contracts]
        self.observations = observer.observations
        self._swaption_indices = list(swaptions)
        self._swaptions = SwaptionBook(list(swaptions.values())) if swaptions else None

        # Each part owns some rows of the tally. The swaptions are all one part.
        parts: list[_Part] = [*self._plain.values(), *self.exercisables.values()]
        parts += [self._swaptions] if self._swaptions else []
        parts += self._flow_reports
        self.operations = sum(part.operations for part in parts)
        self._rows: dict[_Part, tuple[slice, slice]] = {}
        sums = totals = 0
        for part in parts:
            ends = sums + part.estimates, totals + part.averages
            self._rows[part] = slice(sums, ends[0]), slice(totals, ends[1])
            sums, totals = ends
        self._size = sums, totals

    @property
    def arrays(self) -> int:
        """How many arrays over paths are held at once: the observations, and one trade's own."""
        largest = max((each.operations for each in (*self.payoffs, *self._flow_reports)), default=0)
        return len(self.observations) + largest // 3

    def new_tally(self) -> Tally:
        return Tally(sums=np.zeros((self._size[0], REPLICATES)), totals=np.zeros(self._size[1]))

    def sample(
        self, values: FloatArray, tally: Tally, rules: Mapping[int, Rule], hedged: bool
    ) -> None:
        """Add a batch of paths, `values[observation, path]`, to every part's rows of the tally."""

        def own(part: _Part) -> Tally:
            sums, totals = self._rows[part]
            return Tally(sums=tally.sums[sums], totals=tally.totals[totals])

        for part in self._rows:
            if not isinstance(part, Exercisable):
                part.sample(values, own(part))
        for index, exercisable in self.exercisables.items():
            exercisable.sample(values, own(exercisable), rules[index], hedged)

    def add_values(
        self, values: FloatArray, sums: FloatArray, rules: Mapping[int, Rule], hedged: bool
    ) -> None:
        """Add each trade's value on these paths to `sums[trade, replicate]`."""
        tally = Tally(sums=sums, totals=np.zeros(0))
        for index in range(len(self.payoffs)):
            tally.add(index, self.value(index, values, rules, hedged), values.shape[1])

    def value(
        self, index: int, values: FloatArray, rules: Mapping[int, Rule], hedged: bool
    ) -> Values:
        """One trade's deflated value on each path."""
        if isinstance(payoff := self.payoffs[index], StoppingPayoff):
            return self.exercisables[index].value(values, rules[index], hedged)
        return payoff.value(values)

    def report(self, means: Means) -> list[Reported]:
        """Each trade's price with its warnings, from the means of a tally."""

        def own(part: _Part) -> Means:
            sums, totals = self._rows[part]
            return Means(
                replicates=means.replicates[sums],
                averages=means.averages[totals],
                use_controls=means.use_controls,
            )

        found = {index: payoff.report(own(payoff)) for index, payoff in self._plain.items()}
        found |= {index: each.report(own(each)) for index, each in self.exercisables.items()}
        if self._swaptions is not None:
            reports = self._swaptions.reports(own(self._swaptions))
            found.update(zip(self._swaption_indices, reports, strict=True))
        prices = [found[index].price for index in range(len(self.payoffs))]
        for index, notices in self._notices.items():
            prices[index] = replace(prices[index], warnings=prices[index].warnings + notices)
        for index, flow_report in enumerate(self._flow_reports):
            prices[index] = replace(prices[index], flows=flow_report.report(own(flow_report)))
        return [Reported(price, found[index].residuals) for index, price in enumerate(prices)]

    @cached_property
    def _notices(self) -> dict[int, tuple[Notice, ...]]:
        found = trade_notices(self._model, dict(enumerate(self.trades)))
        indices = {*self._on_curves, *found}
        return {k: self._on_curves.get(k, ()) + found.get(k, ()) for k in indices}
