"""Why trades' values moved between two models, in chunks that any worker can compute.

Every part is the change from one full valuation to the next:

    earlier -> rolled a day -> curves -> vols -> skews -> smiles -> correlations -> later
             theta, cash   delta, gamma   vega     skew      smile    correlation   unexplained

So `unexplained` is what the later model shows beyond the earlier one refitted to the moves.
"""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import inside
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.risk.days.cash import DAY
from sabrlmm.risk.days.earlier import TwoDays
from sabrlmm.risk.days.moves import Moves
from sabrlmm.risk.days.theta import Theta
from sabrlmm.risk.repricing import Repricing, State, simulated_places
from sabrlmm.risk.results import Explained, Risk
from sabrlmm.simulation import Simulation
from sabrlmm.simulation.chunked import Arrays
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.estimates import error_of

_NAMES = [field.name for field in fields(Explained)]


class Explanation:
    """`parts` do the work. With no `simulation`, formulas value every trade."""

    def __init__(
        self, earlier: Model, later: Model, trades: Sequence[Trade], simulation: Simulation | None
    ) -> None:
        self._days = days = TwoDays(earlier, later, trades)
        with inside("explain_from"):
            self._moves = moves = Moves(earlier, later)
        self.trades = days.today
        self.warnings = moves.warnings + days.warnings
        contracts = days.before, days.after
        self._theta = Theta(
            "rolled", (earlier, moves.rolled), contracts, days.days * DAY, simulation
        )
        on_curves = moves.curves[0] if moves.curves else moves.rolled
        steps = [(model, 0) for model in moves.curves]
        steps += [(on_curves, count + 1) for count in range(len(moves.parts))]
        states = [State(later), State(moves.rolled)]
        states += [State(model, partial(moves.refitted, model, count)) for model, count in steps]
        places = simulated_places(later, *contracts) if simulation else []
        self._repricing = Repricing("explain", states, days.after, places, simulation)
        self.parts = self._theta, self._repricing

    def samples(self, merged: Arrays) -> FloatArray | None:
        """`[trade, field of Explained, replicate]`, where `from_pv` is less today's pv."""
        theta, values = self._theta.changes(merged), self._repricing.values(merged)
        if theta is None or values is None:
            return None
        later, last, *moved = values.swapaxes(0, 1)
        cash = np.outer(self._days.cash, np.ones(REPLICATES))
        parts = {"from_pv": last - later - theta, "cash": cash, "theta": theta + cash}
        if self._moves.curves:
            up, down, *moved = moved
            parts |= {"delta": (up - down) / 2.0, "gamma": (up + down) / 2.0 - last}
            last = up
        for part, value in zip(self._moves.parts, moved, strict=True):
            parts[part], last = value - last, value
        parts["unexplained"] = later - last
        return np.stack([parts.get(name, np.zeros_like(cash)) for name in _NAMES], axis=1)


def explained(samples: FloatArray, pv: float, std_error: float | None) -> Risk:
    """From one trade's `samples`, or their sum. An analytic price has no `std_error`."""
    if not np.isfinite(samples).all():
        return Risk()
    means = samples.mean(axis=1) + 0.0
    errors = error_of(samples - samples[:, :1])
    means[0], errors[0] = means[0] + pv, np.hypot(errors[0], std_error or 0.0)
    explain, noise = (
        Explained(**dict(zip(_NAMES, x.tolist(), strict=True))) for x in (means, errors)
    )
    return Risk(explain=explain, explain_std_errors=None if std_error is None else noise)
