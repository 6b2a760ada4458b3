"""A simulation with its risk, in chunks that any worker can compute."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._views.tables import Rows
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.model_source import ModelSource
from sabrlmm.analytic.settled import Settled, with_strike
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.model import Model
from sabrlmm.products import Swap, Trade, ZeroBond
from sabrlmm.products.contract import Contract
from sabrlmm.risk import noise
from sabrlmm.risk.buckets import Buckets, require_quotes, require_steady
from sabrlmm.risk.days.explain import Explanation, explained
from sabrlmm.risk.days.overnight import OvernightTheta
from sabrlmm.risk.hedges import hedged_greeks
from sabrlmm.risk.repricing import Repricing, State
from sabrlmm.risk.results import GreekName, Risk, RiskResult, ScenarioPrice, Solved
from sabrlmm.risk.rows import BASIS_POINT, GAMMA_SHIFT, sensitivity
from sabrlmm.risk.scenarios import Scenario, Shock
from sabrlmm.risk.simulated import Samples, SimulatedGreeks
from sabrlmm.risk.solving.solver import PRICES_A_SOLVE, Solver
from sabrlmm.simulation import Exposure, SimulatedPrice, Simulation
from sabrlmm.simulation.chunked import Arrays, Checkpoint, Part, finite_sums, merge
from sabrlmm.simulation.results import Estimate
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
        explain_from: Model | None = None,
        exposure: Exposure | None = None,
        solver: Solver | None = None,
        solved: Solved | None = None,
    ) -> None:
        """A `solver` has trades of its own. Until it has `solved`, the run is on those that it
        starts from, and serves only to check the request and to judge its work."""
        self.simulation = simulation = simulation or Simulation()
        self._solver, self._solved, self.is_unsolved = solver, solved, bool(solver and not solved)
        trades = solved.trades if solved else solver.trades if solver else trades
        self._explanation = explain_from and Explanation(explain_from, model, trades, simulation)
        today = self._explanation.trades if self._explanation else trades
        self._prices = prices = SimulationRun(
            model, today, simulation, upper_bound, flows, exposure
        )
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
                require_steady(model)
                shocks.append(Shock(model, scenario))
        for shift in (GAMMA_SHIFT, -GAMMA_SHIFT) if self._has_gamma else ():
            with inside("greeks"):
                shocks.append(Shock(model, Scenario(curve_shift=shift)))

        cms = CmsPricer(ModelSource(model))
        has_risk = bool(shocks or greeks or hedges)
        struck = [with_strike(trade, cms) for trade in prices.book.trades if has_risk]
        self._repricing = None
        if shocks:
            # Flows and exposure add time steps, and scenarios must share their base's draws.
            base = SimulationRun(model, struck, simulation) if flows or exposure else prices
            states = [State(model), *(State(each.moved, each.refitted) for each in shocks)]
            places = range(len(struck))
            self._repricing = Repricing("scenarios", states, struck, places, simulation, base)
        self._theta = OvernightTheta(model, struck, simulation) if "theta" in greeks else None
        self._parts: list[Part] = [each for each in (self._repricing, self._theta) if each]
        self._parts += self._explanation.parts if self._explanation else ()
        self._greeks = SimulatedGreeks(
            model, struck, simulation, self._buckets, prices.rights, book_only
        )
        self._order, self.greek_bytes = self._in_order(), self._greeks.working_bytes
        self._preparations = [
            partial(self._prepare_trade, k) for k in range(prices.preparation_count)
        ]
        for part in self._parts:
            self._preparations += (partial(part.prepare, k) for k in range(part.preparation_count))
        self.preparation_count = len(self._preparations)
        self.chunk_count = prices.chunk_count + len(self._order)
        self.work = prices.work + self._greeks.work + sum(part.work for part in self._parts)
        self.work += PRICES_A_SOLVE * prices.work * self.is_unsolved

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
            (0, partial(part.chunk, k)) for part in self._parts for k in range(len(part.chunks))
        ]
        chunks += [(count, partial(self._greeks.chunk, k)) for k, count in enumerate(before)]
        return [(1 + k + count, work) for k, (count, work) in enumerate(chunks)]

    def prepare(self, number: int) -> Arrays:
        return self._preparations[number]()

    def _prepare_trade(self, number: int) -> Arrays:
        prepared, place = self._prices.prepare(number), self._prices.prepared_places[number]
        for rule in self._prices.rules(prepared, [place]).values():
            prepared |= self._greeks.prepare(place, rule)
        return prepared

    def chunk(self, index: int, prepared: Arrays, finished: Collection[int] = ()) -> Arrays:
        earlier = bisect_left(self._order, index, key=lambda each: each[0])
        if earlier < len(self._order) and self._order[earlier][0] == index:
            return finite_sums(partial(self._order[earlier][1], prepared, finished))
        return self._prices.chunk(index - earlier, prepared)

    def combine(self, chunks: Iterable[Arrays]) -> RiskResult:
        """The result of any prefix of the chunks. Risk appears once there is some of all of it."""
        merged = merge(chunks)
        prices = self._prices.combine([merged])
        total = prices.total
        assert total is not None
        notices = tuple[Notice, ...]()
        if self._solver:
            prices = replace(prices, solved=self._solved)
            notices += self._solver.notices(total) if self._is_priced(merged) else ()
        columns, count = self._greeks.all_samples(merged), len(prices.results)
        if (moves := self._moves(merged)) is None or columns is None:
            return RiskResult(prices=prices, trades=(Risk(),) * count, book=Risk())
        trades = tuple(
            self._risk(
                price, columns.get(k), {n: x[k] for n, x in moves.items()}, not self._book_only
            )
            for k, price in enumerate(prices.results)
        )
        samples = Samples.added(list(columns.values())) if columns else None
        book = self._risk(total, samples, {n: x.sum(axis=0) for n, x in moves.items()}, True)
        complete = self._greeks.is_complete(merged)
        watched = [risk.greeks for risk in ([book] if self._book_only else trades) if risk.greeks]
        notices += self._buckets.warnings if watched or self._repricing else ()
        notices += (
            *noise.missed_targets(watched, self.simulation.greek_targets if complete else {}),
        )
        # A linear trade's vega is nothing but noise, and nobody would hedge it.
        pairs = zip(trades, self._prices.book.trades, strict=True)
        optional = [risk.greeks for risk, trade in pairs if risk.greeks and not _is_linear(trade)]
        notices += (*noise.noisy_ladders(watched if self._book_only else optional),)
        notices += self._explanation.warnings if self._explanation else ()
        return RiskResult(prices=prices, trades=trades, book=book, warnings=notices)

    def _is_priced(self, merged: Arrays) -> bool:
        return self._prices.checkpoint(merged).is_last

    def _moves(self, merged: Arrays) -> dict[str, FloatArray] | None:
        """What each part gives, as `[trade, ..., replicate]`, once they all have their chunks."""
        found: dict[str, FloatArray | None] = {}
        if self._repricing:
            values = self._repricing.values(merged)
            found["scenarios"] = None if values is None else values[:, 1:] - values[:, :1]
        if self._theta:
            found["theta"] = self._theta.changes(merged)
        if self._explanation:
            found["explain"] = self._explanation.samples(merged)
        moves = {name: each for name, each in found.items() if each is not None}
        return moves if len(moves) == len(found) else None

    def _risk(
        self,
        price: SimulatedPrice | Estimate,
        samples: Samples | None,
        moves: dict[str, FloatArray],
        greeks: bool,
    ) -> Risk:
        pv, changes = price.pv or 0.0, moves.get("scenarios", np.zeros(0))
        risk = explained(moves["explain"], pv, price.std_error) if "explain" in moves else Risk()
        scenarios = Rows(
            ScenarioPrice(
                id=scenario.id,
                pv=pv + each.value,
                change=each.value,
                std_error=each.std_error or 0.0,
            )
            for scenario, each in zip(self._scenarios, map(sensitivity, changes), strict=False)
        )
        risk = replace(risk, scenarios=scenarios or None)
        wholes = {"theta": moves["theta"]} if "theta" in moves else {}
        if self._has_gamma:
            wholes["gamma"] = changes[-2:].sum(axis=0) * (BASIS_POINT / GAMMA_SHIFT) ** 2
        if not greeks or not (samples or wholes):
            return risk
        values, paths = samples or (np.zeros(0), None)
        return replace(
            risk,
            greeks=replace(self._buckets.report(values, **wholes), paths=paths),
            hedges=self._buckets.hedger.hedges(values) if self._hedges else None,
        )

    def checkpoint(self, sums: Arrays) -> Checkpoint:
        sums, finished = self._greeks.settled(sums)
        is_last = (
            self._greeks.is_complete(sums)
            and self._moves(sums) is not None
            and self._is_priced(sums)
        )
        return Checkpoint(sums, finished, is_last)


def _is_linear(trade: Settled) -> bool:
    return trade.is_linear if isinstance(trade, Contract) else isinstance(trade, Swap | ZeroBond)
