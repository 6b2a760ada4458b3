"""What the trades, as one netting set, could be worth later, on the paths that price them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, cast

from sabrlmm.dates.times import nominal_years
from sabrlmm.engine import Cost, Draft, Measure, Valuation
from sabrlmm.engine.cost import REPLICATES_BYTES, TradeCost
from sabrlmm.engine.request import Report
from sabrlmm.errors import InputError
from sabrlmm.model import Model
from sabrlmm.paths.exposure.netting import FIT_BYTES, NettingSet
from sabrlmm.paths.exposure.peak import MOST_IN_TAIL
from sabrlmm.paths.exposure.report import MOST_STRETCHES
from sabrlmm.paths.exposure.settings import MOST_DATES, Exposure
from sabrlmm.paths.results import ExposureProfile
from sabrlmm.products.sizes import years_of
from sabrlmm.products.terms import Term

# For each date: of the reply; of a trade that needs regressions; and of each flow still to come.
_POINT_JSON, _OBSERVATIONS, _ESTIMATOR_BYTES, _FLOW_SECONDS, _FLOW_BYTES = 220, 10, 1200, 4e-6, 120


@dataclass(frozen=True, kw_only=True)
class Profile(Measure):
    exposure: Annotated[
        Exposure | None,
        Term("Add the profile of what the trades, as one netting set, could be worth later."),
    ] = None

    of_result: ClassVar = {"exposure": ExposureProfile}

    def plan(self, valuation: Valuation) -> Report:
        assert self.exposure is not None
        assert valuation.simulation is not None
        valuation.rider = partial(
            NettingSet, exposure=self.exposure, simulation=valuation.simulation
        )

        def report(draft: Draft) -> None:
            profiler = cast(NettingSet, valuation.value.pricer.rider).profiler
            if sums := draft.sums(valuation.value):
                draft.whole["exposure"] = profiler.report(sums.of_rider, sums.paths)
                draft.warnings += profiler.notices()

        return report

    def add_cost(self, cost: Cost) -> Callable[[TradeCost], None]:
        model = cast(Model, cost.request.source)
        most, cost.needs_flows = self._dates(model.grid.maturity), True
        # The exposures of a netting set's parts do not add up.
        cost.cure = "give `exposure` a longer `period` or fewer `times`"
        cost.reply_bytes += most * _POINT_JSON
        cost.sum_bytes += most * (5.0 * REPLICATES_BYTES + 4 * MOST_IN_TAIL)

        def add(own: TradeCost) -> None:
            size, dates = own.size, self._dates(years_of(own.trade, model.market))
            regressions = dates * any(size[x] for x in ("reviews", "rates", "caplets", "swaptions"))
            own.observations += (dates + _OBSERVATIONS * regressions) * own.is_first
            own.arrays += 3 * most
            own.bytes += dates * size["flows"] * _FLOW_BYTES
            cost.seconds += dates * size["flows"] * _FLOW_SECONDS
            cost.prepared_bytes += regressions * _ESTIMATOR_BYTES
            cost.working_bytes = max(cost.working_bytes, 1.25 * min(2**20 * regressions, FIT_BYTES))

        return add

    def _dates(self, years: float) -> int:
        """Those of the profile, and of its CVA, that a trade of so many years lives to see."""
        exposure = cast(Exposure, self.exposure)
        own = (
            int(min(4 * years + 8, MOST_STRETCHES)) if exposure.counterparty or exposure.own else 0
        )
        if exposure.times is not None:
            return own + len(exposure.times)
        with suppress(InputError, ArithmeticError):  # the plan names the fault
            return own + int(min(years / nominal_years(exposure.step) + 1, MOST_DATES))
        return 0
