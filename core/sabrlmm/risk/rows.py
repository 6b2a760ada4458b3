"""The layout of Greeks as one array with a row for each bucket, and the report that is made from
it.

The rows run through delta, vega, skew, smile and correlation, for those that are asked for. A
subclass says what the nodes are: `Buckets` for a model, and `MarketRows` for a market.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, get_args

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError
from sabrlmm.formulas.cap_quotes import CapNode
from sabrlmm.market.cube import CubeNode
from sabrlmm.risk.pillars import CurveBuckets
from sabrlmm.risk.results import CurveRisk, GreekName, Greeks, NodeRisk, Sensitivity, SpreadRisk
from sabrlmm.views import tables

BASIS_POINT = 1e-4
CORRELATION_MOVE = 0.01
# Gamma is the second difference over this parallel shift, either way.
GAMMA_SHIFT = 0.001
_SIGNIFICANT = 2.0  # standard errors
# These have no buckets.
_WHOLE = {"gamma", "theta"}


class BucketRows(ABC):
    """The rows of the Greeks asked for, one kind after another."""

    def __init__(self, names: Sequence[GreekName], curves: CurveBuckets) -> None:
        for index, name in enumerate(names):
            if name not in get_args(GreekName):
                raise InputError(f"use any of {', '.join(get_args(GreekName))}", "greeks", index)
        self.names = [name for name in get_args(GreekName) if name in set(names) - _WHOLE]
        self.curves = curves

    @abstractmethod
    def nodes(self) -> Sequence[CubeNode | CapNode]:
        """The buckets of vega. Those with several strikes are the buckets of skew and smile."""

    @abstractmethod
    def spreads(self) -> Sequence[tuple[float, ...]]:
        """The expiry and the two tenors of each bucket of correlation."""

    def report(self, samples: FloatArray, **wholes: FloatArray) -> Greeks:
        """The Greeks, from `samples[bucket]` and any `gamma` and `theta`, each as `sensitivity`
        takes it.
        """
        found, totals = dict[str, Any](), {}
        for name in self.names:
            labels = self._all_labels[name]
            own, samples = samples[: len(labels)], samples[len(labels) :]
            found[name] = tables.Rows(
                kind(**label, **vars(each))
                for (kind, label), each in zip(labels, estimates(own), strict=True)
            )
            totals[name] = sensitivity(own.sum(axis=0))
        found |= {name: sensitivity(each) for name, each in wholes.items()}
        return Greeks(**found, totals=totals)

    def indices_of(self, other: "BucketRows") -> list[int]:
        """The row here of each of another's buckets."""

        def keys(rows: BucketRows) -> list[tuple[Any, ...]]:
            labels = ((name, *x.values()) for name in rows.names for _, x in rows._labels(name))
            return [
                tuple(x if isinstance(x, str) else round(x, 6) for x in each) for each in labels
            ]

        indices = {key: index for index, key in enumerate(keys(self))}
        return [indices[key] for key in keys(other)]

    @cached_property
    def _all_labels(self) -> dict[GreekName, list[tuple[Any, dict[str, Any]]]]:
        return {name: list(self._labels(name)) for name in self.names}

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


def estimates(samples: FloatArray) -> list[Sensitivity]:
    """Means and standard errors, from `samples[figure, exercise rule, replicate]`.

    A lone sample is an exact value. Replicates are independent, and each has paths under every
    rule. So their variance gives the noise of the paths, and the rules' own noise is what their
    means differ by beyond that.
    """
    (_, rules, replicates), means = samples.shape, samples.mean(axis=(1, 2)) + 0.0
    if replicates == 1:
        return [Sensitivity(value=mean, std_error=None) for mean in means.tolist()]
    by_replicate = samples.mean(axis=1, keepdims=True)
    variances = by_replicate[:, 0].var(axis=1, ddof=1) / replicates
    if rules > 1:
        apart = samples - by_replicate
        excess = apart.mean(axis=2) ** 2 - apart.var(axis=2, ddof=1) / replicates
        variances += np.maximum(excess.sum(axis=1), 0.0) / (rules * (rules - 1))
    return [
        Sensitivity(value=mean, std_error=error, in_noise=abs(mean) < _SIGNIFICANT * error)
        for mean, error in zip(means.tolist(), np.sqrt(variances).tolist(), strict=True)
    ]


def sensitivity(samples: FloatArray) -> Sensitivity:
    """One figure, from its `[exercise rule, replicate]`, or from its replicates alone."""
    return estimates(np.atleast_2d(samples)[None])[0]
