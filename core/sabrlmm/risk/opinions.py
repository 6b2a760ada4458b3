"""The inputs of a fit that no quote fixes, and the model refitted at each end of their ranges.

The vol's mean reversion is always one. So is the correlation's decay if no spread was fitted, and
else the vols of the unquoted spreads. Skew and vol of vol are if the quotes have no smile.
`reserves` prices the trades on these models.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sabrlmm.calibration import calibrate
from sabrlmm.calibration.problem import set_up
from sabrlmm.calibration.response import FitResponse
from sabrlmm.engine import State
from sabrlmm.model import Grid, Model
from sabrlmm.model.grid import MAX_PERIOD
from sabrlmm.model.parameters import parameters_of

# The plausible values. A decay makes the 10y and 2y rates from 98% to 80% correlated. The quotes of
# a smile say little of the mean reversion, even when it is fitted.
_RANGES = {
    "correlation_decay": (0.01, 0.1),
    "vol_mean_reversion": (0.05, 0.5),
    "skew": (0.1, 0.9),
    "vol_of_vol": (0.1, 0.6),
}
# Factors on the vols of the spreads that are held to the market's rule, away from any quote.
_UNQUOTED_SPREADS = 0.9, 1.1


class Opinion(NamedTuple):
    """An input, the `ends` of its range, and the model at each."""

    input: str
    ends: tuple[float, float]
    states: list[State]


def opinions_in(model: Model, response: FitResponse) -> Iterator[Opinion]:
    """Each such input of this model. Its refits are done only when a state is first valued."""
    methods = response.methods
    is_free = {"correlation_decay": not methods.fitted_spreads, "vol_mean_reversion": True}

    def opinion(name: str, ends: tuple[float, float], refit: Callable[..., Model]) -> Opinion:
        states = [State(model, cache(partial(_refitted, refit, end))) for end in ends]
        return Opinion(name, ends, states)

    for name, ends in _RANGES.items():
        if is_free.get(name, not methods.quotes.has_smile):
            yield opinion(name, ends, partial(response.refit_holding, name))
    if methods.fitted_spreads:
        unquoted = methods.spreads.beyond_quotes
        vols = np.concatenate([each.vols * (each in unquoted) for each in response.targets])

        def scaled(factor: float, *, simulated: bool) -> Model:
            return response.refit(model.market, (factor - 1.0) * vols, simulated=simulated)

        yield opinion("unquoted_correlations", _UNQUOTED_SPREADS, scaled)


def _refitted(refit: Callable[..., Model], end: float, simulated: bool) -> Model:
    return refit(end, simulated=simulated)


def on_other_dates(model: Model) -> State:
    """The model calibrated again, on a grid whose dates lie half way between its own."""
    assert model.calibration is not None
    times, settings = model.grid.times, model.calibration
    middles = ((times[:-1] + times[1:]) / 2.0)[:-1]
    if times[-1] - middles[-1] > MAX_PERIOD:
        middles = np.append(middles, times[-2:].mean())
    grid = Grid(times=np.concatenate(([0.0], middles, times[-1:])))
    terms = {"local_vol": model.local_vol, "shift": model.shift, "warm_start": model}
    start = set_up(model.market, grid, settings=settings, **terms)  # type: ignore[arg-type]
    fitted = cache(partial(calibrate, model.market, grid, calibration=settings, **terms))  # type: ignore[arg-type]
    return State(replace(start.model, parameters=parameters_of(start.start)), lambda _: fitted())
