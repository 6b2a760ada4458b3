"""The bodies of /v1/price, and the prices that a job returns."""

from sabrlmm_service.schemas.base import Id, Notice, Reply, Schema
from sabrlmm_service.schemas.trades import Trades


class PriceRequest(Schema):
    model_id: Id
    trades: Trades


class Price(Reply):
    """A trade's value today. A measure that the trade does not have is null."""

    id: str | None
    pv: float | None
    forward: float | None
    """The mean of the trade's rate under its payment measure, so with any CMS convexity."""
    annuity: float | None
    """For a notional of 1."""
    strike: float | None
    normal_vol: float | None
    lognormal_vol: float | None
    """Black's, with no shift."""
    convexity: float | None
    tail_sensitivity: float | None
    """The change in a CMS trade's pv if its fixings were capped half as far out."""
    warnings: list[Notice]
    error: str | None
    """Why this trade has no price. The others are unaffected."""


class Prices(Reply):
    results: list[Price]
    """In the order of the trades."""


class Estimate(Reply):
    pv: float
    std_error: float


class UpperBound(Estimate):
    """The trade's pv with its exercise right at the dual upper bound."""

    gap: float
    """The most that a better exercise rule could add to the right."""
    gap_std_error: float


class ExerciseProbability(Reply):
    time: float
    probability: float


class CashFlow(Reply):
    """The net payment expected at `time`."""

    time: float
    amount: float
    pv: float


class SimulatedPrice(Price):
    std_error: float | None
    normal_vol_std_error: float | None
    underlying: Estimate | None
    """The trade without its call or target; for a Bermudan, the swap from its first exercise."""
    option: Estimate | None
    """What the call, the target or the Bermudan right is worth to us."""
    upper_bound: UpperBound | None
    exercise_probabilities: list[ExerciseProbability] | None
    expected_life: float | None
    """The mean time to exercise or early end, or else to maturity, in years."""
    cash_flows: list[CashFlow] | None
