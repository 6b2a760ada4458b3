"""A simulation with Greeks and scenarios, in chunks that any worker can compute."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.model_source import ModelSource
from sabrlmm.analytic.settled import with_strike
from sabrlmm.calibration.entries import Layout
from sabrlmm.errors import InputError, inside
from sabrlmm.model import Model
from sabrlmm.model.parameters import parameters_of
from sabrlmm.products import Trade
from sabrlmm.risk.buckets import Buckets
from sabrlmm.risk.results import GreekName, Risk, RiskResult, ScenarioPrice
from sabrlmm.risk.rows import BASIS_POINT, GAMMA_SHIFT, sensitivity
from sabrlmm.risk.scenarios import Scenario, Shock
from sabrlmm.risk.trade import TradeRisk
from sabrlmm.simulation import Simulation, plan
from sabrlmm.simulation.chunked import Arrays, finite_sums, merge, run_here
from sabrlmm.simulation.estimates import path_counts
from sabrlmm.simulation.run import SimulationRun
from sabrlmm.simulation.settings import DEFAULT_PATHS

# Rough seconds of one refit, for estimating work.
_REFIT_SECONDS = 4.0
# A Greek chunk's result is some 60 kB, and all are kept to the end: they are made fewer by being
# this many times as long, and their number is bounded.
_LONGER, _MOST_CHUNKS = 3.0, 5000


class RiskRun:
    """A `SimulationRun` with more chunks after its first: each trade's Greeks, then the scenarios.

    Scenario 0 is the model as it stands, priced as the others are, so that their noise cancels.
    """

    def __init__(
        self,
        model: Model,
        trades: Sequence[Trade],
        simulation: Simulation | None = None,
        upper_bound: bool = False,
        greeks: Sequence[GreekName] = (),
        scenarios: Sequence[Scenario] = (),
        flows: bool = False,
    ) -> None:
        self._prices = SimulationRun(model, trades, simulation, upper_bound, flows)
        self._model, self.simulation = model, self._prices.simulation
        self._buckets, self._scenarios = Buckets(model, greeks), scenarios
        cms, moved = CmsPricer(ModelSource(model)), self._prices.book.trades
        self._trades = [with_strike(trade, cms) for trade in moved if greeks or scenarios]
        most = self.simulation.most_paths
        self._paths = min(most, DEFAULT_PATHS) if self.simulation.target_error else most
        self._risk_of = lru_cache(2)(self._make_risk)
        # Listing flows adds time steps, and the scenarios must share their draws with their base.
        self._base = (
            SimulationRun(model, self._trades, simulation)
            if flows and self._trades
            else self._prices
        )
        self._repricing: dict[int, SimulationRun] = {0: self._base}

        self._shocks = []
        for place, scenario in enumerate(scenarios):
            with inside("scenarios", place):
                self._shocks.append(Shock(model, scenario))
        self._has_gamma = "gamma" in greeks
        for shift in (GAMMA_SHIFT, -GAMMA_SHIFT) if self._has_gamma else ():
            with inside("greeks"):
                self._shocks.append(Shock(model, Scenario(curve_shift=shift)))

        self._extras: list[Callable[[Arrays], Arrays]] = []
        self.work = self._prices.work
        for place in range(len(trades) if self._buckets.names else 0):
            with inside("trades", place):
                self._add(partial(self._greeks, place), self._risk_of(place).seconds, _LONGER)
        for number in range(len(self._shocks) + 1 if self._shocks else 0):
            self._add(partial(self._reprice, number), self._prices.seconds_a_path, 1.0)
            self.work += _REFIT_SECONDS + self._prices.preparation_seconds
        self.preparation_count = self._prices.preparation_count + len(self._shocks)
        self.chunk_count = self._prices.chunk_count + len(self._extras)

    def _add(self, work: Callable[[range, Arrays], Arrays], seconds: float, longer: float) -> None:
        chunks = plan.Chunks.cut(self._paths, seconds / longer)
        self.work += seconds * self._paths
        if len(self._extras) + len(chunks) > _MOST_CHUNKS:
            raise InputError("the risk is too much work for one run; use fewer paths or trades")
        self._extras += [partial(work, chunks[index]) for index in range(len(chunks))]

    def _make_risk(self, place: int) -> TradeRisk:
        return TradeRisk(self._model, self._trades[place], self.simulation, self._buckets)

    def prepare(self, number: int) -> Arrays:
        """An exercise rule; or a scenario's parameters, with the rules fitted on them."""
        scenario = number - self._prices.preparation_count + 1
        if scenario <= 0:
            return self._prices.prepare(number)
        model = self._shocks[scenario - 1].refitted()
        run = SimulationRun(model, self._trades, self.simulation)
        prepared = merge(map(run.prepare, range(run.preparation_count)))
        prepared["entries"] = Layout(self._model.dynamics.knots).pack(model.dynamics)
        return {f"{scenario}/{name}": array for name, array in prepared.items()}

    def chunk(self, index: int, prepared: Arrays) -> Arrays:
        if 1 <= index <= len(self._extras):
            return finite_sums(partial(self._extras[index - 1], prepared))
        return self._prices.chunk(max(index - len(self._extras), 0), prepared)

    def _greeks(self, place: int, paths: range, prepared: Arrays) -> Arrays:
        rule = self._prices.rules(prepared, [place]).get(place)
        sums = self._risk_of(place).sums(paths, rule)
        return {f"greeks_{place}": sums.astype(np.float32), "extras": np.ones(1)}

    def _reprice(self, number: int, paths: range, prepared: Arrays) -> Arrays:
        if number:
            prefix = f"{number}/"
            prepared = {
                k.removeprefix(prefix): v for k, v in prepared.items() if k.startswith(prefix)
            }
        run = self._repricing.get(number)
        if run is None:
            parameters = parameters_of(Layout(self._model.dynamics.knots).read(prepared["entries"]))
            model = replace(self._shocks[number - 1].moved, parameters=parameters)
            run = SimulationRun(model, self._trades, self.simulation)
            self._repricing = {0: self._base, number: run}
        return {f"scenario_{number}": run.values(paths, prepared), "extras": np.ones(1)}

    def combine(self, chunks: Iterable[Arrays]) -> RiskResult:
        """The result of any prefix of the chunks. Risk appears once all of its chunks are in."""
        merged = merge(chunks)
        prices = self._prices.combine([merged])
        if not self._extras or merged.get("extras", [0])[0] < len(self._extras):
            return RiskResult(prices=prices, trades=(Risk(),) * len(prices.results), book=Risk())
        counts, places = path_counts(self._paths), range(len(self._trades))
        greeks = np.array([merged.get(f"greeks_{k}", np.zeros((0, len(counts)))) for k in places])
        changes = np.zeros((len(places), len(self._shocks), len(counts)))
        for number in range(len(self._shocks)):
            changes[:, number] = merged[f"scenario_{number + 1}"] - merged["scenario_0"]
        greeks, changes = greeks / counts, changes / counts
        pvs = [price.pv or 0.0 for price in prices.results]
        return RiskResult(
            prices=prices,
            trades=tuple(map(self._risk, pvs, greeks, changes)),
            book=self._risk(sum(pvs), greeks.sum(axis=0), changes.sum(axis=0)),
            warnings=self._buckets.warnings,
        )

    def _risk(self, pv: float, greeks: FloatArray, changes: FloatArray) -> Risk:
        gamma = (
            changes[-2:].sum(axis=0) * (BASIS_POINT / GAMMA_SHIFT) ** 2 if self._has_gamma else None
        )
        scenarios = tuple(
            ScenarioPrice(
                id=scenario.id,
                pv=pv + each.value,
                change=each.value,
                std_error=each.std_error or 0.0,
            )
            for scenario, each in zip(self._scenarios, map(sensitivity, changes), strict=False)
        )
        wanted = self._buckets.names or self._has_gamma
        return Risk(
            greeks=self._buckets.report(greeks, gamma) if wanted else None,
            scenarios=scenarios or None,
        )

    def reached(self, result: RiskResult) -> bool:
        """Whether `target_error`, which is for the prices alone, is met with all the risk in."""
        assert result.prices is not None
        complete = not self._extras or result.book != Risk()
        return complete and self._prices.reached(result.prices)


def simulate_risk(
    model: Model,
    trades: Sequence[Trade],
    simulation: Simulation | None = None,
    *,
    greeks: Sequence[GreekName] = (),
    scenarios: Sequence[Scenario] = (),
    upper_bound: bool = False,
    flows: bool = False,
    progress: Callable[[float], None] | None = None,
) -> RiskResult:
    """As `simulate`, with Greeks by a pathwise adjoint, and scenarios on the same draws."""
    run = RiskRun(model, trades, simulation, upper_bound, greeks, scenarios, flows)
    return run_here(run, progress)
