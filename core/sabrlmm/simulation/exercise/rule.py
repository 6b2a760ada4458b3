"""A fitted exercise rule with its hedge, and what following them brings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm.products.formula import Values
from sabrlmm.simulation.chunked import Arrays
from sabrlmm.simulation.draws import Single
from sabrlmm.simulation.exercise.basis import Basis, basis_values, hedge_ratios
from sabrlmm.simulation.exercise.reviews import Review, Snapshot
from sabrlmm.simulation.payoffs.stopping import Outcomes

# Stopping must gain more than this, for a notional of 1, so that rounding never decides.
_INDIFFERENCE = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """One review's regression.

    `continuation` weighs the basis into the value of going on. `ratios[target]` weighs the hedges:
    target 0 is the trade, and target 1, if there is one, its underlying.
    """

    basis: Basis
    continuation: Single
    ratios: Single

    def stops(self, snapshot: Snapshot, values: Single) -> BoolArray:
        assert snapshot.allowed is not None
        going_on = self.continuation @ values
        better = snapshot.payout / snapshot.deflator > going_on + _INDIFFERENCE
        return np.asarray(better & snapshot.allowed)

    def hedge_gains(self, snapshot: Snapshot, values: Single, targets: int = 2) -> FloatArray:
        """`[target, path]`, deflated. Their mean is zero, whatever the ratios."""
        held = (hedge_ratios(self.basis, values, weights) for weights in self.ratios[:targets])
        gained = [np.einsum("gp,gp->p", each, snapshot.gains) for each in held]
        return np.asarray(gained * snapshot.deflator)


@dataclass(frozen=True, kw_only=True, eq=False)
class Followed:
    """By path: the decision at which it stops, the holder's value, and that of never stopping."""

    stops: IntArray
    value: FloatArray
    underlying: FloatArray


@dataclass(frozen=True, eq=False)
class Rule:
    """A step for each review."""

    steps: Sequence[Step]

    def follow(
        self,
        reviews: Sequence[Review],
        values: FloatArray,
        outcomes: Outcomes,
        *,
        hedged: bool,
        after: int | None = None,
    ) -> Followed:
        """Exercise by the rule, and take off the hedge's gains if `hedged`.

        With `after`, begin at that review and go on past it; the underlying is then not wanted.
        """
        count, never = values.shape[1], len(outcomes.payouts)
        stops, going = np.full(count, never), np.ones(count, dtype=bool)
        underlying = np.zeros(count) + outcomes.earned[-1]
        value, gains = underlying.copy(), np.zeros(count)
        for place in range(after or 0, len(reviews)):
            review, step = reviews[place], self.steps[place]
            decides = review.decision is not None and place != after
            if not (decides or hedged):
                continue
            snapshot = review.snapshot(values, outcomes, hedged)
            basis = basis_values(step.basis, snapshot.features)
            if decides:
                stopping = step.stops(snapshot, basis) & going
                np.copyto(stops, review.decision or 0, where=stopping)
                np.copyto(value, snapshot.sunk + snapshot.payout, where=stopping)
                going &= ~stopping
            if hedged:
                gained = step.hedge_gains(snapshot, basis)
                gains += gained[0] * going
                if len(gained) > 1:
                    underlying -= gained[1]
        return Followed(stops=stops, value=value - gains, underlying=underlying)

    def decide(
        self,
        reviews: Sequence[Review],
        values: FloatArray,
        outcomes: Outcomes,
        weights: tuple[float, float],
    ) -> tuple[IntArray, dict[int, Values]]:
        """Each path's decision; and the derivatives by each observation of the hedges' gains, with
        their amounts held. `weights` multiply the trade's hedge and the underlying's."""
        count, gradient = values.shape[1], dict[int, Values]()
        stops, going = np.full(count, len(outcomes.payouts)), np.ones(count, dtype=bool)
        for review, step in zip(reviews, self.steps, strict=True):
            snapshot = review.snapshot(values, outcomes, hedged=False)
            basis = basis_values(step.basis, snapshot.features)
            if review.decision is not None:
                stopping = step.stops(snapshot, basis) & going
                np.copyto(stops, review.decision, where=stopping)
                going &= ~stopping
            ratios = hedge_ratios(step.basis, basis, step.ratios[0])
            ratios *= going * np.float32(weights[0])
            if weights[1]:
                ratios += np.float32(weights[1]) * hedge_ratios(step.basis, basis, step.ratios[1])
            review.add_hedge(snapshot, ratios, gradient)
        return stops, gradient

    def to_arrays(self, name: str) -> Arrays:
        """All the numbers in one row, and the shape of each part."""
        parts = [
            np.atleast_2d(part)
            for step in self.steps
            for part in (*step.basis, step.continuation, step.ratios)
        ]
        shapes = np.array([part.shape for part in parts], dtype=np.int64)
        numbers = np.concatenate([part.ravel() for part in parts])
        return {f"rule_{name}": numbers, f"shapes_{name}": shapes}

    @classmethod
    def from_arrays(cls, arrays: Arrays, name: str) -> "Rule":
        numbers, shapes = arrays[f"rule_{name}"], arrays[f"shapes_{name}"]
        parts = np.split(numbers.astype(np.float32), np.cumsum(shapes.prod(axis=1))[:-1])
        steps = []
        for first in range(0, len(parts), len(Basis._fields) + 2):
            last = first + len(Basis._fields) + 1
            basis = Basis(*parts[first : last - 1])
            ratios = parts[last].reshape(shapes[last])
            steps.append(Step(basis=basis, continuation=parts[last - 1], ratios=ratios))
        return cls(steps)
