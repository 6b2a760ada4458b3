"""A fitted exercise rule with its hedge, and what following them brings."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm.simulation.draws import Single
from sabrlmm.simulation.exercise.basis import Basis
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

    def hedge_gains(self, snapshot: Snapshot, values: Single) -> FloatArray:
        """`[target, path]`, deflated. Their mean is zero, whatever the ratios."""
        total = np.zeros((len(self.ratios), values.shape[1]), dtype=np.float32)
        first = 0
        for gains, functions in self.basis.hedges(values, snapshot.gains):
            last = first + len(gains) * len(functions)
            ratios = self.ratios[:, first:last].reshape(-1, len(functions)) @ functions
            total += np.einsum("tgp,gp->tp", ratios.reshape(len(total), *gains.shape), gains)
            first = last
        return np.asarray(total * snapshot.deflator)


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
            basis = step.basis.values(snapshot.features)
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

    def to_arrays(self) -> tuple[Single, IntArray]:
        """All the numbers in one row, and the shape of each part."""
        parts = [
            np.atleast_2d(part)
            for step in self.steps
            for part in (*vars(step.basis).values(), step.continuation, step.ratios)
        ]
        shapes = np.array([part.shape for part in parts], dtype=np.int64)
        return np.concatenate([part.ravel() for part in parts]), shapes

    @classmethod
    def from_arrays(cls, numbers: Single, shapes: IntArray) -> "Rule":
        parts = np.split(numbers.astype(np.float32), np.cumsum(shapes.prod(axis=1))[:-1])
        names = [each.name for each in fields(Basis)]
        steps = []
        for first in range(0, len(parts), len(names) + 2):
            last = first + len(names) + 1
            basis = Basis(**dict(zip(names, parts[first : last - 1], strict=True)))
            ratios = parts[last].reshape(shapes[last])
            steps.append(Step(basis=basis, continuation=parts[last - 1], ratios=ratios))
        return cls(steps)
