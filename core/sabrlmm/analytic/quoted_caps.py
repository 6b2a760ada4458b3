"""Caplet vols stripped from a market's flat cap vols, at one strike.

Each quoted cap adds a pillar, whose vol is chosen so that the cap is worth its quote. So each quote
comes back exactly, and moves no cap of another quoted maturity. A term rate's vols are linear
between pillars. An overnight rate's are steps, since they rise so steeply in the first years that
straight lines would zigzag; and so are a term rate's where no lines fit.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.analytic.cap_quotes import CapNode
from sabrlmm.analytic.caplets import Caplets
from sabrlmm.errors import Notice
from sabrlmm.market import Market, Schedule
from sabrlmm.options.vanilla import time_value

_STRIKE_SLACK, _PERIOD_SLACK = 1e-4, 0.1
# Caplets that add less than this share to a cap's value say nothing of their own vol.
_LEAST_SHARE = 1e-9
_HIGHEST_VOL = 0.3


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
    nodes, beyond, notices = nodes[: needed.max() + 1], [], []
    strips = [Caplets.of(market, node.terms).struck_at(strike) for node in nodes]
    flats = [flat_vol(node, quoted(node), strike) for node in nodes]
    for linear in (not market.compounded, False):
        curve, unmet = _strip(strips, flats, linear=linear)
        if not (unmet and linear):
            break
    for place in np.unique(needed).tolist():
        if place in unmet:
            detail = (
                f"at this strike the {nodes[place].name} is quoted below the cap before it, so the "
                "caplets between them have no time value; check those quotes"
            )
            notices.append(Notice(code="cap_arbitrage", detail=detail))
        if not _covers(nodes[place], strike):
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
    return curve(periods), notices


def _strip(
    caps: Sequence[Caplets], flats: Sequence[float], *, linear: bool
) -> tuple[Callable[[Schedule], FloatArray], list[int]]:
    """The vols of any periods, and the places of the caps that even a vol of zero overprices."""
    ends = np.array([cap.periods.end[-1] for cap in caps])
    pillars = np.array([_middles(cap.periods)[-1] for cap in caps])
    vols, unmet = np.zeros(len(caps)), []

    def curve(periods: Schedule) -> FloatArray:
        if linear:
            return np.asarray(np.interp(_middles(periods), pillars, vols))
        return vols[_segments(ends, periods)]

    def excess(vol: float, place: int, whole: float) -> float:
        vols[place:], cap = vol, caps[place]
        values = time_value(cap.forwards, cap.strikes, cap.expiries, curve(cap.periods))
        return float(cap.weights @ values) - whole

    for place, (cap, flat) in enumerate(zip(caps, flats, strict=True)):
        whole = cap.value(flat)
        least = excess(0.0, place, whole)
        if least > _LEAST_SHARE * whole:
            unmet.append(place)
        elif least >= -_LEAST_SHARE * whole or excess(_HIGHEST_VOL, place, whole) < 0:
            vols[place:] = flat
        else:
            vols[place:] = brentq(excess, 0.0, _HIGHEST_VOL, (place, whole), xtol=1e-14)
    return curve, unmet


def _middles(periods: Schedule) -> FloatArray:
    return (periods.start + periods.end) / 2.0


def _segments(ends: FloatArray, periods: Schedule) -> IntArray:
    """For each period, the first cap that holds its middle, or else the last."""
    return np.searchsorted(ends[:-1], _middles(periods))


def flat_vol(node: CapNode, vols: FloatArray, strike: float) -> float:
    """An ATM quote may lie right beside a fixed strike's, where a spline would swing."""
    if len(vols) == 1:
        return float(vols[0])
    inside = min(max(strike, node.strikes[0]), node.strikes[-1])
    return float(PchipInterpolator(node.strikes, vols)(inside))


def _covers(node: CapNode, strike: float) -> bool:
    return bool(node.strikes[0] - _STRIKE_SLACK <= strike <= node.strikes[-1] + _STRIKE_SLACK)
