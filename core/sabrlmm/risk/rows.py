"""Greeks as a table with a row for each bucket, and the report that is made from it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, get_args

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.cap_quotes import CapNode
from sabrlmm.errors import InputError
from sabrlmm.market.cube import CubeNode
from sabrlmm.risk.pillars import CurveBuckets
from sabrlmm.risk.results import CurveRisk, GreekName, Greeks, NodeRisk, Sensitivity, SpreadRisk

BASIS_POINT = 1e-4
CORRELATION_MOVE = 0.01
# Gamma is the second difference over this parallel shift, either way.
GAMMA_SHIFT = 0.001


class Rows(ABC):
    """The rows of the Greeks asked for, one kind after another."""

    def __init__(self, names: Sequence[GreekName], curves: CurveBuckets) -> None:
        for place, name in enumerate(names):
            if name not in get_args(GreekName):
                raise InputError(f"use any of {', '.join(get_args(GreekName))}", "greeks", place)
        self.names = [name for name in get_args(GreekName) if name in names and name != "gamma"]
        self.curves = curves

    @abstractmethod
    def nodes(self) -> Sequence[CubeNode | CapNode]:
        """The buckets of vega. Those with several strikes are the buckets of skew and smile."""

    @abstractmethod
    def spreads(self) -> Sequence[tuple[float, ...]]:
        """The expiry and the two tenors of each bucket of correlation."""

    def report(self, samples: FloatArray, gamma: FloatArray | None = None) -> Greeks:
        """`samples[bucket]` are independent estimates, or else a single exact value."""
        rows, found, totals = iter(samples), {}, {}
        for name in self.names:
            labels = list(self._labels(name))
            own = np.array([next(rows) for _ in labels]).reshape(-1, samples.shape[1])
            figures = zip(labels, *mean_and_error(own), strict=True)
            found[name] = tuple(
                kind(**label, value=value, std_error=error)
                for (kind, label), value, error in figures
            )
            totals[name] = sensitivity(own.sum(axis=0))
        return Greeks(**found, gamma=None if gamma is None else sensitivity(gamma), totals=totals)

    def _labels(self, name: GreekName) -> Iterator[tuple[Any, dict[str, Any]]]:
        if name == "delta":
            for curve, time in self.curves.labels:
                yield CurveRisk, {"curve": curve, "time": time}
        elif name == "correlation":
            for expiry, long, short in self.spreads():
                yield SpreadRisk, {"expiry": expiry, "long_tenor": long, "short_tenor": short}
        else:
            for node in (n for n in self.nodes() if name == "vega" or len(n.offsets) > 1):
                if isinstance(node, CapNode):
                    yield (
                        NodeRisk,
                        {"expiry": node.expiry, "tenor": node.period, "instrument": "cap"},
                    )
                else:
                    yield NodeRisk, {"expiry": node.expiry, "tenor": node.tenor}


def mean_and_error(samples: FloatArray) -> tuple[list[float], list[float | None]]:
    """Along each row."""
    count, means = samples.shape[1], (samples.mean(axis=1) + 0.0).tolist()
    if count == 1:
        return means, [None] * len(means)
    return means, (samples.std(axis=1, ddof=1) / np.sqrt(count)).tolist()


def sensitivity(samples: FloatArray) -> Sensitivity:
    (value,), (error,) = mean_and_error(samples[None])
    return Sensitivity(value=value, std_error=error)
