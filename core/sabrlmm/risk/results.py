"""Greeks and hedges, as they are returned."""

from dataclasses import dataclass
from typing import Literal

from sabrlmm.products import CapFloor, Swap, Swaption
from sabrlmm.views.results import GreekViews
from sabrlmm.views.text import brief

GreekName = Literal["delta", "vega", "skew", "smile", "correlation", "gamma", "theta"]
# "discount", "forward", or the name of one of the market's `index_curves`.
CurveName = str
Instrument = Literal["swaption", "cap"]


@brief
@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """A change in pv. An analytic one has no `std_error`. A simulated one is `in_noise` if it is
    within two standard errors of zero, so that not even its sign is known."""

    value: float
    std_error: float | None
    in_noise: bool = False


@dataclass(frozen=True, kw_only=True)
class CurveRisk(Sensitivity):
    curve: CurveName
    time: float


@dataclass(frozen=True, kw_only=True)
class NodeRisk(Sensitivity):
    """For the caps of one maturity, `expiry` is that maturity and `tenor` their period."""

    expiry: float
    tenor: float
    instrument: Instrument = "swaption"


@dataclass(frozen=True, kw_only=True)
class SpreadRisk(Sensitivity):
    expiry: float
    long_tenor: float
    short_tenor: float


@brief
@dataclass(frozen=True, kw_only=True)
class Greeks(GreekViews):
    """Those asked for. Each is a derivative times its move, with the model refitted.

    - `delta`: +1 bp in a pillar's zero rate or par quote, with swaptions' normal vols held at
      each offset, and caps' at each strike.
    - `vega`: +1 bp in all of a node's normal vols.
    - `skew`, `smile`: +1 bp at a strike offset of +100 bp, linear or quadratic in the offset.
    - `correlation`: +0.01 in a spread quote's correlation.
    - `gamma`: the change in the total delta when all pillars rise by 1 bp.
    - `theta`: the change by the next calendar day, with any cash that is paid. Zero rates and vols
      stay as they are at each time from then, and rates fix at their forwards.

    `totals` has each list's sum, whose standard error is not that of its buckets added up.
    `paths` is the number that simulated Greeks took; for a book, the fewest of any trade that
    needed some.
    """

    delta: tuple[CurveRisk, ...] | None = None
    vega: tuple[NodeRisk, ...] | None = None
    skew: tuple[NodeRisk, ...] | None = None
    smile: tuple[NodeRisk, ...] | None = None
    correlation: tuple[SpreadRisk, ...] | None = None
    gamma: Sensitivity | None = None
    theta: Sensitivity | None = None
    totals: dict[str, Sensitivity]
    paths: int | None = None


@dataclass(frozen=True, kw_only=True)
class HedgeTrade:
    """A trade to deal, at today's strike. `std_error` and `in_noise` are those of its notional."""

    trade: Swaption | CapFloor | Swap
    std_error: float | None
    in_noise: bool
