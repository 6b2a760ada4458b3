"""Every measurement of speed, each beside its peer or baseline. Leave the machine idle meanwhile.

    make bench [ARGS="PART ... --market MARKET.json"]

It only prints. `make figures` also measures accuracy, and writes the tables into the manual. The
long checks of the service are in benchmarks.soak.
"""

import benchmarks.figures  # noqa: F401 (it registers every part)
from benchmarks.parts import main

main(__doc__, "speed")
