"""What the risk functions return."""

from dataclasses import dataclass, field, replace
from typing import Literal

from sabrlmm._views.results import GreekViews
from sabrlmm._views.tables import Rows
from sabrlmm._views.text import brief
from sabrlmm.errors import Notice
from sabrlmm.products import CapFloor, Swap, Swaption, Trade
from sabrlmm.simulation import SimulationResult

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
    `paths` is the number that simulated Greeks took; for a book, the fewest of any trade.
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


@dataclass(frozen=True, kw_only=True)
class ScenarioPrice:
    """`std_error` is that of `change`, which is far smaller than either price's."""

    id: str | None
    pv: float
    change: float
    std_error: float


@brief
@dataclass(frozen=True, kw_only=True)
class Explained:
    """A change in value since an earlier model. The parts from `theta` on sum to
    pv + cash - from_pv.

    - `cash`: what we received after the earlier day and up to today, less what we paid.
    - `theta`: the passing of time on the earlier quotes, with the fixings published since.
    - `delta`, `gamma`: the parts of the curves' move that are odd and even in it.
    - `vega`, `skew`, `smile`: each node's move at the money, and the slope and bend of the rest.
    - `correlation`: the rest of the move in spread quotes.
    - `unexplained`: what today's model shows beyond the earlier one refitted to those moves.
    """

    from_pv: float
    cash: float
    theta: float
    delta: float
    gamma: float
    vega: float
    skew: float
    smile: float
    correlation: float
    unexplained: float


@brief
@dataclass(frozen=True, kw_only=True)
class Solved:
    """The number that meets the target, and the `trades` with it. A formula's has no error."""

    value: float
    std_error: float | None
    trades: tuple[Trade, ...] = field(repr=False)


@brief
@dataclass(frozen=True, kw_only=True)
class Risk:
    """Of one trade, or of a book. `scenarios` are in the order given.

    `hedges` offset its vega ladder with options at the money, and then with par swaps the delta of
    the trade and of those options. A negative notional is sold.
    """

    greeks: Greeks | None = None
    scenarios: tuple[ScenarioPrice, ...] | None = None
    hedges: tuple[HedgeTrade, ...] | None = None
    explain: Explained | None = None
    explain_std_errors: Explained | None = None


@brief
@dataclass(frozen=True, kw_only=True)
class RiskResult:
    """`trades` are in their order. `prices` is None where the Greeks are analytic."""

    prices: SimulationResult | None
    trades: tuple[Risk, ...]
    book: Risk
    warnings: tuple[Notice, ...] = ()

    def with_prices(self) -> SimulationResult:
        """The simulated prices, each with its trade's risk, as a job gives them."""
        assert self.prices is not None
        pairs = zip(self.prices.results, self.trades, strict=True)
        return replace(
            self.prices,
            results=Rows(replace(price, **vars(risk)) for price, risk in pairs),
            book=None if self.book == Risk() else self.book,
            warnings=self.prices.warnings + self.warnings,
        )
