"""What the caller may choose about a simulation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from sabrlmm.errors import InputError
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.evolver import Sampler

DEFAULT_PATHS = 2**16
DEFAULT_MOST_PATHS = 2**22
FEWEST_PATHS = REPLICATES
MOST_STEPS_PER_YEAR = 366
Target = Literal["pv", "delta", "vega", "skew", "smile", "correlation"]


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """`target_error` stops the run once every trade's `std_error` is at or under it.

    `paths` is then the most that may be used. It defaults to 65,536, or to 4,194,304 with a target.
    A mapping such as `{"pv": 500, "vega": 20}` sets targets for Greeks too, for each bucket and the
    total. With neither `paths` nor a target of theirs, Greeks choose their own number of paths.
    Sobol sampling comes with control variates; "pseudo" is plain Monte Carlo.
    """

    paths: int | None = None
    seed: int = 0
    steps_per_year: float | None = None
    sampler: Sampler = "sobol"
    target_error: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.paths is not None and self.paths < FEWEST_PATHS:
            raise InputError(f"a standard error needs {FEWEST_PATHS} paths or more", "paths")
        if self.seed < 0:
            raise InputError("give a whole number, 0 or more", "seed")
        if self.steps_per_year is not None and not 0 < self.steps_per_year <= MOST_STEPS_PER_YEAR:
            raise InputError(
                f"give more than 0, and {MOST_STEPS_PER_YEAR} at most", "steps_per_year"
            )
        if self.sampler not in get_args(Sampler):
            raise InputError("use sobol or pseudo", "sampler")
        for name, target in self._targets.items():
            is_named = isinstance(self.target_error, Mapping)
            field = ("target_error", name) if is_named else ("target_error",)
            if name not in get_args(Target):
                raise InputError(f"use any of {', '.join(get_args(Target))}", *field)
            if not 0 < target < math.inf:
                raise InputError("give a positive standard error, in units of pv", *field)

    @property
    def _targets(self) -> Mapping[str, float]:
        given = self.target_error
        return given if isinstance(given, Mapping) else {} if given is None else {"pv": given}

    @property
    def price_target(self) -> float | None:
        return self._targets.get("pv")

    @property
    def greek_targets(self) -> dict[str, float]:
        return {name: target for name, target in self._targets.items() if name != "pv"}

    @property
    def most_paths(self) -> int:
        return int(self.paths or (DEFAULT_MOST_PATHS if self.price_target else DEFAULT_PATHS))

    @property
    def most_greek_paths(self) -> int:
        return int(self.paths or DEFAULT_MOST_PATHS)
