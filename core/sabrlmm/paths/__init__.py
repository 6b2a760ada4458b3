"""Monte Carlo paths: draws, the time grid, the kernel, payoffs, exercise and exposure."""

from sabrlmm.paths.evolver import Sampler as Sampler
from sabrlmm.paths.settings import Target as Target
