"""Options on constant-maturity swap rates and on spreads between them."""

from dataclasses import dataclass
from typing import Literal

from sabrlmm.dates.times import SAME_TIME
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market, SwapSchedule, Time
from sabrlmm.products import _dates
from sabrlmm.products._checks import check_choice
from sabrlmm.products.trade import StruckTrade

CMS_TAIL = 0.20
"""A swap rate that fixes more than this above today's forward is paid as if it had fixed there.

With lognormal vol the rate's second moment can be infinite, and a CMS value with it. Replication
and simulation both use this rule, and report the change in value when the distance is halved.
"""

OptionSide = Literal["call", "put"]
SpreadFormula = Literal["smile", "paper"]


@dataclass(frozen=True, kw_only=True, eq=False)
class ResolvedCms:
    """An option on `swaps[0]`, less `swaps[1]` for a spread. `sign` is +1 for a call.

    `forwards` are the swaps' par rates, and `forward` the underlying's, all with no convexity.
    Once the rates have fixed, `swaps` is empty and `forwards` holds the fixings.
    """

    expiry: float
    payment: float
    swaps: tuple[SwapSchedule, ...]
    forwards: tuple[float, ...]
    forward: float
    strike: float
    sign: float


@dataclass(frozen=True, kw_only=True)
class _CmsTrade(StruckTrade):
    expiry: Time
    side: OptionSide
    payment: Time | None = None
    fixed_period: Time | None = None

    @property
    def _tenors(self) -> dict[str, Time]:
        raise NotImplementedError

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.side, OptionSide, "side")
        _dates.check_times(expiry=self.expiry, payment=self.payment)
        _dates.check_lengths(fixed_period=self.fixed_period, **self._tenors)

    def resolve(self, market: Market) -> ResolvedCms:
        payment = expiry = _dates.time_of(market, self.expiry, "expiry")
        if self.payment is not None:
            payment = _dates.time_of(market, self.payment, "payment")
        if payment < expiry - SAME_TIME:
            raise InputError("must not come before expiry", "payment")
        if expiry < 0:
            if payment <= 0:
                raise InputError("the option has expired and paid: nothing is left", "expiry")
            swaps: tuple[SwapSchedule, ...] = ()
            with inside("expiry"):
                forwards = tuple(market.fixing(expiry, tenor) for tenor in self._tenors.values())
        else:
            unders = [
                _dates.underlying(market, self.expiry, tenor, self.fixed_period, field)
                for field, tenor in self._tenors.items()
            ]
            swaps = tuple(under.swap for under in unders)
            forwards = tuple(under.forward for under in unders)
        forward = forwards[0] - sum(forwards[1:])
        return ResolvedCms(
            expiry=expiry,
            payment=max(payment, expiry),
            swaps=swaps,
            forwards=forwards,
            forward=forward,
            strike=self.strike_at(forward),
            sign=1.0 if self.side == "call" else -1.0,
        )


@dataclass(frozen=True, kw_only=True)
class CmsOption(_CmsTrade):
    """Pays (swap rate - strike)+ for a call, at `payment`, with no accrual factor."""

    tenor: Time

    @property
    def _tenors(self) -> dict[str, Time]:
        return {"tenor": self.tenor}


@dataclass(frozen=True, kw_only=True)
class CmsSpreadOption(_CmsTrade):
    """Pays (long rate - short rate - strike)+ for a call, at `payment`, with no accrual factor.

    `formula` chooses the analytic price: with smile, or the paper's at-the-money vol.
    """

    long_tenor: Time
    short_tenor: Time
    formula: SpreadFormula = "smile"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.formula, SpreadFormula, "formula")
        _dates.check_spread_tenors(self.long_tenor, self.short_tenor)

    @property
    def _tenors(self) -> dict[str, Time]:
        return {"long_tenor": self.long_tenor, "short_tenor": self.short_tenor}
