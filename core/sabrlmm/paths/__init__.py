"""Monte Carlo paths: draws, the time grid, the kernel, payoffs, exercise and exposure."""

from sabrlmm.paths.evolver import Sampler as Sampler
from sabrlmm.paths.payoffs.observer import MOST_OBSERVATIONS as MOST_OBSERVATIONS
from sabrlmm.paths.settings import Target as Target
