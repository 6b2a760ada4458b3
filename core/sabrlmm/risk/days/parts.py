"""The parts of a change in value.

`Explained` is what a result shows. `Parts` has the same figures for each replicate, so that they
add up over trades and still give standard errors.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import error_of
from sabrlmm.views.text import brief


@brief
@dataclass(frozen=True, kw_only=True)
class Explained:
    """A change in value since an earlier day. The parts from `theta` on sum to pv + cash - from_pv.

    - `cash`: what we received after the earlier day and up to today, less what we paid.
    - `theta`: the passing of time on the earlier quotes, with the fixings published since.
    - `delta`, `gamma`: the parts of the curves' move that are odd and even in it.
    - `vega`, `skew`, `smile`: each node's move at the money, the slope of the rest, and the rest.
    - `correlation`: the rest of the move in spread quotes.
    - `unexplained`: what today's model shows beyond the earlier one refitted to those moves.
    - `exercise`: in place of `theta`, for a trade that was exercised, called or terminated.
    - `new_trades`, `amendments`: trades that came into the book; and that changed, or left it.
    - `noise`: the change in the Monte Carlo error of the two days' marks.
    """

    from_pv: float
    cash: float
    theta: float
    delta: float
    gamma: float
    vega: float
    skew: float
    smile: float
    correlation: float
    unexplained: float
    exercise: float = 0.0
    new_trades: float = 0.0
    amendments: float = 0.0
    noise: float = 0.0


_NAMES = [field.name for field in fields(Explained)]


class Parts(NamedTuple):
    """`samples[field of Explained, replicate]`. Where they start from reported values, those are
    the `marks`, so that their sum is the reported total to the last bit."""

    samples: FloatArray
    marks: list[float]

    @classmethod
    def of(cls, parts: dict[str, Any], marks: list[float]) -> "Parts":
        return cls(
            np.array([np.zeros(REPLICATES) + parts.get(name, 0.0) for name in _NAMES]), marks
        )

    @classmethod
    def tied(cls, mark: float, pv: float, parts: dict[str, Any], rest: str) -> "Parts":
        """The parts of the change from `mark` to `pv`. Whatever the others leave goes to `rest`."""
        explained = sum(each for name, each in parts.items() if name not in ("cash", rest))
        left = pv + parts.get("cash", 0.0) - mark - explained
        return cls.of(parts | {"from_pv": mark, rest: left}, [mark])

    def fields(self, std_error: float | None) -> dict[str, Any]:
        """The result's fields. `std_error` is that of today's value, and is None for a formula."""
        if not np.isfinite(self.samples).all():
            return {"explain": None}
        means, errors = (
            self.samples.mean(axis=1) + 0.0,
            error_of(self.samples - self.samples[:, :1]),
        )
        if self.marks:
            means[0] = math.fsum(self.marks)
        else:
            errors[0] = np.hypot(errors[0], std_error or 0.0)
        explain, noise = (
            Explained(**dict(zip(_NAMES, x.tolist(), strict=True))) for x in (means, errors)
        )
        return {"explain": explain, "explain_std_errors": None if std_error is None else noise}
