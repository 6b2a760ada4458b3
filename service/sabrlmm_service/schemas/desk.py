"""Solving, explained changes and exposure, as asked for and as returned."""

import datetime
from typing import Annotated

from pydantic import Field

from sabrlmm import risk, simulation
from sabrlmm._views.results import ProfileViews
from sabrlmm.simulation.exposure.settings import MOST_DATES
from sabrlmm_service.schemas.base import Estimate, Reply, Text, Time
from sabrlmm_service.schemas.trades_base import Length, Terms

_AT_MOST = Field(max_length=MOST_DATES, fail_fast=True)


class Solve(Terms):
    """Find one number of a trade. Everything else in the reply is for the trades at that number."""

    core = risk.Solve

    pointer: Text
    """A JSON pointer into this request, such as "/trades/0/coupon/spread". The number that is
    there, or its default, is where the search starts."""
    pv: float = 0.0
    """What all the trades together should be worth. A note is at par when that is its notional."""
    range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """The lowest and the highest number to try. Default for a rate: -0.5 to 0.5."""


class Solved(Reply):
    value: float
    """The number that meets the target."""
    std_error: float | None
    """Of `value`. Null if formulas found it."""


class Explained(Reply):
    """A change in value. The parts from `theta` on sum to pv + cash - from_pv."""

    from_pv: float
    """The value on the earlier model."""
    cash: float
    """What we received after the earlier day and up to today, less what we paid."""
    theta: float
    """The passing of time on the earlier quotes, with the fixings published since."""
    delta: float
    """The part of the curves' move that changes sign with it."""
    gamma: float
    """The part of the curves' move that does not."""
    vega: float
    """The move in vols at the money."""
    skew: float
    """The move in the smiles' slopes."""
    smile: float
    """The move in their bends."""
    correlation: float
    """The rest of the move in spread quotes."""
    unexplained: float
    """What today's model shows beyond the earlier one refitted to those moves."""


class Credit(Terms):
    """One party's chance of default. Give `hazard_rate`, or else `times` and `survival`."""

    core = simulation.Credit

    recovery: float
    """The share of a claim that is recovered: 40% is 0.4."""
    hazard_rate: float | None = None
    """A constant rate of default a year."""
    times: Annotated[list[Time], _AT_MOST] | None = None
    """The pillars of a survival curve. Its hazard rate is constant between and beyond them."""
    survival: Annotated[list[float], _AT_MOST] | None = None
    """The chance of no default by each of `times`."""


class Exposure(Terms):
    """A profile of the trades as one netting set, with no collateral."""

    core = simulation.Exposure

    times: Annotated[list[Time], _AT_MOST] | None = None
    """The profile's dates, in order."""
    period: Length | None = None
    """In place of `times`: a date this often, until the last payment. Default: "3M"."""
    quantile: float = 0.95
    """That of `peak`."""
    counterparty: Credit | None = None
    """Adds CVA. Default is taken to be independent of rates."""
    own: Credit | None = None
    """Our own credit, which adds DVA."""


class ExposurePoint(Reply):
    """V is the value at `time` of the netting set's later flows."""

    time: float
    """In years from today."""
    date: datetime.date | None
    """Null if the market has no date."""
    positive: float
    """Today's value of max(V, 0)."""
    negative: float
    """Today's value of min(V, 0)."""
    std_error: float
    """Of `positive`."""
    negative_std_error: float
    """Of `negative`."""
    peak: float
    """The quantile of V under the risk-neutral measure, not discounted."""


class ExposureProfile(Reply, ProfileViews):
    profile: list[ExposurePoint]
    """In order of time."""
    quantile: float
    """That of `peak`."""
    cva: Estimate | None
    """What the counterparty's default is expected to cost us."""
    dva: Estimate | None
    """What our default is expected to cost them. With both, the book is worth total - cva + dva."""
