"""A simulation with Greeks and scenarios, in chunks that any worker can compute."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.model_source import ModelSource
from sabrlmm.analytic.settled import with_strike
from sabrlmm.errors import InputError, inside
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.risk import noise
from sabrlmm.risk.buckets import Buckets, require_quotes
from sabrlmm.risk.hedges import hedged_greeks
from sabrlmm.risk.repricing import Repricing
from sabrlmm.risk.results import GreekName, Risk, RiskResult, ScenarioPrice
from sabrlmm.risk.rows import BASIS_POINT, GAMMA_SHIFT, sensitivity
from sabrlmm.risk.scenarios import Scenario, Shock
from sabrlmm.risk.simulated import Samples, SimulatedGreeks
from sabrlmm.simulation import Simulation
from sabrlmm.simulation.chunked import Arrays, Checkpoint, finite_sums, merge, run_here
from sabrlmm.simulation.run import SimulationRun


class RiskRun:
    """A `SimulationRun` with more preparations, and with more chunks after its first."""

    def __init__(
        self,
        model: Model,
        trades: Sequence[Trade],
        simulation: Simulation | None = None,
        *,
        greeks: Sequence[GreekName] = (),
        scenarios: Sequence[Scenario] = (),
        upper_bound: bool = False,
        flows: bool = False,
        hedges: bool = False,
        book_only: bool = False,
    ) -> None:
        self._prices = prices = SimulationRun(model, trades, simulation, upper_bound, flows)
        self.simulation = simulation = prices.simulation
        if hedges:
            require_quotes(model, "hedges")
        self._buckets = Buckets(model, hedged_greeks(greeks, hedges), simulated=True)
        self._scenarios, self._hedges, self._book_only = scenarios, hedges, book_only
        self._has_gamma = "gamma" in greeks
        for name in simulation.greek_targets.keys() - set(self._buckets.names):
            detail = f"add {name} to `greeks`, or drop its target"
            raise InputError(detail, "simulation", "target_error", name)
        shocks = []
        for place, scenario in enumerate(scenarios):
            with inside("scenarios", place):
                shocks.append(Shock(model, scenario))
        for shift in (GAMMA_SHIFT, -GAMMA_SHIFT) if self._has_gamma else ():
            with inside("greeks"):
                shocks.append(Shock(model, Scenario(curve_shift=shift)))

        cms, self._has_risk = CmsPricer(ModelSource(model)), bool(shocks or self._buckets.names)
        struck = [with_strike(trade, cms) for trade in prices.book.trades if self._has_risk]
        # Listing flows adds time steps, and the scenarios must share their draws with their base.
        base = SimulationRun(model, struck, simulation) if flows and shocks else prices
        self._repricing = repricing = Repricing(base, struck, shocks)
        self._greeks = SimulatedGreeks(
            model, struck, simulation, self._buckets, prices.rights, book_only
        )
        self._order, self.greek_bytes = self._in_order(), self._greeks.working_bytes
        self.preparation_count = prices.preparation_count + repricing.preparation_count
        self.chunk_count = prices.chunk_count + len(self._order)
        self.work = prices.work + repricing.work + self._greeks.work

    def _in_order(self) -> list[tuple[int, Callable[[Arrays, Collection[int]], Arrays]]]:
        """The chunks of risk, each with its index. Those of prices fill the indices between.

        What may stop early comes last, so that nothing else is cut short. If both the prices and
        the Greeks may, they take turns.
        """
        simulation, later = self.simulation, self._prices.chunk_count - 1
        if not simulation.price_target:
            before = [later] * len(self._greeks.chunks)
        else:
            turns = later * bool(simulation.greek_targets)
            before = [int(share * turns) for share, *_ in self._greeks.chunks]
        chunks = [
            (0, partial(self._repricing.chunk, k)) for k in range(len(self._repricing.chunks))
        ]
        chunks += [(count, partial(self._greeks.chunk, k)) for k, count in enumerate(before)]
        return [(1 + k + count, work) for k, (count, work) in enumerate(chunks)]

    def prepare(self, number: int) -> Arrays:
        """A trade's exercise rules, or else a scenario's model and rules."""
        if number >= self._prices.preparation_count:
            return self._repricing.prepare(number - self._prices.preparation_count)
        prepared, place = self._prices.prepare(number), list(self._prices.rights)[number]
        return prepared | self._greeks.prepare(place, self._prices.rules(prepared, [place])[place])

    def chunk(self, index: int, prepared: Arrays, finished: Collection[int] = ()) -> Arrays:
        earlier = bisect_left(self._order, index, key=lambda each: each[0])
        if earlier < len(self._order) and self._order[earlier][0] == index:
            return finite_sums(partial(self._order[earlier][1], prepared, finished))
        return self._prices.chunk(index - earlier, prepared)

    def combine(self, chunks: Iterable[Arrays]) -> RiskResult:
        """The result of any prefix of the chunks. Risk appears once there is some of all of it."""
        merged = merge(chunks)
        prices = self._prices.combine([merged])
        changes, columns = self._repricing.changes(merged), self._greeks.all_samples(merged)
        if not self._has_risk or changes is None or columns is None:
            return RiskResult(prices=prices, trades=(Risk(),) * len(prices.results), book=Risk())
        pvs = [price.pv or 0.0 for price in prices.results]
        trades = tuple(
            self._risk(pv, columns.get(place), changes[place], not self._book_only)
            for place, pv in enumerate(pvs)
        )
        book = Samples.added(list(columns.values())) if columns else None
        result = RiskResult(
            prices=prices, trades=trades, book=self._risk(sum(pvs), book, changes.sum(axis=0), True)
        )
        risks = [result.book] if self._book_only else result.trades
        complete, watched = self._greeks.is_complete(merged), [r.greeks for r in risks if r.greeks]
        notices = noise.missed_targets(watched, self.simulation.greek_targets if complete else {})
        notices += noise.noisy_ladders(watched)
        return replace(result, warnings=(*self._buckets.warnings, *notices))

    def _risk(self, pv: float, samples: Samples | None, changes: FloatArray, greeks: bool) -> Risk:
        scenarios = tuple(
            ScenarioPrice(
                id=scenario.id,
                pv=pv + each.value,
                change=each.value,
                std_error=each.std_error or 0.0,
            )
            for scenario, each in zip(self._scenarios, map(sensitivity, changes), strict=False)
        )
        risk, gamma = Risk(scenarios=scenarios or None), None
        if not greeks or not (samples or self._has_gamma):
            return risk
        if self._has_gamma:
            gamma = changes[-2:].sum(axis=0) * (BASIS_POINT / GAMMA_SHIFT) ** 2
        values, paths = samples or (np.zeros(0), None)
        return replace(
            risk,
            greeks=replace(self._buckets.report(values, gamma), paths=paths),
            hedges=self._buckets.hedger.hedges(values) if self._hedges else None,
        )

    def checkpoint(self, sums: Arrays) -> Checkpoint:
        sums, finished = self._greeks.settled(sums)
        is_last = (
            self._greeks.is_complete(sums)
            and self._repricing.is_complete(sums)
            and self._prices.checkpoint(sums).is_last
        )
        return Checkpoint(sums, finished, is_last)


def simulate_risk(
    model: Model,
    trades: Sequence[Trade],
    simulation: Simulation | None = None,
    *,
    greeks: Sequence[GreekName] = (),
    scenarios: Sequence[Scenario] = (),
    upper_bound: bool = False,
    flows: bool = False,
    hedges: bool = False,
    book_only: bool = False,
    progress: Callable[[float], None] | None = None,
) -> RiskResult:
    """As `simulate`, with Greeks by a pathwise adjoint, and scenarios on the same draws.

    `hedges` adds the trades that offset delta and vega. With `book_only`, Greeks and hedges are for
    the book alone, which takes one pass back along the paths for all its trades.
    """
    run = RiskRun(
        model,
        trades,
        simulation,
        greeks=greeks,
        scenarios=scenarios,
        upper_bound=upper_bound,
        flows=flows,
        hedges=hedges,
        book_only=book_only,
    )
    return run_here(run, progress)
