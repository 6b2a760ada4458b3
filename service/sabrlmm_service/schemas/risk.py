"""Greeks and scenarios, as asked for and as returned."""

import dataclasses
import json
from typing import Annotated

from pydantic import Field, field_validator

from sabrlmm import risk as core
from sabrlmm._views.results import GreekViews
from sabrlmm.risk.results import GreekName, Instrument
from sabrlmm_service import limits
from sabrlmm_service.schemas.base import Reply, Table, Text, Time
from sabrlmm_service.schemas.desk import Explained
from sabrlmm_service.schemas.plain import to_json
from sabrlmm_service.schemas.trades import Trade
from sabrlmm_service.schemas.trades_base import Length, Terms

GreekNames = Annotated[list[GreekName], Field(max_length=12)]
_AT_MOST = Field(max_length=limits.SHIFTS, fail_fast=True)


class CurveShift(Terms):
    core = core.CurveShift

    shift: float
    """Added to a pillar's zero rate, or to its par quote: 10 bp is 0.001."""
    curve: Text = "discount"
    """Or "forward", or the name of one of the market's `index_curves`."""
    time: Time | None = None
    """The pillar's, as a delta gives it. Default: every pillar of the curve."""


class VolShift(Terms):
    core = core.VolShift

    shift: float
    """Added to all of a node's normal vols."""
    expiry: Time | None = None
    """Default: every expiry."""
    tenor: Length | None = None
    """Default: every tenor."""
    instrument: Instrument | None = None
    """For caps, `expiry` is the maturity and `tenor` the period. Default: swaptions if either is
    given, and otherwise caps too."""


class Scenario(Terms):
    """The model is refitted to the shifted market, and the trades repriced on the same draws."""

    core = core.Scenario

    id: Text | None = None
    curve_shift: float | Annotated[list[CurveShift], _AT_MOST] = 0.0
    """A number shifts every pillar of every curve. Shifts in a list add up."""
    vol_shift: float | Annotated[list[VolShift], _AT_MOST] = 0.0
    """A number shifts every node."""


class Sensitivity(Reply):
    value: float
    """A change in pv."""
    std_error: float | None
    """Null for an analytic figure."""
    in_noise: bool = False
    """Whether it is within two standard errors of zero, so that not even its sign is known."""


class CurveRisk(Sensitivity):
    curve: str
    """Either "discount", "forward", or the name of one of the market's `index_curves`."""
    time: float


class NodeRisk(Sensitivity):
    expiry: float
    tenor: float
    instrument: Instrument = "swaption"
    """For the caps of one maturity, `expiry` is that maturity and `tenor` their period."""


class SpreadRisk(Sensitivity):
    expiry: float
    long_tenor: float
    short_tenor: float


class Greeks(Reply, GreekViews):
    """Those that were asked for. Each is the change in pv for its move, with the model refitted."""

    delta: Table[CurveRisk] | None
    """+1 bp in a pillar's zero rate or par quote, with swaptions' normal vols held at each
    strike offset, and caps' at each strike."""
    vega: Table[NodeRisk] | None
    """+1 bp in all of a node's normal vols."""
    skew: Table[NodeRisk] | None
    """+1 bp of normal vol for each +100 bp of strike offset."""
    smile: Table[NodeRisk] | None
    """+1 bp of normal vol at 100 bp either side of the forward, growing as the square."""
    correlation: Table[SpreadRisk] | None
    """+0.01 in a spread quote's correlation."""
    gamma: Sensitivity | None
    """The change in the total delta when every pillar rises by 1 bp."""
    theta: Sensitivity | None = None
    """The change by the next calendar day, with any cash that is paid. Zero rates and vols stay
    as they are at each time from then."""
    totals: dict[str, Sensitivity]
    """The sum of each list."""
    paths: int | None = None
    """The number that simulated Greeks took; for a book, the fewest of any trade."""


class HedgeTrade(Reply):
    """A trade to deal, at today's strike. A negative notional is sold."""

    trade: Trade
    """It can be priced as it stands."""
    std_error: float | None
    """Of its notional."""
    in_noise: bool

    @field_validator("trade", mode="before")
    @classmethod
    def _as_a_request_gives_it(cls, trade: object) -> object:
        return json.loads(to_json(trade)) if dataclasses.is_dataclass(trade) else trade


class ScenarioPrice(Reply):
    id: str | None
    pv: float
    change: float
    std_error: float
    """Of `change`."""


class Risk(Reply):
    greeks: Greeks | None = None
    scenarios: Table[ScenarioPrice] | None = None
    """In the order given."""
    hedges: Table[HedgeTrade] | None = None
    """Options at the money that offset the vega, and then par swaps for all the delta."""
    explain: Explained | None = None
    """With `explain_from`."""
    explain_std_errors: Explained | None = None
    """The standard error of each figure in `explain`, if it was simulated."""
