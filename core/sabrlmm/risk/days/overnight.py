"""Theta as a Greek: tomorrow's value and cash, less today's value."""

from collections.abc import Sequence

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.pricing import source_of
from sabrlmm.analytic.settled import Settled, contracts_of
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.risk.days.ageing import aged
from sabrlmm.risk.days.cash import DAY, paid_by
from sabrlmm.risk.days.theta import Theta
from sabrlmm.simulation import Simulation
from sabrlmm.simulation.chunked import Arrays


class OvernightTheta(Theta):
    """Tomorrow has today's zero rates and vols at each time from then."""

    def __init__(
        self, source: Model | Market, trades: Sequence[Settled], simulation: Simulation | None
    ) -> None:
        cms = CmsPricer(source_of(source))
        before = list(contracts_of(trades, cms, "greeks"))
        after = [aged(each, DAY, cms.market) for each in before]
        super().__init__("theta", (source, source), (before, after), DAY, simulation)
        self._cash = np.array([paid_by(each, DAY, cms.market) for each in before])

    def changes(self, merged: Arrays) -> FloatArray | None:
        changes = super().changes(merged)
        return None if changes is None else changes + self._cash[:, None]
