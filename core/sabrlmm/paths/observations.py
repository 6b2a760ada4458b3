"""What a product may ask to see on each path. Times may fall anywhere, on the grid or off it."""

from dataclasses import dataclass

from sabrlmm.model.claims import Claim


@dataclass(frozen=True, eq=False)
class ClaimValue:
    """The deflated value at `time` of a claim that pays nothing earlier. Its mean is today's."""

    time: float
    claim: Claim


@dataclass(frozen=True)
class BankValue:
    """The deflated value of one unit rolled overnight from today. Its mean is 1."""

    time: float


@dataclass(frozen=True)
class VolState:
    """The random part Y of the log vol, averaged over the live rates that start before `until`."""

    time: float
    until: float


@dataclass(frozen=True)
class VolDriver:
    """The Brownian motion Z that drives the vol."""

    time: float


@dataclass(frozen=True)
class RateDriver:
    """A standard Brownian motion: the normalised sum of the live rates' own."""

    time: float


Observation = ClaimValue | BankValue | VolState | VolDriver | RateDriver
