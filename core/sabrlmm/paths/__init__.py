"""Monte Carlo simulation of the model, and the payoffs that are valued on its paths.

`draws` gives the random numbers, `time_grid` the steps, and `kernel` moves the rates; `evolver` is
the way in to those. `payoffs` turns contracts into cash flows on paths, `exercise` decides when a
right is used, and `estimates` gives means and standard errors. `pricer` ties them together, and
`exposure` values trades on later dates.
"""

from sabrlmm.paths.evolver import Sampler as Sampler
from sabrlmm.paths.settings import Target as Target
