"""The fit report, and the warnings that a finished fit deserves."""

from collections.abc import Sequence

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.calibration.formula import Formula
from sabrlmm.calibration.lattice import corrected_ratios
from sabrlmm.calibration.measure import Measured
from sabrlmm.calibration.methods import Methods
from sabrlmm.calibration.targets import Target
from sabrlmm.errors import Notice
from sabrlmm.market.cube import in_band
from sabrlmm.model import FitReport, Model, NodeFit, SpreadFit
from sabrlmm.model.claims import swap_rate

# A node is flagged, and the fit gets a warning, past these errors: 5 bp, and 2 bp at the money.
_POOR_FIT, _ATM_MISS = 5e-4, 2e-4
_NAMED = 12


class Reporter:
    """`targets` are every quote that the grid can price, fitted or not, and then the spreads."""

    def __init__(self, methods: Methods) -> None:
        self._quotes = quotes = methods.quotes
        pairs = zip(quotes.cube.nodes, quotes.converted.smiles, strict=True)
        self._nodes = [(node, smile) for node, smile in pairs if quotes.within(node.swap)]
        self.targets = [
            Target(
                rates=(swap_rate(quotes.market, node.swap),),
                tenors=(node.tenor,),
                offsets=node.offsets,
                vols=node.normal_vols,
                weights=node.weights,
            )
            for node, _ in self._nodes
        ] + methods.spreads

    def report(
        self, model: Model, measured: Measured | None, paths: int, infeasible: Sequence[Target]
    ) -> FitReport:
        if not self.targets:
            return FitReport(rms_error=None, max_error=None, paths=paths, nodes=())
        formula = Formula(model, self.targets)
        analytic = formula.vols(model.parameters) * corrected_ratios(model, self.targets)
        simulated, std_errors, _ = measured or (np.full(len(analytic), np.nan),) * 3
        market = np.concatenate([target.vols for target in self.targets])
        errors = np.where(np.isnan(simulated), analytic, simulated) - market
        fitted, scoring = self._quotes.nodes(), self._scoring()
        nodes, scored_errors = [], [np.empty(0)]
        for index, (node, smile) in enumerate(self._nodes):
            own = formula.owners == index
            scored = in_band(node) & scoring[index]
            scored_errors.append(errors[own][scored])
            flags = {
                "wild": node.wild,
                "not_fitted": node not in fitted,
                "off_grid": not self._quotes.on_grid(node),
                "atm_only": len(node.offsets) == 1,
                "poor_fit": (np.abs(scored_errors[-1]) > _POOR_FIT).any(),
                "atm_missed": (np.abs(errors[own][scored & (node.offsets == 0)]) > _ATM_MISS).any(),
                "negative_forward_variance": any(
                    abs(t.expiry - node.expiry) + abs(t.tenors[0] - node.tenor) < 0.1
                    for t in infeasible
                ),
            }
            strikes = node.forward + node.offsets
            converted = smile.normal_vols(strikes) if smile else np.full(len(strikes), np.nan)
            rms, worst = _sizes(scored_errors[-1])
            nodes.append(
                NodeFit(
                    expiry=node.expiry,
                    tenor=node.tenor,
                    forward=node.forward,
                    strike_offsets=tuple(node.offsets.tolist()),
                    market_vols=tuple(node.normal_vols.tolist()),
                    converted_vols=_or_none(converted),
                    analytic_vols=_or_none(analytic[own]),
                    simulated_vols=_or_none(simulated[own]),
                    std_errors=_or_none(std_errors[own]),
                    scored=tuple(scored.tolist()),
                    rms_error=rms,
                    max_error=worst,
                    flags=tuple(flag for flag, raised in flags.items() if raised),
                )
            )
        spreads = []
        for index, target in enumerate(self.targets[len(nodes) :], start=len(nodes)):
            own = formula.owners == index
            spreads.append(
                SpreadFit(
                    expiry=target.expiry,
                    long_tenor=target.tenors[0],
                    short_tenor=target.tenors[1],
                    market_vol=float(target.vols[0]),
                    analytic_vol=float(analytic[own][0]),
                    simulated_vol=_or_none(simulated[own])[0],
                    std_error=_or_none(std_errors[own])[0],
                )
            )
        rms, worst = _sizes(np.concatenate(scored_errors))
        return FitReport(
            rms_error=rms, max_error=worst, paths=paths, nodes=tuple(nodes), spreads=tuple(spreads)
        )

    def _scoring(self) -> BoolArray:
        """Nodes on the grid, of a year or more. Failing those, every node that was fitted."""
        fitted = self._quotes.nodes()
        used = np.array([node in fitted for node, _ in self._nodes], dtype=bool)
        usual = [self._quotes.on_grid(node) and node.expiry > 0.95 for node, _ in self._nodes]
        scored = used & np.array(usual, dtype=bool)
        return scored if scored.any() else used


def fit_notices(
    fit: FitReport, infeasible: Sequence[Target], on_bound: Sequence[str]
) -> list[Notice]:
    def flagged(flag: str) -> list[str]:
        return [f"{node.expiry:.4g} x {node.tenor:.4g}" for node in fit.nodes if flag in node.flags]

    missed_spreads = [
        f"{each.long_tenor:g}-{each.short_tenor:g} at {each.expiry:.4g}"
        for each in fit.spreads
        if abs(each.analytic_vol - each.market_vol) > _ATM_MISS
    ]
    found = {
        "poor_fit": ("the fit misses a quote by more than 5 bp at", flagged("poor_fit")),
        "atm_missed": ("the fit misses the ATM vol by more than 2 bp at", flagged("atm_missed")),
        "spread_missed": ("the fit misses by more than 2 bp the spread vol of", missed_spreads),
        "negative_forward_variance": (
            "the quotes imply a negative forward variance, so the nearest feasible vol is used at",
            [f"{target.expiry:.4g} x {target.tenors[0]:.4g}" for target in infeasible],
        ),
        "parameter_on_bound": ("the fit is held by the bounds on", list(on_bound)),
    }
    notices = []
    for code, (lead, names) in found.items():
        # Infeasible nodes between the quoted ones are named nowhere else.
        shown = names if code == "negative_forward_variance" else names[:_NAMED]
        more = f" and {len(names) - len(shown)} more" if len(names) > len(shown) else ""
        if names:
            notices.append(Notice(code=code, detail=f"{lead} {', '.join(shown)}{more}"))
    return notices


def _sizes(errors: FloatArray) -> tuple[float | None, float | None]:
    if not len(errors):
        return None, None
    return float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max())


def _or_none(values: FloatArray) -> tuple[float | None, ...]:
    return tuple(value if np.isfinite(value) else None for value in values.tolist())
