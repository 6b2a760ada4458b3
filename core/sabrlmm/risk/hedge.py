"""The quoted swaptions that hedge a trade, as a payoff whose pathwise derivatives are known.

A polished fit holds the quotes' *simulated* vols, and those answer to the parameters a little
differently from the mapped vols whose Jacobian carries Greeks to the quotes. Simulating the trade
less its hedge, and adding the hedge back by the mapping, makes up the difference.
"""

from dataclasses import dataclass

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.response import FitResponse
from sabrlmm.calibration.targets import RateTarget
from sabrlmm.model import Model
from sabrlmm.simulation.observations import Observation
from sabrlmm.simulation.payoffs.observer import Observer

# A node with less than this share of the largest one's vega adds more noise than it corrects.
_SMALLEST_SHARE = 0.2
# Further out than this many deviations, too few paths pay for a derivative to be measured.
_DEVIATIONS = 2.0
# A hedge may run this many times as long as its trade, which bounds what it costs.
_REACH = 1.5


@dataclass(frozen=True, kw_only=True, eq=False)
class Hedge:
    """`vegas` is by quote. `amounts` are those of each target's receiver swaptions, which are
    struck at their offsets from today's forward and divided by today's annuity.

    Payers would do as well in the mean, but their derivatives explode with the rates.
    """

    vegas: FloatArray
    targets: list[RateTarget]
    amounts: list[FloatArray]

    @classmethod
    def of(cls, response: FitResponse, vegas: FloatArray, time: float, horizon: float) -> "Hedge":
        """For a trade that is simulated up to `time`, on rates out to `horizon`."""
        ends = np.cumsum([len(target.offsets) for target in response.targets])[:-1]
        vegas, targets, amounts = vegas.copy(), [], []
        parts = np.split(vegas, ends)
        smallest = _SMALLEST_SHARE * max(np.abs(part).sum() for part in parts)
        for target, own, vols in zip(
            response.targets, parts, np.split(response.vols, ends), strict=True
        ):
            if not isinstance(target, RateTarget):  # a cap's vega goes by the mapping alone
                own[:] = 0.0
                continue
            root = np.sqrt(target.expiry)
            near = np.abs(target.offsets) < _DEVIATIONS * vols * root
            end = target.expiry + target.tenors[0]
            within = target.expiry <= _REACH * time and end <= _REACH * horizon
            own *= near & (within and not target.cms and np.abs(own).sum() > smallest)
            if own.any():
                deviations = np.where(near, target.offsets, 0.0) / np.where(near, vols * root, 1.0)
                targets.append(target)
                amounts.append(own * np.sqrt(2.0 * np.pi) * np.exp(deviations**2 / 2.0) / root)
        return cls(vegas=vegas, targets=targets, amounts=amounts)

    def observe(self, model: Model) -> tuple[list[Observation], list[tuple[int, int, int, int]]]:
        """What it reads; and each target's rows: its two legs, today's forward, today's annuity."""
        observer, rows = Observer(model), []
        for (swap,) in (target.swaps for target in self.targets):
            legs, today = observer.swap(swap), observer.annuity(0.0, swap.fixed)
            rows.append((legs.floating, legs.annuity, observer.forward(swap), today))
        return observer.observations, rows

    def seeds(self, values: FloatArray, rows: list[tuple[int, int, int, int]]) -> FloatArray:
        """The derivatives of its value on each path by `values[observation, path]`."""
        seeds = np.zeros_like(values)
        for target, amounts, own in zip(self.targets, self.amounts, rows, strict=True):
            floating, annuity, forward, today = values[list(own)]
            # As the rate passes each strike, one more option stops paying.
            passed = np.searchsorted(target.offsets, floating / annuity - forward)
            held, struck = (
                (np.append(0.0, np.cumsum(each)) - each.sum())[passed] / today
                for each in (amounts, amounts * target.offsets)
            )
            by_annuity = -(forward * held + struck)
            by_today = -(floating * held + annuity * by_annuity) / today
            for row, seed in zip(own, (held, by_annuity, -annuity * held, by_today), strict=True):
                seeds[row] += seed
        return seeds


NO_HEDGE = Hedge(vegas=np.zeros(0), targets=[], amounts=[])
