"""Collects the observations that a book's payoffs need, and gives each its row.

A payoff asks for a bond, a swap or a rate as it is built, and keeps the row number that comes back.
On paths it then reads `observed[row]`. Each observation has a key, so trades on the same dates
share their rows.
"""

from collections.abc import Callable, Container, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from sabrlmm.errors import InputError
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.model_source import ModelSource
from sabrlmm.market import Schedule, SwapSchedule
from sabrlmm.market.rates import ForwardRate
from sabrlmm.model import Model
from sabrlmm.model.bond_portfolios import (
    BondPortfolio,
    annuity_bonds,
    floating_leg_bonds,
    zero_bonds,
)
from sabrlmm.paths.observations import Observation, PortfolioValue, holdings
from sabrlmm.products.contract import Flow
from sabrlmm.products.formula import Values
from sabrlmm.products.linear import linear_pieces

# The evolver keeps a weight for each observation and grid date, and a batch a value for each path.
MOST_OBSERVATIONS = 100_000


class Observed(Protocol):
    """Each observation's values over paths, by row."""

    def __getitem__(self, row: int, /) -> Values: ...


# A rate on each path, given how far above today's forward a swap rate is capped.
RateReader = Callable[[Observed, float], Values]


@dataclass(frozen=True, kw_only=True)
class SwapRows:
    """The rows of a swap's two legs at its expiry."""

    floating: int
    annuity: int

    def value(self, observed: Observed, strike: float) -> Values:
        """The deflated value of paying `strike`."""
        return observed[self.floating] - strike * observed[self.annuity]

    def rate(self, observed: Observed) -> Values:
        return observed[self.floating] / observed[self.annuity]


class Observer:
    """The list of `observations`, and the row of each by its key.

    Rows depend on the trades' dates alone, so a bumped market gives the same rows.
    """

    def __init__(self, model: Model, only: Container[Hashable] | None = None) -> None:
        """With `only`, observations under any other key are not made, and have no row."""
        self._only = only
        self.model, self.market = model, model.market
        self.source = ModelSource(model)
        self.cms = CmsPricer(self.source)
        self._pieces: dict[Flow, list[tuple[float, float]]] = {}
        self.observations: list[Observation] = []
        self.rows: dict[Hashable, int] = {}

    def row(self, key: Hashable, make: Callable[[], Observation]) -> int:
        """The row with this key. `make` is called only if the key is new."""
        row = self.rows.get(key)
        if row is None:
            if self._only is not None and key not in self._only:
                return -1
            if len(self.observations) == MOST_OBSERVATIONS:
                raise InputError(
                    f"this needs over {MOST_OBSERVATIONS:,} observations of the curve on each "
                    "path; give it fewer periods or observations"
                )
            row = self.rows[key] = len(self.observations)
            self.observations.append(make())
        return row

    def plain(self, observation: Observation) -> int:
        """The row of an observation that holds no bond portfolio."""
        return self.row(observation, lambda: observation)

    def portfolio(self, time: float, key: Hashable, make: Callable[[], BondPortfolio]) -> int:
        """The row of a bond portfolio's deflated value. Times in the past count as today."""
        time = max(float(time), 0.0)

        def observation() -> PortfolioValue:
            portfolio = make()
            return PortfolioValue(time, replace(portfolio, times=np.maximum(portfolio.times, 0.0)))

        return self.row((round(time, 9), key), observation)

    def bond(self, time: float, maturity: float, *, hedge: bool = False) -> int:
        """The deflator of a payment at `maturity` that is known at `time`.

        A `hedge` has a row apart from any payoff's, as a delta leaves its amount unmoved.
        """
        key = round(float(maturity), 9), hedge
        return self.portfolio(time, key, lambda: zero_bonds(self.market, maturity))

    def annuity(self, time: float, schedule: Schedule) -> int:
        key = "annuity", schedule.payment.tobytes(), schedule.accrual.tobytes()
        return self.portfolio(time, key, lambda: annuity_bonds(self.market, schedule))

    def swap(self, swap: SwapSchedule) -> SwapRows:
        floating = swap.floating
        key = (
            "floating",
            floating.start.tobytes(),
            floating.end.tobytes(),
            floating.payment.tobytes(),
            swap.index,
        )
        leg = partial(floating_leg_bonds, self.market, floating, index=swap.index)
        return SwapRows(
            floating=self.portfolio(swap.expiry, key, leg),
            annuity=self.annuity(swap.expiry, swap.fixed),
        )

    def forward(self, swap: SwapSchedule) -> int:
        """The row of a swap's par rate today. As an observation, it moves with the curves."""
        key = "forward", swap.fixed.accrual.tobytes(), swap.floating.end.tobytes(), swap.index
        return self.portfolio(
            0.0,
            key,
            lambda: BondPortfolio(times=np.zeros(1), values=np.array([self.market.forward(swap)])),
        )

    def flows(
        self, time: float, flows: tuple[Flow, ...], size: float, *, floating_only: bool = False
    ) -> int:
        """The row of the value at `time` of some linear flows together, divided by `size`."""

        def make() -> BondPortfolio:
            for flow in flows:
                if flow not in self._pieces:
                    self._pieces[flow] = linear_pieces(flow, self.market)
            first = 1 if floating_only else 0
            pieces = [each for flow in flows for each in self._pieces[flow][first:]]
            times, values = np.reshape(pieces, (-1, 2)).T
            # A rate that began to accrue a few days ago is read as if it began now.
            return BondPortfolio(times=np.maximum(times, time), values=values / size)

        key: Hashable = flows, size
        if len(flows) == 1 and not flows[0].discounted and (line := flows[0].line):
            # Trades on the same dates share the rows of their funding, whatever their sizes.
            (flow,) = flows
            amounts = flow.amount / size, flow.notional / size * flow.accrual, flow.spread_discount
            key = flow.payment, amounts, line[:2], line.rate and line.rate.key
        return self.portfolio(time, (key, floating_only), make)

    def rate(
        self, rate: float | ForwardRate | SwapSchedule, flow: Flow | None, time: float = np.inf
    ) -> RateReader:
        """What reads this rate on each path. `flow` is the one that pays it, if any does.

        A compounded rate that still accrues at `time` is read as it stands then, with its later
        nights at their forwards.
        """
        if isinstance(rate, SwapSchedule):
            legs, forward = self.swap(rate), self.forward(rate)
            return lambda seen, tail: np.minimum(legs.rate(seen), seen[forward] + tail)
        if not isinstance(rate, ForwardRate):
            return lambda seen, tail: rate
        key = rate.key
        if rate.compounded:
            return self._compounded(rate, key, min(time, rate.end))
        paid = flow.payment if flow and flow.is_on_time(rate) and not flow.discounted else rate.end

        def make() -> BondPortfolio:
            forward, slope = rate.project(self.market.index_curve(rate.index))
            values = np.array([slope, forward - slope]) * self.market.discount_curve.discount(paid)
            return BondPortfolio(times=np.array([rate.start, rate.end]), values=values)

        coupon, bond = (
            self.portfolio(rate.known, ("term", key, paid), make),
            self.bond(rate.known, paid),
        )
        return lambda seen, tail: seen[coupon] / seen[bond]

    def _compounded(self, rate: ForwardRate, key: Hashable, time: float) -> RateReader:
        """A compounded rate, as level + slope x the bank account's growth over its period."""
        start, end = max(rate.start, 0.0), rate.end

        def part(index: int) -> BondPortfolio:
            forward, slope = rate.project(self.market.index_curve(rate.index))
            opening, closing = self.market.discount_curve.discount([start, end]).tolist()
            value = (forward - slope, slope * closing / opening)[index]
            return BondPortfolio(times=np.zeros(1), values=np.array([value]))

        # Read as observations, so that their sensitivity to the curves travels with the others'.
        level, slope = (self.portfolio(0.0, ("nights", key, k), partial(part, k)) for k in range(2))
        held = [
            (self.bond(bought, maturity), self.bond(sold, maturity))
            for bought, sold, maturity in holdings(self.model.grid, start, end, time)
        ]
        first, last = self.bond(start, start), self.bond(time, end)

        def read(seen: Observed, tail: float) -> Values:
            growth = seen[first] / seen[last]
            for bought, sold in held:
                growth = growth * (seen[sold] / seen[bought])
            return seen[level] + seen[slope] * growth

        return read
