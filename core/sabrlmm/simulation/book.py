"""A book of trades as payoffs on one set of observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sabrlmm import products
from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.misses import missed_quotes
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.model import Model
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.estimates import Means, Tally
from sabrlmm.simulation.exercise.exercisable import Exercisable
from sabrlmm.simulation.exercise.rule import Rule
from sabrlmm.simulation.payoffs.base import Payoff
from sabrlmm.simulation.payoffs.bermudan import BermudanPayoff
from sabrlmm.simulation.payoffs.callable import CallablePayoff
from sabrlmm.simulation.payoffs.caps import CapPayoff
from sabrlmm.simulation.payoffs.cms import CmsPayoff
from sabrlmm.simulation.payoffs.legs import Legs
from sabrlmm.simulation.payoffs.linear import BondPayoff, SwapPayoff
from sabrlmm.simulation.payoffs.observer import Observer
from sabrlmm.simulation.payoffs.stopping import StoppingPayoff
from sabrlmm.simulation.payoffs.structured import StructuredPayoff
from sabrlmm.simulation.payoffs.swaptions import SwaptionBook, SwaptionPayoff
from sabrlmm.simulation.results import SimulatedPrice

AnyPayoff = Payoff | SwaptionPayoff | StoppingPayoff


def make_payoff(trade: products.Trade, observer: Observer) -> AnyPayoff:
    match trade:
        case products.Swaption():
            return SwaptionPayoff(trade, observer)
        case products.ZeroBond():
            return BondPayoff(trade, observer)
        case products.Swap():
            return SwapPayoff(trade, observer)
        case products.CapFloor():
            return CapPayoff(trade, observer)
        case products.CmsOption() | products.CmsSpreadOption():
            return CmsPayoff(trade, observer)
        case products.BermudanSwaption():
            return BermudanPayoff(trade, observer)
        case products.StructuredSwap():
            legs = Legs(trade, observer)
            calls = legs.terms.calls
            if trade.call is None or calls is None or not len(calls.decision):
                return StructuredPayoff(legs)
            return CallablePayoff(legs, trade.call, calls, observer)
    raise InputError(f"{type(trade).__name__} is not a trade; use one of sabrlmm.products")


class Book:
    """`payoffs` has one for each trade, and `exercisables` those with a right, by their place."""

    def __init__(self, model: Model, trades: Sequence[products.Trade]) -> None:
        observer = Observer(model)
        self._model, self._trades = model, trades
        self.payoffs: list[AnyPayoff] = []
        self.exercisables: dict[int, Exercisable] = {}
        self._plain: dict[int, Payoff] = {}
        swaptions: dict[int, SwaptionPayoff] = {}
        for place, trade in enumerate(trades):
            with inside("trades", place):
                payoff = make_payoff(trade, observer)
                if isinstance(payoff, SwaptionPayoff):
                    swaptions[place] = payoff
                elif isinstance(payoff, StoppingPayoff):
                    self.exercisables[place] = Exercisable(payoff, observer)
                else:
                    self._plain[place] = payoff
            self.payoffs.append(payoff)
        self.observations = observer.observations
        self._swaption_places = list(swaptions)
        self._swaptions = SwaptionBook(list(swaptions.values())) if swaptions else None

        # The swaptions share one part of the tally, kept under the place of the first.
        parts: dict[int, Payoff | Exercisable | SwaptionBook] = {**self._plain, **self.exercisables}
        if self._swaptions is not None:
            parts[self._swaption_places[0]] = self._swaptions
        self.operations = sum(part.operations for part in parts.values())
        self._rows: dict[int, tuple[slice, slice]] = {}
        sums = totals = 0
        for place, part in parts.items():
            ends = sums + part.estimates, totals + part.averages
            self._rows[place] = slice(sums, ends[0]), slice(totals, ends[1])
            sums, totals = ends
        self._size = sums, totals

    def new_tally(self) -> Tally:
        return Tally(sums=np.zeros((self._size[0], REPLICATES)), totals=np.zeros(self._size[1]))

    def sample(
        self, values: FloatArray, tally: Tally, rules: Mapping[int, Rule], hedged: bool
    ) -> None:
        def part(place: int) -> Tally:
            sums, totals = self._rows[place]
            return Tally(sums=tally.sums[sums], totals=tally.totals[totals])

        if self._swaptions is not None:
            self._swaptions.sample(values, part(self._swaption_places[0]))
        for place, payoff in self._plain.items():
            payoff.sample(values, part(place))
        for place, exercisable in self.exercisables.items():
            exercisable.sample(values, part(place), rules[place], hedged)

    def add_values(
        self, values: FloatArray, sums: FloatArray, rules: Mapping[int, Rule], hedged: bool
    ) -> None:
        """Add each trade's value on these paths to `sums[trade, replicate]`."""
        tally = Tally(sums=sums, totals=np.zeros(0))
        for place, payoff in enumerate(self.payoffs):
            if isinstance(payoff, StoppingPayoff):
                value = self.exercisables[place].value(values, rules[place], hedged)
            else:
                value = payoff.value(values)
            tally.add(place, value, values.shape[1])

    def report(self, means: Means) -> list[SimulatedPrice]:
        def part(place: int) -> Means:
            sums, totals = self._rows[place]
            return Means(
                replicates=means.replicates[sums],
                averages=means.averages[totals],
                use_controls=means.use_controls,
            )

        prices = {place: payoff.report(part(place)) for place, payoff in self._plain.items()}
        prices |= {place: each.report(part(place)) for place, each in self.exercisables.items()}
        if self._swaptions is not None:
            reports = self._swaptions.reports(part(self._swaption_places[0]))
            prices.update(zip(self._swaption_places, reports, strict=True))
        for place, missed in self._missed.items():
            prices[place] = replace(prices[place], warnings=prices[place].warnings + missed)
        return [prices[place] for place in range(len(self.payoffs))]

    @cached_property
    def _missed(self) -> dict[int, tuple[Notice, ...]]:
        found = (missed_quotes(self._model, trade) for trade in self._trades)
        return {place: missed for place, missed in enumerate(found) if missed}
