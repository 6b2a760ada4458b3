"""What the caller may choose about a simulation."""

import math
from dataclasses import dataclass
from typing import get_args

from sabrlmm.errors import InputError
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.evolver import Sampler

DEFAULT_PATHS = 2**16
DEFAULT_MOST_PATHS = 2**22
FEWEST_PATHS = REPLICATES
MOST_STEPS_PER_YEAR = 366


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """`target_error` stops the run once every trade's `std_error` is at or under it.

    `paths` is then the most that may be used. It defaults to 65,536, or to 4,194,304 with a target.
    Sobol sampling comes with control variates; "pseudo" is plain Monte Carlo.
    """

    paths: int | None = None
    seed: int = 0
    steps_per_year: float | None = None
    sampler: Sampler = "sobol"
    target_error: float | None = None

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
        if self.target_error is not None and not 0 < self.target_error < math.inf:
            raise InputError("give a positive standard error, in units of pv", "target_error")

    @property
    def most_paths(self) -> int:
        return int(self.paths or (DEFAULT_MOST_PATHS if self.target_error else DEFAULT_PATHS))
