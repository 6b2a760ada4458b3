"""What the trades, as one netting set, could be worth later, on the paths that price them.

Exposures do not add up over trades. So each chunk of paths goes through the whole set, a lot at a
time, and nets their values on each path.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Annotated, ClassVar, cast

import numpy as np

from sabrlmm.dates.times import SAME_TIME, nominal_years
from sabrlmm.engine import Cost, Draft, Measure, Valuation, Work, WorkStep, cut_of
from sabrlmm.engine.cost import REPLICATES_BYTES, TradeCost
from sabrlmm.engine.cutting import is_one_piece
from sabrlmm.engine.moved import repricing_paths
from sabrlmm.engine.request import Report
from sabrlmm.errors import InputError, inside
from sabrlmm.formulas.strikes import in_full
from sabrlmm.model import Model
from sabrlmm.model.grid import OVERHANG
from sabrlmm.paths import chunking
from sabrlmm.paths.exposure.netting import FIT_BYTES, Fit, NettedTrades, NettedValues, payments_of
from sabrlmm.paths.exposure.peak import MOST_IN_TAIL
from sabrlmm.paths.exposure.report import MOST_STRETCHES, ExposureSums, Profiler
from sabrlmm.paths.exposure.settings import MOST_DATES, Exposure
from sabrlmm.paths.results import ExposureProfile
from sabrlmm.paths.settings import DEFAULT_PATHS, Simulation
from sabrlmm.products.contract import Contract
from sabrlmm.products.sizes import years_of
from sabrlmm.products.terms import Term
from sabrlmm.products.trade import Priceable, contracts_of

# For each date: of the reply; of a trade that needs regressions; and of each flow still to come.
_POINT_JSON, _OBSERVATIONS, _ESTIMATOR_BYTES, _FLOW_SECONDS, _FLOW_BYTES = 220, 10, 1200, 4e-6, 120
# A profile takes about as long as this many prices, and this much more for each date of a path.
_PRICES, _DATE_SECONDS = 2.5, 1e-7
# A process keeps this many lots built. It builds any others again for each chunk.
_KEPT_LOTS, _KEPT_BYTES = 2, 300 * 2**20
_FEWEST_PATHS, _MOST_PATHS, _CHUNK_SECONDS = 2**11, 2**13, 2.0


class _NettingSet:
    """The book's trades as they stand when this is made, by lot."""

    def __init__(self, book: Valuation) -> None:
        self.book, self._trades = book, book.trades
        self.lots = [lot for lot in book.lots if lot]

    def contracts(self, indices: Sequence[int]) -> list[Contract]:
        trades: Sequence[Priceable] = [self._trades[index] for index in indices]
        for measure in self.book.request.measures:
            trades = measure.trades_today(self.book, trades)
        return contracts_of(trades, self.book.market)

    def payments(self, indices: Sequence[int]) -> dict[float, float]:
        """The rough size of these trades' payments, by time."""
        sizes: dict[float, float] = defaultdict(float)
        for contract in in_full(self.contracts(indices), self.book.cms):
            for time, size in payments_of(contract):
                sizes[time] += size
        return dict(sizes)


class _Payments(Work[dict[float, float]]):
    """An earlier round for a large book. It finds the payments, from which the profile's dates
    follow.
    """

    def __init__(self, trades: _NettingSet) -> None:
        self._trades = trades

    def chunks(self) -> list[WorkStep]:
        return [WorkStep(partial(self._trades.payments, lot)) for lot in self._trades.lots or [()]]


class _Netting(Work[ExposureSums]):
    """The work of a profile: fit each trade's regressions, and then net the trades on
    each chunk.
    """

    def __init__(
        self, trades: _NettingSet, exposure: Exposure, payments: dict[float, float]
    ) -> None:
        self._trades, self._book = trades, trades.book
        self._simulation = cast(Simulation, self._book.simulation)
        self.paths = repricing_paths(self._simulation)
        with inside("exposure"):
            self.profiler = Profiler(
                exposure, self._book.market, list(payments.items()), self.paths
            )
        # From the last payment on there is nothing to value, and the model may have ended.
        reach = min(max(payments, default=0.0), self._book.model.grid.maturity + OVERHANG)
        self._times = self.profiler.times[self.profiler.times < reach - SAME_TIME]
        prices = sum(cost.price_seconds for cost in cut_of(self._book.request).costs)
        self._path_seconds = _PRICES * prices / DEFAULT_PATHS + _DATE_SECONDS * (
            len(self._times) + 1
        )
        self.seconds = self._path_seconds * self.paths
        self._kept: dict[int, NettedTrades] = {}

    def chunks(self) -> list[WorkStep]:
        lots = self._trades.lots
        # A small set's trades are fitted side by side.
        fitted = [[index] for index in lots[0]] if len(lots) == 1 else lots
        needs = [WorkStep(partial(self._fits, indices)) for indices in fitted]
        fewest = _FEWEST_PATHS if len(lots) <= _KEPT_LOTS else _MOST_PATHS // 2
        size = chunking.power_of_two(_CHUNK_SECONDS / self._path_seconds, fewest, _MOST_PATHS)
        ranges = (range(at, min(at + size, self.paths)) for at in range(0, self.paths, size))
        return [WorkStep(partial(self._sums, paths), needs) for paths in ranges]

    def _netted(self, contracts: Sequence[Contract]) -> NettedTrades:
        self._book.heed()
        with inside("exposure"):
            return NettedTrades(self._book.model, contracts, self._times, self._simulation)

    def _fits(self, indices: Sequence[int]) -> list[Fit]:
        contracts = self._trades.contracts(indices)
        return [Fit(None, []) if x.is_linear else self._netted([x]).fit() for x in contracts]

    def _sums(self, paths: range, *fitted: list[Fit]) -> ExposureSums:
        fits, worths = chain(*fitted), NettedValues(*np.zeros((4, len(self._times), len(paths))))
        for number, lot in enumerate(self._trades.lots):
            netted = self._kept.get(number) or self._netted(self._trades.contracts(lot))
            if number < _KEPT_LOTS:
                self._kept[number] = netted
            netted.add_to(worths, paths, list(islice(fits, len(lot))))
        return worths.sums(self.profiler, paths.start)


@dataclass(frozen=True, kw_only=True)
class Profile(Measure):
    exposure: Annotated[
        Exposure | None,
        Term("Add the profile of what the trades, as one netting set, could be worth later."),
    ] = None

    of_all_at_once: ClassVar = True
    of_result: ClassVar = {"exposure": ExposureProfile}

    def plan(self, valuation: Valuation) -> Report:
        assert self.exposure is not None
        trades, span = _NettingSet(valuation), (valuation.head_start, valuation.head_start)
        if is_one_piece(valuation.request):
            payments = trades.payments(valuation.indices)
        elif valuation.answers is None:
            payments = {valuation.model.grid.times[1]: 1.0}  # enough to check the options
        else:
            payments = valuation.first("payments", lambda: (_Payments(trades), dict), span)
        netting = valuation.add(_Netting(trades, self.exposure, payments))

        def report(draft: Draft) -> None:
            if sums := draft.sums(netting):
                draft.whole["exposure"] = netting.profiler.report(sums, netting.paths)
                draft.warnings += netting.profiler.notices()

        return report

    def add_cost(self, cost: Cost) -> Callable[[TradeCost], None]:
        model = cast(Model, cost.request.source)
        most, cost.needs_flows = self._dates(model.grid.maturity), True
        cost.sum_json += most * _POINT_JSON
        cost.chunk_bytes = max(cost.chunk_bytes, most * (5.0 * REPLICATES_BYTES + 4 * MOST_IN_TAIL))
        cost.working_bytes = max(cost.working_bytes, 48 * most * _MOST_PATHS + _KEPT_BYTES)

        def add(own: TradeCost) -> None:
            size, dates = own.size, self._dates(years_of(own.trade, model.market))
            regressions = dates * any(
                size[x] for x in ("regression_dates", "rates", "caplets", "swaptions")
            )
            own.observations += (dates + _OBSERVATIONS * regressions) * own.is_first
            own.bytes += dates * size["flows"] * _FLOW_BYTES
            cost.seconds += dates * size["flows"] * _FLOW_SECONDS
            cost.all_at_once_bytes += regressions * _ESTIMATOR_BYTES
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
