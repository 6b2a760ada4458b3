"""Scenarios as a measure: the change in value under each of some shifts of the market.

`shocks` shifts the market and refits the model to it. The trades are then valued on that model and
on today's, with the same draws. A scenario's `pv` is today's price plus that change.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, ClassVar

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Cost, Draft, Measure, State, Valuation
from sabrlmm.engine.request import Report
from sabrlmm.engine.result import Total
from sabrlmm.errors import Notice, inside
from sabrlmm.model import Model
from sabrlmm.products.terms import Term
from sabrlmm.risk.buckets import require_steady
from sabrlmm.risk.rows import sensitivity
from sabrlmm.risk.shocks import Scenario, Shock
from sabrlmm.views.tables import Rows

_SCENARIO_JSON = 120


@dataclass(frozen=True, kw_only=True)
class ScenarioPrice:
    """`std_error` is that of `change`, which is far smaller than either price's."""

    id: str | None
    pv: float
    change: float
    std_error: float


@dataclass(frozen=True, kw_only=True)
class Scenarios(Measure):
    scenarios: Annotated[
        Sequence[Scenario], Term("Each is priced on a refitted model.", most=100)
    ] = ()

    of_trades: ClassVar = {"scenarios": tuple[ScenarioPrice, ...]}
    of_book: ClassVar = of_trades

    def plan(self, valuation: Valuation) -> Report:
        changes_in = valuation.changes(
            valuation.once(self.name, lambda: self._states(valuation.model))
        )

        def report(draft: Draft) -> None:
            if (changes := changes_in(draft)) is not None:
                for k, price in enumerate(draft.prices):
                    draft.trades[k]["scenarios"] = self._prices(price.pv or 0.0, changes[k])
                    draft.parts[k][self.name] = changes[k]

        return report

    def of_sum(
        self, valuation: Valuation, part: FloatArray, total: Total, warnings: list[Notice]
    ) -> dict[str, Any]:
        return {"scenarios": self._prices(total.pv, part)}

    def _states(self, model: Model) -> list[State]:
        states = []
        for index, scenario in enumerate(self.scenarios):
            with inside("scenarios", index):
                require_steady(model)
                shock = Shock(model, scenario)
            states.append(State(shock.moved, cache(shock.refitted), may_share=True))
        return states

    def _prices(self, pv: float, changes: FloatArray) -> Rows[ScenarioPrice]:
        return Rows(
            ScenarioPrice(
                id=scenario.id, pv=pv + x.value, change=x.value, std_error=x.std_error or 0.0
            )
            for scenario, x in zip(self.scenarios, map(sensitivity, changes), strict=True)
        )

    def add_cost(self, cost: Cost) -> None:
        cost.moves += len(self.scenarios)
        cost.trade_json += len(self.scenarios) * _SCENARIO_JSON
        cost.sum_json += len(self.scenarios) * _SCENARIO_JSON
