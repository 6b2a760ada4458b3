"""What all term sheets share."""

from dataclasses import dataclass

from sabrlmm.errors import InputError
from sabrlmm.products._checks import LARGEST_NOTIONAL, check_rates, check_size


@dataclass(frozen=True, kw_only=True)
class SizedTrade:
    """A trade on one notional. A negative notional is the same trade, sold."""

    id: str | None = None
    notional: float = 1.0

    def __post_init__(self) -> None:
        check_size(self.notional, LARGEST_NOTIONAL, "notional")


@dataclass(frozen=True, kw_only=True)
class StruckTrade(SizedTrade):
    """A trade with a `strike`, or a `strike_offset` from today's forward rate."""

    strike: float | None = None
    strike_offset: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strike is None and self.strike_offset is None:
            raise InputError("give strike, or strike_offset (0 is at the money)", "strike")
        if self.strike is not None and self.strike_offset is not None:
            raise InputError("give strike or strike_offset, not both", "strike_offset")
        check_rates(strike=self.strike, strike_offset=self.strike_offset)

    def strike_at(self, forward: float) -> float:
        """The strike, when the underlying's forward rate is `forward`."""
        return forward + (self.strike_offset or 0.0) if self.strike is None else self.strike
