"""Caplet vols stripped from a market's flat cap vols, at one strike.

The caplets that a cap adds to the one before it share a vol, chosen so that the cap is worth its
quote. So each quote comes back exactly, and moves no cap of another quoted maturity.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.analytic.cap_quotes import CapNode
from sabrlmm.analytic.caplets import Caplets
from sabrlmm.errors import Notice
from sabrlmm.market import Market, Schedule
from sabrlmm.options.vanilla import time_value

_STRIKE_SLACK, _PERIOD_SLACK = 1e-4, 0.1
# Caplets that add less than this share to a cap's value say nothing of their own vol.
_LEAST_SHARE = 1e-9


def caplet_vols(
    market: Market,
    nodes: Sequence[CapNode],
    periods: Schedule,
    strike: float,
    quoted: Callable[[CapNode], FloatArray],
) -> tuple[FloatArray, list[Notice]]:
    """A vol for each of `periods`. `quoted` gives a node's flat vols, with any bump."""
    length = float(np.median(periods.end - periods.start))
    period = min({node.period for node in nodes}, key=lambda each: abs(np.log(each / length)))
    nodes = [node for node in nodes if node.period == period]
    ends = np.array([node.terms.schedule.end[-1] for node in nodes])
    needed = _segments(ends, periods)
    vols, beyond, notices = np.zeros(needed.max() + 1), [], []
    for place, node in enumerate(nodes[: len(vols)]):
        caplets = Caplets.of(market, node.terms).struck_at(strike)
        flat = _flat_vol(node, quoted(node), strike)
        owners = _segments(ends[: place + 1], caplets.periods)
        earlier = time_value(caplets.forwards, strike, caplets.expiries, vols[owners])
        whole = caplets.value(flat)
        rest = whole - float(caplets.weights[owners < place] @ earlier[owners < place])
        vol = caplets.only(owners == place).flat_vol(rest, "normal")
        vols[place] = flat if abs(rest) <= _LEAST_SHARE * whole or vol is None else vol
        if place in needed and rest < -_LEAST_SHARE * whole:
            detail = (
                f"at this strike the {node.name} is quoted below the cap before it, so the caplets "
                "between them have no time value; check those quotes"
            )
            notices.append(Notice(code="cap_arbitrage", detail=detail))
        if place in needed and not _covers(node, strike):
            beyond = [f"a strike of {strike:.4%}"]
    if (periods.start[-1] + periods.end[-1]) / 2.0 > ends[-1]:
        beyond.append(f"{periods.end[-1]:.4g} years (quotes end at {ends[-1]:.4g})")
    if len(periods) > 2 and abs(length / period - 1.0) > _PERIOD_SLACK:
        beyond.append(f"periods of {length:.3g} years (quotes have {period:.3g})")
    if beyond:
        detail = f"the nearest cap quotes are held flat to {' and '.join(beyond)}"
        notices.append(Notice(code="caps_extrapolated", detail=detail))
    for node in (nodes[place] for place in np.unique(needed) if not nodes[place].weights.all()):
        detail = f"this rests on the {node.name}, which has a quote out of line with its neighbours"
        notices.append(Notice(code="slipped_quote", detail=detail))
    return vols[needed], notices


def _segments(ends: FloatArray, periods: Schedule) -> IntArray:
    """For each period, the first cap that holds its middle, or else the last."""
    return np.searchsorted(ends[:-1], (periods.start + periods.end) / 2.0)


def _flat_vol(node: CapNode, vols: FloatArray, strike: float) -> float:
    """An ATM quote may lie right beside a fixed strike's, where a spline would swing."""
    if len(vols) == 1:
        return float(vols[0])
    inside = min(max(strike, node.strikes[0]), node.strikes[-1])
    return float(PchipInterpolator(node.strikes, vols)(inside))


def _covers(node: CapNode, strike: float) -> bool:
    return bool(node.strikes[0] - _STRIKE_SLACK <= strike <= node.strikes[-1] + _STRIKE_SLACK)
