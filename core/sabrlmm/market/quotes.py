"""Option quotes and past fixings, as the desk gives them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sabrlmm.dates.times import SAME_TIME, Time, nominal_years
from sabrlmm.errors import InputError, inside

# No desk quotes a strike, a shift or a fixing this far from zero: it is a mistake of units.
LARGEST_RATE = 0.5
_USE_DECIMALS = "give decimals (0.01 for 1% or 100 bp)"


@dataclass(frozen=True, kw_only=True)
class SwaptionQuote:
    """One node's smile, by offset from the forward. A vol of None is a hole."""

    expiry: Time
    tenor: Time
    vol_type: Literal["normal", "lognormal"]
    shift: float = 0.0
    strike_offsets: Sequence[float] = (0.0,)
    vols: Sequence[float | None]

    def __post_init__(self) -> None:
        offsets = tuple(map(float, self.strike_offsets))
        vols = tuple(None if vol is None else float(vol) for vol in self.vols)
        object.__setattr__(self, "strike_offsets", offsets)
        object.__setattr__(self, "vols", vols)
        _check_tenor(self.tenor, "tenor")
        _check_shift(self.shift)
        if self.vol_type not in ("normal", "lognormal"):
            raise InputError("use 'normal' or 'lognormal'", "vol_type")
        if not offsets or len(vols) != len(offsets):
            detail = f"there are {len(vols)} vols for {len(offsets)} strike_offsets"
            raise InputError(f"{detail}; give one for each, with null for a hole", "vols")
        for index, (offset, vol) in enumerate(zip(offsets, vols, strict=True)):
            if not abs(offset) <= LARGEST_RATE:
                detail = f"{offset:g} is not a plausible offset; {_USE_DECIMALS}"
                raise InputError(detail, "strike_offsets", index)
            if offset in offsets[:index]:
                raise InputError(f"{offset:g} is given twice", "strike_offsets", index)
            if vol is not None and not 0 < vol < math.inf:
                detail = f"a vol of {vol:g} is not a quote: it must be above zero"
                raise InputError(f"{detail}; use null where there is none", "vols", index)


@dataclass(frozen=True, kw_only=True)
class SwaptionSabr:
    """One node's smile as Hagan parameters: dF = alpha (F + shift)^beta dW."""

    expiry: Time
    tenor: Time
    alpha: float
    beta: float
    rho: float
    nu: float
    shift: float = 0.0

    def __post_init__(self) -> None:
        _check_tenor(self.tenor, "tenor")
        _check_shift(self.shift)
        if not 0 < self.alpha < math.inf:
            raise InputError(f"alpha must be above zero, not {self.alpha:g}", "alpha")
        if not 0 <= self.beta <= 1:
            raise InputError(f"Hagan's beta must be from 0 to 1, not {self.beta:g}", "beta")
        if not -1 < self.rho < 1:
            raise InputError(f"rho must be strictly between -1 and 1, not {self.rho:g}", "rho")
        if not 0 <= self.nu <= 20:
            raise InputError(f"nu must be from 0 to 20 (0.3 for 30%), not {self.nu:g}", "nu")


@dataclass(frozen=True, kw_only=True)
class CmsSpreadQuote:
    """The normal vol of an option on a spread of two swap rates, paid at its expiry.

    It is at the money, unless it has a `strike`, or a `strike_offset` from the spread's mean with
    its convexity. At the money, the two rates' `correlation` may stand for the vol.
    """

    expiry: Time
    long_tenor: Time
    short_tenor: Time
    normal_vol: float | None = None
    correlation: float | None = None
    strike: float | None = None
    strike_offset: float | None = None

    @property
    def is_atm(self) -> bool:
        return self.strike is None and not self.strike_offset

    def __post_init__(self) -> None:
        if self.strike is not None and self.strike_offset is not None:
            raise InputError("give strike or strike_offset, not both", "strike_offset")
        for name in ("strike", "strike_offset"):
            if not abs(getattr(self, name) or 0.0) <= 0.2:
                raise InputError(f"is too far for a spread; {_USE_DECIMALS}", name)
        if self.correlation is not None and not self.is_atm:
            raise InputError(
                "is for a quote at the money; at a strike, give normal_vol", "correlation"
            )
        long = _check_tenor(self.long_tenor, "long_tenor")
        if abs(long - _check_tenor(self.short_tenor, "short_tenor")) < SAME_TIME:
            raise InputError("the two tenors must differ", "short_tenor")
        if (self.normal_vol is None) == (self.correlation is None):
            raise InputError("give exactly one of normal_vol and correlation", "normal_vol")
        if self.normal_vol is not None and not 0 < self.normal_vol <= 0.1:
            detail = f"{self.normal_vol:g} is not a plausible normal vol; {_USE_DECIMALS}"
            raise InputError(detail, "normal_vol")
        if self.correlation is not None and not -1 <= self.correlation <= 1:
            raise InputError(f"{self.correlation:g} is not between -1 and 1", "correlation")


@dataclass(frozen=True, kw_only=True)
class CapQuote:
    """The flat vol of a cap on the market's index, from the spot date to `maturity`.

    A `strike` of None is at the money. Without `period`, the cap follows the floating leg of a
    swap. A cap on a term rate leaves out its first period, and one on a compounded rate does not.
    """

    maturity: Time
    vol_type: Literal["normal", "lognormal"]
    vol: float
    period: Time | None = None
    strike: float | None = None
    shift: float = 0.0

    def __post_init__(self) -> None:
        if self.period is not None:
            _check_tenor(self.period, "period")
        if self.strike is not None:
            check_rate(self.strike, "strike")
        _check_shift(self.shift)
        if self.vol_type not in ("normal", "lognormal"):
            raise InputError("use 'normal' or 'lognormal'", "vol_type")
        if not 0 < self.vol < math.inf:
            detail = f"a vol of {self.vol:g} is not a quote: it must be above zero"
            raise InputError(f"{detail}; leave the quote out where there is none", "vol")


@dataclass(frozen=True, kw_only=True)
class Fixing:
    """A published rate: of the market's floating index, of a named `index`, or of the swap rate
    of `tenor`.

    `date` is a date or, for a trade given in years, a number of years at or below zero.
    """

    date: Time
    rate: float
    tenor: Time | None = None
    index: str | None = None

    def __post_init__(self) -> None:
        if self.tenor is not None:
            _check_tenor(self.tenor, "tenor")
            if self.index is not None:
                raise InputError("give `tenor` for a swap rate or `index`, not both", "index")
        check_rate(self.rate, "rate")


def check_rate(rate: float, name: str) -> None:
    if not abs(rate) <= LARGEST_RATE:
        raise InputError(f"{rate:g} is not a plausible rate; {_USE_DECIMALS}", name)


def _check_tenor(tenor: Time, name: str) -> float:
    with inside(name):
        years = nominal_years(tenor)
    if years < 0.5 / 365:
        raise InputError(f"a tenor must be at least a day, not {tenor}", name)
    return years


def _check_shift(shift: float) -> None:
    if not 0 <= shift <= LARGEST_RATE:
        raise InputError(f"a shift must be from 0 to {LARGEST_RATE}; {_USE_DECIMALS}", "shift")
