"""Every measurement of speed, each beside its peer or baseline. Leave the machine idle meanwhile.

    make bench [ARGS="PART ... --market MARKET.json"]

Accuracy has its own commands: python -m benchmarks.NAME, for fit, paper, cms, bounds, convergence
and risk. The long checks of the service are in benchmarks.soak.
"""

from benchmarks import convergence, day, desk, kernel, sabr, service
from benchmarks.common import run_sections

run_sections(
    __doc__,
    [
        *desk.SECTIONS,
        *day.SECTIONS,
        *kernel.SECTIONS,
        convergence.savings,
        sabr.smiles,
        sabr.conversion,
        *service.SECTIONS,
    ],
)
