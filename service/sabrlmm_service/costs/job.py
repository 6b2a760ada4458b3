"""The cost of a simulation."""

from contextlib import suppress

from sabrlmm import products
from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError
from sabrlmm.model import Model
from sabrlmm.products.sizes import years_of
from sabrlmm.risk.groups import MOST_TRADES, RULES
from sabrlmm.risk.simulated import KEPT_READY
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.exposure.netting import FIT_BYTES
from sabrlmm.simulation.exposure.peak import MOST_IN_TAIL
from sabrlmm.simulation.exposure.report import MOST_STRETCHES
from sabrlmm.simulation.exposure.settings import DEFAULT_PERIOD, MOST_DATES
from sabrlmm.simulation.payoffs.observer import MOST_OBSERVATIONS
from sabrlmm.simulation.plan import batch_bytes
from sabrlmm.simulation.rights import bytes_to_fit
from sabrlmm_service.costs.cost import (
    BUILD_SECONDS,
    MEGABYTE,
    Buckets,
    Cost,
    Rates,
    fit_bytes,
    require_work,
    total,
)
from sabrlmm_service.schemas.jobs import JobRequest
from sabrlmm_service.settings import Settings

# To build a simulation: more for the first trade on its dates.
_FIRST_BUILD_SECONDS: Rates = {"trades": 1e-4, "plain_periods": 7e-6, "swap_periods": 2e-6}
_BUILD_BYTES: Rates = {
    "trades": 4000, "caplets": 900, "flows": 1250, "rates": 450, "nights": 32, "reviews": 5000,
    "entered": 100,
}  # fmt: skip
_FIRST_BUILD_BYTES: Rates = {"plain_periods": 130, "swap_periods": 130}
_OBSERVATIONS: Rates = {"exercises": 3}
_FIRST_OBSERVATIONS: Rates = {
    "caplets": 2,
    "flows": 1,
    "rates": 1,
    "swap_rates": 0.9,
    "reviews": 11,
}
_OBSERVATION_BYTES, _BYTES_A_WEIGHT = 1500, 32
# No path takes less than this. The run itself gives a closer figure, once it is built.
_PATH_SECONDS: Rates = {"trades": 1e-9, "caplets": 6e-9, "flows": 2e-9, "rates": 4e-9}
# The arrays over paths that a trade's payoff holds at once.
_ARRAYS: Rates = {"caplets": 4, "flows": 3, "rates": 11, "exercises": 3}
# What a pass back along the paths takes, unless it has a great many steps.
_GREEK_BYTES = 220 * MEGABYTE
# What a job keeps in the store: each rule, and the sums of each chunk.
_RULE_BYTES: Rates = {"reviews": 1400}
_SUM_BYTES: Rates = {"trades": 800, "payment_dates": 18, "exercises": 290}
_REPLICATES_BYTES = 4 * REPLICATES

_SIMULATED_JSON: Rates = {"payment_dates": 105, "exercises": 190}
_SCENARIO_JSON, _POINT_JSON = 120, 220
# The models on which an explained book is valued, beside today's.
_EXPLAINING = 10
# For each date of an exposure profile: a trade that needs regressions, and each flow still to come.
_DATE_OBSERVATIONS, _ESTIMATOR_BYTES, _FLOW_SECONDS, _FLOW_BYTES = 10, 1200, 4e-6, 120


def job_cost(model: Model, request: JobRequest, settings: Settings | None) -> Cost:
    """With no `settings`, there are no limits."""
    buckets, simulation = Buckets.of(model.market, request), request.simulation.to_core()
    explains, has_theta = request.explain_from is not None, "theta" in request.greeks
    refits = len(request.scenarios) + 2 * ("gamma" in request.greeks) + 2 * has_theta
    refits += _EXPLAINING * explains
    greeks = request.hedges or bool(set(request.greeks) - {"theta"})
    # The books that are at hand at once, beside the one that is priced.
    copies = (refits > 0) + has_theta + 3 * explains + (request.solve is not None)
    cost = Cost(buckets=buckets, reply_bytes=buckets.json_bytes, is_netted=bool(request.exposure))
    most_dates = _dates(request, model.grid.maturity)
    cost.reply_bytes += most_dates * _POINT_JSON
    cost.held_bytes = fit_bytes(model) if greeks or refits else 0
    cost.prepared_bytes = refits * 32 * model.dynamics.vol.size
    column = greeks * _REPLICATES_BYTES * (buckets.greeks + 8)
    observations = arrays = fitting = running = 0.0
    sums = most_dates * (5.0 * _REPLICATES_BYTES + 4 * MOST_IN_TAIL)
    for size, first in cost.sizes(request, model.market):
        own = total(_OBSERVATIONS, size) + total(_FIRST_OBSERVATIONS, first) + 2 * bool(first)
        dates = most_dates and _dates(request, years_of(cost.trades[-1], model.market))
        regressions = dates * bool(
            size["reviews"]
            or size["rates"]
            or size["caplets"]
            or isinstance(cost.trades[-1], products.Swaption)
        )
        own += (dates + _DATE_OBSERVATIONS * regressions) * bool(first)
        observations, arrays = (
            observations + own,
            max(arrays, total(_ARRAYS, size) + 3 * most_dates),
        )
        held = total(_BUILD_BYTES, size) + total(_FIRST_BUILD_BYTES, first)
        held += dates * size["flows"] * _FLOW_BYTES
        held += own * _OBSERVATION_BYTES
        # Scenarios build the book again, on a moved model. Greeks do so a few groups at a time.
        is_ready = greeks and len(cost.trades) <= KEPT_READY * MOST_TRADES
        cost.held_bytes += (1 + is_ready + copies) * held
        seconds = total(BUILD_SECONDS, size) + total(_FIRST_BUILD_SECONDS, first)
        cost.seconds += (1 + greeks + copies - bool(request.scenarios)) * seconds
        cost.seconds += dates * size["flows"] * _FLOW_SECONDS
        cost.prepared_bytes += regressions * _ESTIMATOR_BYTES
        fitting = max(fitting, min(2**20 * regressions, FIT_BYTES))
        if size["reviews"]:
            # A rule is fitted on its trade alone, and the last such copy is still at hand.
            fitting = max(fitting, bytes_to_fit(simulation, size["reviews"]) + 2 * held)
        batch = batch_bytes(observations + arrays)
        weights = observations * _BYTES_A_WEIGHT * model.grid.size
        steps = batch, weights, fitting + min(batch, fitting / 4), greeks * _GREEK_BYTES
        cost.working_bytes = max(steps)

        cost.prepared_bytes += (1 + refits + RULES * greeks) * total(_RULE_BYTES, size)
        sums += total(_SUM_BYTES, size)
        columns = len(cost.trades)
        cost.chunk_bytes = max(sums, column * min(columns, MOST_TRADES))
        cost.merged_bytes = sums + 2 * RULES * column * columns
        cost.merged_bytes += bool(refits) * (1 + refits) * 2 * _REPLICATES_BYTES * len(cost.trades)
        cost.reply_bytes += total(_SIMULATED_JSON, size) + len(request.scenarios) * _SCENARIO_JSON
        cost.reply_bytes += buckets.json_bytes * (not request.book_only)
        running += simulation.most_paths * total(_PATH_SECONDS, size)
        if settings is not None:
            cost.require(settings, settings.max_price_core_seconds, "set up")
            if observations > MOST_OBSERVATIONS:
                cost.refuse(f"need over {MOST_OBSERVATIONS:,} observations of the curve on a path")
            require_work(running, settings, "over")
    return cost


def _dates(request: JobRequest, years: float) -> int:
    """Those of an exposure profile, and of its CVA, that a trade of so many years lives to see."""
    if (exposure := request.exposure) is None:
        return 0
    own = int(min(4 * years + 8, MOST_STRETCHES)) if exposure.counterparty or exposure.own else 0
    if exposure.times is not None:
        return own + len(exposure.times)
    with suppress(InputError, ArithmeticError):  # the run names the fault
        period = nominal_years(exposure.period or DEFAULT_PERIOD)
        return own + int(min(years / period + 1, MOST_DATES))
    return 0
