"""What a lot of trades will cost in time, memory and reply, judged from its term sheets.

Nothing is built, so a book can be cut up, or refused, at once. The rates here were measured on one
kind of trade at a time; `python -m benchmarks.limits` checks them.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from sabrlmm.calibration.response import methods_of
from sabrlmm.calibration.size import fit_size
from sabrlmm.engine.request import Request
from sabrlmm.model import Model
from sabrlmm.paths.chunking import batch_bytes
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.rights import bytes_to_fit
from sabrlmm.paths.settings import DEFAULT_PATHS
from sabrlmm.products.sizes import Part, Size, size_of
from sabrlmm.products.trade import Priceable

Rates = Mapping[Part, float]
REPLICATES_BYTES = 4 * REPLICATES

# To build a trade, and more if it is the first on its dates.
_BUILD_SECONDS: Rates = {
    "trades": 4e-5, "caplets": 1e-4, "flows": 8e-5, "rates": 6e-5, "swap_rates": 5e-5,
    "regression_dates": 3e-4, "entered": 8e-6,
}  # fmt: skip
_FIRST_BUILD_SECONDS: Rates = {"trades": 1e-4, "plain_periods": 7e-6, "swap_periods": 2e-6}
_BUILD_BYTES: Rates = {
    "trades": 4000, "caplets": 900, "flows": 1250, "rates": 450, "nights": 32,
    "regression_dates": 5000, "entered": 100,
}  # fmt: skip
_FIRST_BUILD_BYTES: Rates = {"plain_periods": 130, "swap_periods": 130}
_FIRST_OBSERVATIONS: Rates = {
    "trades": 2, "caplets": 2, "flows": 1, "rates": 1, "swap_rates": 0.9, "regression_dates": 11,
}  # fmt: skip
_OBSERVATION_BYTES, _BYTES_A_WEIGHT = 1500, 32
# For each path, with its share of fitting a rule; and more for the first trade on its dates.
_PATH_SECONDS: Rates = {
    "trades": 3e-9,
    "caplets": 1e-8,
    "flows": 3e-9,
    "rates": 2e-8,
    "regression_dates": 2.5e-7,
}
_FIRST_PATH_SECONDS: Rates = {
    "caplets": 3e-8,
    "rates": 1e-8,
    "swap_periods": 2e-9,
    "swaptions": 5e-8,
}
# The arrays over paths that a trade's payoff holds at once.
_ARRAYS: Rates = {"caplets": 4, "flows": 3, "rates": 11, "exercises": 3}
_RULE_BYTES = 1400
_SUM_BYTES: Rates = {"trades": 800, "payment_dates": 18, "exercises": 290}
# To price by formula. A swap rate's distribution is worked out once for the trades on its dates.
_FORMULA_SECONDS: Rates = {
    "trades": 2e-4, "plain_periods": 1e-6, "caplets": 1.5e-4, "flows": 5e-5, "rates": 2e-4,
}  # fmt: skip
_DISTRIBUTION_SECONDS, _MOST_DISTRIBUTIONS, _DISTRIBUTIONS_BYTES = 6e-3, 1000, 60 * 2**20
_FORMULA_BYTES: Rates = {"trades": 4000, "flows": 1400, "rates": 1300, "nights": 32}
_PRICE_JSON, _FLOW_JSON = 600, 280
_SIMULATED_JSON: Rates = {"payment_dates": 105, "exercises": 190}
# The objects behind a reply, and its copies on the way out, for each of its bytes.
BYTES_A_REPLY_BYTE = 7

# The rest of a refit's memory is needed only while it runs.
_KEPT_OF_A_REFIT = 0.7
_FITS: WeakKeyDictionary[Model, int] = WeakKeyDictionary()


def _total(rates: Rates, size: Size) -> float:
    return sum(rates.get(part, 0.0) * count for part, count in size.items())


@dataclass(slots=True)
class TradeCost:
    """The cost of building one trade, which a measure may add to.

    By formula, `seconds` is one price. If the trade `is_first` on its dates, `distribution_seconds`
    more go on the distributions of its swap rates.
    """

    trade: Priceable
    size: Size
    is_first: bool
    seconds: float
    bytes: float
    distribution_seconds: float = 0.0
    observations: float = 0.0
    arrays: float = 0.0
    path_seconds: float = 0.0

    @property
    def held_bytes(self) -> float:
        return self.bytes + self.observations * _OBSERVATION_BYTES


class Cost:
    """The running cost of a lot. It grows with each trade that is added, and measures add their own
    parts.
    """

    def __init__(self, request: Request) -> None:
        # A copy, since a request's costs are kept only as long as something else holds it.
        self.request, self.trades, self.observations = replace(request, trades=()), 0, 0.0
        # To price by formula, or to build; to simulate a price at the default paths; and it all.
        self.seconds = self.price_seconds = self.run_seconds = 0.0
        # Of JSON: for these trades; for each further one; and for the book, or a group.
        self.reply_bytes, self.trade_json, self.sum_json = 0.0, float(_PRICE_JSON), 200.0
        # In memory: whatever the trades; for them, throughout; and for a step of the last one.
        self.fixed_bytes = self.held_bytes = self.working_bytes = 0.0
        # For a job to keep: its preparations; the prices' sums; and others, in one chunk and in
        # all.
        self.prepared_bytes = self.sum_bytes = self.chunk_bytes = self.merged_bytes = 0.0
        # For a job in lots to keep: for the sums of a lot or a group, and for all its trades at
        # once.
        self.part_bytes, self.all_at_once_bytes = 1000.0, 0.0
        # For each trade: other models that value it, further copies of it, and rules.
        self.moves, self.copies, self.rules = 0, 0, 1
        # `kept_seconds` are for work that a model keeps.
        self.needs_flows, self.refits, self.kept_seconds = request.flows, False, 0.0
        self._by_trade = [each for m in request.measures if (each := m.add_cost(self))]
        self._dates: set[Hashable] = set()
        source = request.source
        if (
            isinstance(source, Model)
            and source.calibration
            and (self.refits or self.moves or request.curves)
        ):
            if source not in _FITS:
                _FITS[source] = fit_size(methods_of(source)).to_refit
            self.fixed_bytes += _KEPT_OF_A_REFIT * _FITS[source]
            self.working_bytes = max(self.working_bytes, (1 - _KEPT_OF_A_REFIT) * _FITS[source])
        if request.simulation is None:
            self.fixed_bytes += _DISTRIBUTIONS_BYTES
        elif isinstance(source, Model):
            self.prepared_bytes += self.moves * 32 * source.dynamics.vol.size
            self.part_bytes += self.moves * 2 * REPLICATES_BYTES
            self._weight_bytes = _BYTES_A_WEIGHT * source.grid.size
        self.by_trade_bytes, self._least_working_bytes = list[float](), self.working_bytes

    @property
    def memory_bytes(self) -> float:
        """The memory needed for its largest trade. The others of a lot hold little beside that."""
        return self.fixed_bytes + max(self.by_trade_bytes, default=0.0)

    def add(self, trade: Priceable) -> None:
        request = self.request
        size, dates = size_of(trade, request.market)
        flows = size["flows"] + size["caplets"] + size["plain_periods"] + size["trades"]
        self.trades += 1
        self.reply_bytes += self.trade_json + request.flows * flows * _FLOW_JSON
        if self.needs_flows:  # the flows of a plain trade are then made too
            size["flows"] = flows
        add = self._add_simulated if request.simulation else self._add_by_formula
        held = self.held_bytes + 2 * self.prepared_bytes
        self.working_bytes = self._least_working_bytes
        add(trade, size, Size() if dates in self._dates else size)
        self.by_trade_bytes.append(
            self.held_bytes + 2 * self.prepared_bytes - held + self.working_bytes
        )
        self._dates.add(dates)

    def _add_by_formula(self, trade: Priceable, size: Size, first: Size) -> None:
        has_formula = size["exercises"] <= 1 and size["rates"] <= _MOST_DISTRIBUTIONS
        once, distributions = (
            _total(_FORMULA_SECONDS, size),
            _DISTRIBUTION_SECONDS * size["swap_rates"],
        )
        own = TradeCost(
            trade,
            size,
            bool(first),
            has_formula * once,
            _total(_FORMULA_BYTES, size),
            has_formula * distributions,
        )
        for add in self._by_trade:
            add(own)
        valuations = 1 + self.request.flows + self.moves
        self.seconds += valuations * (own.seconds + own.distribution_seconds * own.is_first)
        self.seconds += _BUILD_SECONDS["flows"] * size["flows"] + _BUILD_SECONDS["trades"]
        self.held_bytes += (1 + (valuations > 2)) * own.bytes + _total(_FIRST_BUILD_BYTES, first)

    def _add_simulated(self, trade: Priceable, size: Size, first: Size) -> None:
        simulation = self.request.simulation
        assert simulation is not None
        own = _simulated(trade, size, first)
        copies = self.copies + bool(self.moves)
        paths = DEFAULT_PATHS if simulation.price_target else simulation.most_paths
        self.price_seconds += own.path_seconds * DEFAULT_PATHS
        self.run_seconds += (1 + self.moves) * own.path_seconds * paths
        self.sum_bytes += _total(_SUM_BYTES, size)
        self.merged_bytes += bool(self.moves) * (1 + self.moves) * 2 * REPLICATES_BYTES
        for add in self._by_trade:
            add(own)
        self.held_bytes += (1 + copies) * own.held_bytes
        self.seconds += (1 + copies) * own.seconds
        self.observations += own.observations
        batch = batch_bytes(own.observations + own.arrays)
        # A rule is fitted on its trade alone, and the last such copy is still at hand.
        fitting = (
            size["regression_dates"]
            and bytes_to_fit(simulation, size["regression_dates"], size["rates"]) + own.held_bytes
        )
        steps = batch, own.observations * self._weight_bytes, fitting + min(batch, fitting / 4)
        self.working_bytes = max(self.working_bytes, *steps)
        self.prepared_bytes += (self.rules + self.moves) * _RULE_BYTES * size["regression_dates"]
        self.reply_bytes += _total(_SIMULATED_JSON, size)


def _simulated(trade: Priceable, size: Size, first: Size) -> TradeCost:
    return TradeCost(
        trade,
        size,
        is_first=bool(first),
        seconds=_total(_BUILD_SECONDS, size) + _total(_FIRST_BUILD_SECONDS, first),
        bytes=_total(_BUILD_BYTES, size) + _total(_FIRST_BUILD_BYTES, first),
        observations=3 * size["exercises"] + _total(_FIRST_OBSERVATIONS, first),
        arrays=_total(_ARRAYS, size),
        path_seconds=_total(_PATH_SECONDS, size) + _total(_FIRST_PATH_SECONDS, first),
    )
