"""The bodies of /v1/price, and the prices that a job returns."""

import datetime
from collections.abc import Mapping
from functools import cache
from typing import Any, Self

from pydantic import Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from sabrlmm._views.results import PriceViews
from sabrlmm.errors import InputError
from sabrlmm.products.contract import FlowKind
from sabrlmm_service import limits
from sabrlmm_service.schemas.base import Estimate, MarketId, ModelId, Notice, Reply, Schema, Table
from sabrlmm_service.schemas.desk import Explained, Solve, Solved
from sabrlmm_service.schemas.risk import GreekNames, Greeks, HedgeTrade, Risk, ScenarioPrice
from sabrlmm_service.schemas.trades import Trades

When = datetime.date | float

_AT_ONCE = 16


class Book(Schema):
    """What a request for prices and a job have in common."""

    trades: Trades
    greeks: GreekNames = Field(default=[])
    """For each trade and for the book. On a model, only a job gives gamma."""
    hedges: bool = False
    """Add the options at the money and the par swaps that offset delta and vega."""
    flows: bool = False
    """List each trade's dated flows."""
    solve: Solve | None = None
    """Find the number of one trade that gives them all a target value."""
    explain_from: ModelId | None = None
    """An earlier model, by its id or "@name". Each trade's change in value since is split into its
    parts. Labels and numbers of years still count from today."""

    @property
    def needs_flows(self) -> bool:
        return self.flows or self.explain_from is not None or "theta" in self.greeks

    @model_validator(mode="after")
    def _few_enough_for_greeks(self) -> Self:
        if (self.greeks or self.hedges) and len(self.trades) > limits.TRADES_WITH_GREEKS:
            most = limits.TRADES_WITH_GREEKS
            raise InputError(f"Greeks are for {most} trades at a time; split the book", "trades")
        return self


class PriceRequest(Book):
    market_id: MarketId | None = None
    """In place of `model_id`: prices come straight from the market's curves and quotes."""
    model_id: ModelId | None = Field(default=None, validate_default=True)

    @field_validator("model_id")
    @classmethod
    def _one_source(cls, model_id: str | None, info: ValidationInfo) -> str | None:
        # A market_id that is itself at fault is missing from `info.data`, and has its own error.
        if "market_id" in info.data and (model_id is None) == (info.data["market_id"] is None):
            raise InputError("give either `model_id` or `market_id`")
        return model_id


class DatedFlow(Reply):
    """A flow of the trade's legs, as if no right were exercised and nothing ended it early.

    A trade with no dates has years in their place.
    """

    leg: int | None
    """Its place in the trade's legs. The fixed leg, or the coupon, of a short form is 0."""
    kind: FlowKind
    accrual_start: When | None
    accrual_end: When | None
    fixing_date: When | None
    """The last one that it reads."""
    payment_date: When
    accrual: float | None
    notional: float | None
    rate: float | None
    """The mean under the payment's measure. Null where only a simulation gives it."""
    amount: float | None
    """Positive if we receive it."""
    pv: float | None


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
    greeks: Greeks | None = None
    hedges: Table[HedgeTrade] | None = None
    """With `hedges`."""
    flows: Table[DatedFlow] | None = None
    """With `flows`."""
    explain: Explained | None = None
    """With `explain_from`."""


class Total(Reply):
    pv: float
    """The value of all the trades together."""
    std_error: float | None
    """Null for prices by formula."""


class Prices(Reply, PriceViews):
    results: list[Price]
    """In the order of the trades."""
    book: Risk | None = None
    """With `greeks` or `explain_from`: those of all the trades that have a price."""
    total: Total | None = None
    """Null if a trade has no price."""
    solved: Solved | None = None
    """With `solve`."""
    model_id: str | None = None
    """The whole id of the model that priced, if one did."""
    market_id: str | None = None
    """Or else that of the market."""
    explain_from: str | None = None
    """The whole id of the earlier model."""
    warnings: list[Notice] = Field(default=[])


class UpperBound(Estimate):
    """The trade's pv with its exercise right at the dual upper bound."""

    gap: float
    """The most that a better exercise rule could add to the right."""
    gap_std_error: float


class ExerciseProbability(Reply):
    time: float
    probability: float
    date: datetime.date | None = None


class European(Estimate):
    """What the right is worth to us, if it could be exercised at `time` alone."""

    time: float
    date: datetime.date | None = None


class CashFlow(Reply):
    """The net payment expected at `time`."""

    time: float
    amount: float
    pv: float
    date: datetime.date | None = None


class SimulatedPrice(Price):
    std_error: float | None
    normal_vol_std_error: float | None
    underlying: Estimate | None
    """The trade without its right, or else its endings. For a right to enter, the legs."""
    option: Estimate | None
    """What that right, or those endings, are worth to us."""
    upper_bound: UpperBound | None
    exercise_probabilities: Table[ExerciseProbability] | None
    expected_life: float | None
    """The mean time to exercise or early end, or else to maturity, in years."""
    cash_flows: Table[CashFlow] | None
    europeans: Table[European] | None = None
    """For a right to enter plain legs, such as a Bermudan's: its co-terminal Europeans."""
    switch_value: Estimate | None = None
    """What `option` is worth beyond the dearest of those."""
    scenarios: Table[ScenarioPrice] | None = None
    explain_std_errors: Explained | None = None
    """The standard error of each figure in `explain`."""


@cache
def _results_adapter(kind: type[Reply]) -> TypeAdapter[Any]:
    results: Any = kind.model_fields["results"].annotation
    return TypeAdapter(results)


def results_json(kind: type[Reply], reply: Mapping[str, Any]) -> bytes:
    """A reply's JSON. Its `results` are written a few at a time, to hold few objects at once."""
    results, adapter = reply["results"], _results_adapter(kind)
    groups = (results[at : at + _AT_ONCE] for at in range(0, len(results), _AT_ONCE))
    written = (adapter.dump_json(adapter.validate_python(group))[1:-1] for group in groups)
    # No text of the caller's comes before `results`.
    rest = kind.model_validate({**reply, "results": []}).model_dump_json().encode()
    before, opening, after = rest.partition(b'"results":[')
    return b"".join((before, opening, b",".join(written), after))
