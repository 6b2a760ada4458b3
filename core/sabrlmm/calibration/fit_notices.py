"""The warnings on a finished fit: the quotes that it misses, and the bounds that hold it."""

from collections.abc import Sequence

import numpy as np

from sabrlmm.calibration.targets import RateTarget
from sabrlmm.errors import Notice
from sabrlmm.model import Calibration, CapFit, FitReport, NodeFit
from sabrlmm.model.fit import MISS, fitted_vols

_NAMED = 12
# The swaptions that caps compete with are those on swaps of up to this many years.
_SHORT_TENOR = 2.1


def fit_notices(
    fit: FitReport,
    settings: Calibration,
    infeasible: Sequence[RateTarget],
    on_bound: Sequence[str],
) -> list[Notice]:
    def flagged(flag: str) -> list[str]:
        return [f"{node.expiry:.4g} x {node.tenor:.4g}" for node in fit.nodes if flag in node.flags]

    missed_spreads = [
        f"{each.long_tenor:g}-{each.short_tenor:g} at {each.expiry:.4g}"
        for each in fit.spreads
        if abs(each.model_vol - each.market_vol) > MISS
    ]
    missed_caps = [f"{cap.maturity:.4g}" for cap in fit.caps if "poor_fit" in cap.flags]
    found = {
        "poor_fit": ("the fit misses a quote by more than 5 bp at", flagged("poor_fit")),
        "atm_missed": ("the fit misses the ATM vol by more than 2 bp at", flagged("atm_missed")),
        "spread_missed": ("the fit misses by more than 2 bp the spread vol of", missed_spreads),
        "cap_missed": ("the fit misses a cap by more than 5 bp at the maturities", missed_caps),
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
    return notices + _conflict(fit, settings)


def _conflict(fit: FitReport, settings: Calibration) -> list[Notice]:
    """A warning if the fit has both caps and short swaptions on the same rates, and
    misses either.
    """
    caps = [(error, cap) for cap in fit.caps if (error := _worst(cap)) is not None]
    if not caps:
        return []
    reach = max(cap.maturity for _, cap in caps)
    nodes = [
        (error, node)
        for node in fit.nodes
        if node.tenor < _SHORT_TENOR and node.expiry < reach and (error := _worst(node)) is not None
    ]
    if not nodes:
        return []
    cap_error, cap = max(caps, key=lambda pair: abs(pair[0]))
    node_error, node = max(nodes, key=lambda pair: abs(pair[0]))
    if max(abs(cap_error), abs(node_error)) <= MISS:
        return []
    detail = (
        "the fit cannot meet both the caps and the swaptions on the same rates: it is "
        f"{1e4 * cap_error:+.1f} bp from the cap to {cap.maturity:.4g}, and "
        f"{1e4 * node_error:+.1f} bp from the swaption {node.expiry:.4g} x {node.tenor:.4g}; "
        f"calibration.cap_weight, now {settings.cap_weight:g}, sets which it favours"
    )
    return [Notice(code="caps_conflict", detail=detail)]


def _worst(fit: NodeFit | CapFit) -> float | None:
    """The largest error in the band, with its sign. A slipped quote is no conflict."""
    errors = (fitted_vols(fit) - fit.market_vols)[list(fit.scored)]
    if not len(errors) or "slipped_quote" in fit.flags:
        return None
    return float(errors[np.abs(errors).argmax()])
