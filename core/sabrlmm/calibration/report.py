"""The fit report: the model's vol beside the market's, for every quote that the grid can price.

An error is the simulated vol less the market's. Where there is no simulated vol, the corrected
analytic one stands in. The RMS and the largest error of swaptions and caps cover only the strikes
in the band.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.calibration.correction_grid import corrected_ratios
from sabrlmm.calibration.formula import AnalyticVols
from sabrlmm.calibration.measure import Measured
from sabrlmm.calibration.methods import Methods
from sabrlmm.calibration.targets import CapTarget, RateTarget, Target
from sabrlmm.market.cube import CubeNode, in_band
from sabrlmm.model import CapFit, FitReport, Model, NodeFit, SpreadFit
from sabrlmm.model.bond_portfolios import swap_rate
from sabrlmm.model.fit import MISS, POOR_FIT
from sabrlmm.sabr import UncorrelatedSabr


class _Vols(NamedTuple):
    """One target's vols, by strike. `simulated` is NaN where it was not measured."""

    market: FloatArray
    analytic: FloatArray
    simulated: FloatArray
    std_errors: FloatArray

    @property
    def errors(self) -> FloatArray:
        return np.where(np.isnan(self.simulated), self.analytic, self.simulated) - self.market

    def fields(self, scored: BoolArray) -> dict[str, Any]:
        """What the report of a swaption node and of a cap have in common."""
        rms, worst = _sizes([self.errors[scored]])
        return {
            "market_vols": tuple(self.market.tolist()),
            "analytic_vols": _or_none(self.analytic),
            "simulated_vols": _or_none(self.simulated),
            "std_errors": _or_none(self.std_errors),
            "scored": tuple(scored.tolist()),
            "rms_error": rms,
            "max_error": worst,
        }


class Reporter:
    """Makes the report. `targets` are every quote that the grid can price, fitted or not."""

    def __init__(self, methods: Methods) -> None:
        self._methods, self._quotes = methods, methods.quotes
        quotes = self._quotes
        pairs = zip(quotes.cube.nodes, quotes.converted.smiles, strict=True)
        self._nodes = [(node, smile) for node, smile in pairs if quotes.within(node.swap)]
        self._swaptions = [
            RateTarget(
                rates=(swap_rate(quotes.market, node.swap),),
                tenors=(node.tenor,),
                offsets=node.offsets,
                vols=node.normal_vols,
                weights=node.weights,
                swaps=(node.swap,),
            )
            for node, _ in self._nodes
        ]
        self._caps = [
            CapTarget(
                node=cap,
                caplets=cap.caplets,
                strikes=cap.strikes,
                vols=cap.normal_vols,
                weights=cap.weights,
            )
            for cap in quotes.caps
        ]
        self._spreads = methods.spreads.quoted
        self.targets: list[Target] = [*self._swaptions, *self._spreads, *self._caps]

    def report(
        self, model: Model, measured: Measured | None, paths: int, infeasible: Sequence[RateTarget]
    ) -> FitReport:
        if not self.targets:
            return FitReport(rms_error=None, max_error=None, paths=paths, nodes=())
        analytic = AnalyticVols(model, self.targets).vols(model.dynamics)
        analytic *= corrected_ratios(model, self.targets)
        simulated, std_errors, _ = measured or (np.full(len(analytic), np.nan),) * 3
        starts = np.cumsum([0, *(len(target.vols) for target in self.targets)])
        vols = {
            target: _Vols(target.vols, analytic[i:j], simulated[i:j], std_errors[i:j])
            for target, (i, j) in zip(self.targets, pairwise(starts), strict=True)
        }
        nodes = {
            target: self._node(node, smile, vols[target], infeasible)
            for target, (node, smile) in zip(self._swaptions, self._nodes, strict=True)
        }
        caps = {target: self._cap(target, vols[target]) for target in self._caps}
        rms, worst = _sizes([vols[t].errors[list(fit.scored)] for t, fit in nodes.items()])
        cap_rms, cap_worst = _sizes([vols[t].errors[list(fit.scored)] for t, fit in caps.items()])
        spread_rms, spread_worst = _sizes([vols[target].errors for target in self._spreads])
        return FitReport(
            rms_error=rms,
            max_error=worst,
            paths=paths,
            nodes=tuple(nodes.values()),
            spreads=tuple(x for target in self._spreads for x in _spread(target, vols[target])),
            spread_rms_error=spread_rms,
            spread_max_error=spread_worst,
            caps=tuple(caps.values()),
            cap_rms_error=cap_rms,
            cap_max_error=cap_worst,
        )

    def _node(
        self,
        node: CubeNode,
        smile: UncorrelatedSabr | None,
        vols: _Vols,
        infeasible: Sequence[RateTarget],
    ) -> NodeFit:
        scored = in_band(node) & (not node.wild)
        misses = np.abs(vols.errors) * scored
        flags = {
            "wild": node.wild,
            "slipped_quote": not node.wild and not node.weights.all(),
            "not_fitted": node not in self._quotes.nodes,
            "off_grid": not self._quotes.on_grid(node),
            "atm_only": len(node.offsets) == 1,
            "poor_fit": (misses > POOR_FIT).any(),
            "atm_missed": (misses[node.offsets == 0] > MISS).any(),
            "negative_forward_variance": any(
                abs(t.expiry - node.expiry) + abs(t.tenors[0] - node.tenor) < 0.1
                for t in infeasible
            ),
        }
        strikes = node.forward + node.offsets
        converted = smile.normal_vols(strikes) if smile else np.full(len(strikes), np.nan)
        return NodeFit(
            expiry=node.expiry,
            tenor=node.tenor,
            forward=node.forward,
            strike_offsets=tuple(node.offsets.tolist()),
            converted_vols=_or_none(converted),
            flags=tuple(flag for flag, raised in flags.items() if raised),
            **vols.fields(scored),
        )

    def _cap(self, target: CapTarget, vols: _Vols) -> CapFit:
        node, scored = target.node, in_band(target.node)
        flags = {
            "slipped_quote": not node.weights.all(),
            "not_fitted": not self._methods.fits_caps,
            "poor_fit": (np.abs(vols.errors[scored]) > POOR_FIT).any(),
        }
        return CapFit(
            maturity=node.expiry,
            period=node.period,
            forward=node.forward,
            strikes=tuple(node.strikes.tolist()),
            flags=tuple(flag for flag, raised in flags.items() if raised),
            **vols.fields(scored),
        )


def _spread(target: RateTarget, vols: _Vols) -> Iterator[SpreadFit]:
    for k in np.argsort(target.offsets).tolist():
        yield SpreadFit(
            expiry=target.expiry,
            long_tenor=target.tenors[0],
            short_tenor=target.tenors[1],
            strike_offset=float(target.offsets[k]),
            market_vol=float(vols.market[k]),
            analytic_vol=float(vols.analytic[k]),
            simulated_vol=_or_none(vols.simulated)[k],
            std_error=_or_none(vols.std_errors)[k],
        )


def _sizes(groups: Sequence[FloatArray]) -> tuple[float | None, float | None]:
    """The RMS and the largest of all these errors, or None for both if there are none."""
    errors = np.concatenate([np.empty(0), *groups])
    if not len(errors):
        return None, None
    return float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max())


def _or_none(values: FloatArray) -> tuple[float | None, ...]:
    return tuple(value if np.isfinite(value) else None for value in values.tolist())
