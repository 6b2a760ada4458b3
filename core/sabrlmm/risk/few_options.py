"""The few options that leave the least daily P&L from a vega ladder.

With C the covariance of the nodes' daily moves in normal vol, and v the ladder, vegas h on a set of
nodes S leave the variance (v + h)' C (v + h). That is least at h = -inv(C_SS) (C v)_S. The set
grows by the option that helps most, and then each is exchanged for a better while there is one.
"""

from collections.abc import Sequence

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.quote_moves import Node, cube_coordinates
from sabrlmm.formulas.cap_quotes import CapNode

# Those that brokers quote all day.
_LIQUID_EXPIRIES = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
_LIQUID_TENORS = np.array([1, 2, 5, 10, 20, 30])
# Moves shrink as this power of the expiry. They part over these distances in the logs of expiry and
# tenor: smoothly, but for a share that is rough, and a share that is each node's own.
_POWER, _SOON, _REACH = -0.35, 0.25, np.array([3.0, 4.0])
_ROUGH_SHARE, _OWN_SHARE = 0.03, 1e-5
# An option must take away this share of the first variance.
_LEAST_GAIN, _MOST_PASSES = 1e-6, 5


class FewOptions:
    """Chooses hedges among these nodes. Their covariance is an assumed one, and not estimated."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        coordinates = np.array(list(map(cube_coordinates, nodes)))
        logs = np.log(coordinates + np.array([_SOON, 1.0])) / _REACH
        apart = np.linalg.norm(logs[:, None] - logs, axis=2)
        smooth = (1.0 + np.sqrt(3.0) * apart) * np.exp(-np.sqrt(3.0) * apart)
        correlation = smooth + _ROUGH_SHARE * np.exp(-apart) + _OWN_SHARE * np.eye(len(nodes))
        sizes = (coordinates[:, 0] + _SOON) ** _POWER
        self._covariance = correlation * np.outer(sizes, sizes)
        self._is_liquid = np.array(
            [
                _is_among(x.expiry, _LIQUID_EXPIRIES)
                and (isinstance(x, CapNode) or _is_among(x.tenor, _LIQUID_TENORS))
                for x in nodes
            ]
        )

    def matrix(self, vegas: FloatArray, most: int) -> tuple[FloatArray, float]:
        """The matrix that turns this ladder, or any sample of it, into the vegas that up to `most`
        options offset; and the share of its daily standard deviation that is left.
        """
        covariance, chosen = self._covariance, list[int]()
        pulls, matrix = covariance @ vegas, np.zeros_like(covariance)
        if (whole := float(vegas @ pulls)) <= 0.0:
            return matrix, 0.0
        allowed = self._is_liquid | (self._is_liquid.sum() < most)

        def best(beside: list[int]) -> list[int]:
            shares = np.linalg.solve(covariance[np.ix_(beside, beside)], covariance[beside])
            own = covariance.diagonal() - (shares * covariance[beside]).sum(axis=0)
            gains = allowed * (pulls - pulls[beside] @ shares) ** 2 / np.maximum(own, 1e-12)
            gains[beside] = 0.0
            return [int(gains.argmax())] if gains.max() > _LEAST_GAIN * whole else []

        for _ in range(most):
            chosen += best(chosen)
        for _ in range(_MOST_PASSES * len(chosen)):
            chosen = chosen[1:] + best(chosen[1:])
        matrix[chosen] = np.linalg.solve(covariance[np.ix_(chosen, chosen)], covariance[chosen])
        left = vegas - matrix @ vegas
        return matrix, float(np.sqrt(max(left @ covariance @ left, 0.0) / whole))


def _is_among(years: float, usual: FloatArray) -> bool:
    return bool(np.isclose(years, usual, rtol=0.005, atol=0.02).any())
