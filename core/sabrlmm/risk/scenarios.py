"""The change in value under each of some shifts of the market, with the model refitted to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Cost, Draft, Measure, State, Valuation
from sabrlmm.engine.request import Report
from sabrlmm.errors import inside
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
        states = []
        for place, scenario in enumerate(self.scenarios):
            with inside("scenarios", place):
                require_steady(valuation.model)
                shock = Shock(valuation.model, scenario)
            states.append(State(shock.moved, shock.refitted))
        changes_in = valuation.changes(states)

        def report(draft: Draft) -> None:
            if (changes := changes_in(draft)) is not None:
                for fields, price, own in zip(draft.trades, draft.prices, changes, strict=True):
                    fields["scenarios"] = self._prices(price.pv or 0.0, own)
                draft.book["scenarios"] = self._prices(draft.total.pv, changes.sum(axis=0))

        return report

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
