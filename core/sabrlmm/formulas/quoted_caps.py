"""Caplet vols at one strike, stripped from a market's flat cap vols by the usual bootstrap.

Each quoted cap, from the shortest up, adds a pillar to the curve of caplet vols. Its vol solves

    sum of w_i TV(F_i, K, T_i, curve_i) = the cap's time value at its quoted flat vol

over that cap's caplets, in the terms of `caplets`. So each quote comes back exactly, and moves no
cap of another quoted maturity. `_strip` says what happens where there is no root.

A term rate's vols are linear between pillars. An overnight rate's are steps, since they rise so
steeply in the first years that straight lines would zigzag; and so are a term rate's where no lines
fit. See docs/model.md, "Prices from the market".
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.errors import ComputationError, Notice
from sabrlmm.formulas.cap_quotes import CapNode
from sabrlmm.formulas.caplets import Caplets
from sabrlmm.formulas.footprint import Hedge
from sabrlmm.formulas.quoted_cube import levelling_off
from sabrlmm.market import Market, Schedule
from sabrlmm.options.vanilla import time_value

_STRIKE_SLACK, _PERIOD_SLACK = 1e-4, 0.1
# Caplets that add less than this share to a cap's value say nothing of their own vol.
_LEAST_SHARE = 1e-9
_HIGHEST_VOL = 0.3
# A cap may be this far below the one before it, for a notional of 1, by the rounding of its quote.
_ARBITRAGE = 1e-4


def caplet_vols(
    market: Market,
    nodes: Sequence[CapNode],
    periods: Schedule,
    strike: float,
    quoted: Callable[[CapNode], FloatArray],
) -> FloatArray:
    """A vol for each of `periods`. `quoted` gives a node's flat vols, with any bump."""
    # a) The quoted caps up to the last that is needed, and each one's flat vol at this strike.
    nodes, needed = _caps_for(nodes, periods.start, periods.end)
    nodes = nodes[: needed.max() + 1]
    strips = [Caplets.of(market, node.terms).struck_at(strike) for node in nodes]
    flats = [flat_vol(node, quoted(node), strike) for node in nodes]
    # b) Bootstrap: in straight lines for a term rate, and in steps otherwise or if those fail.
    for linear in (not market.compounded, False):
        curve, overpriced = _strip(strips, flats, linear=linear)
        if not (overpriced and linear):
            break
    # c) Refuse caplets that would need a negative time value.
    for position in np.unique(needed).tolist():
        if overpriced.get(position, 0) > _ARBITRAGE:
            raise ComputationError(
                f"at a strike of {strike:.4%}, the {nodes[position].name} is quoted below the cap "
                "before it, so no vol prices the caplets between them; mend or remove one of those "
                "quotes"
            )
    return curve(periods)


def cap_notices(nodes: Sequence[CapNode], caplets: Sequence[Hedge]) -> Iterator[Notice]:
    """Warnings for caplets that lie beyond the quotes, or that rest on a slipped one."""
    starts, lengths, strikes = np.array([(n.time, n.length, n.strike) for n in caplets]).T
    nodes, needed = _caps_for(nodes, starts, starts + lengths)
    lowest, highest = np.array([node.strikes[[0, -1]] for node in nodes])[needed].T
    outside = (strikes < lowest - _STRIKE_SLACK) | (strikes > highest + _STRIKE_SLACK)
    beyond = [f"a strike of {strike:.4%}" for strike in strikes[outside][-1:]]
    length, period, end = np.median(lengths), nodes[0].period, nodes[-1].terms.schedule.end[-1]
    if (starts + lengths / 2.0).max() > end:
        beyond.append(f"{(starts + lengths).max():.4g} years (quotes end at {end:.4g})")
    if len(caplets) > 2 and abs(length / period - 1.0) > _PERIOD_SLACK:
        beyond.append(f"periods of {length:.3g} years (quotes have {period:.3g})")
    if beyond:
        detail = f"the cap quotes are extrapolated to {' and '.join(beyond)}"
        yield Notice(code="caps_extrapolated", detail=detail)
    for position in np.unique(needed):
        node = nodes[position]
        if not node.weights.all():
            detail = f"this rests on the {node.name}, where a quote's neighbours stand in for it"
            yield Notice(code="slipped_quote", detail=detail)


def _caps_for(
    nodes: Sequence[CapNode], starts: FloatArray, ends: FloatArray
) -> tuple[list[CapNode], IntArray]:
    """The quoted caps whose period is nearest these caplets', and each caplet's index among them.

    That is the first cap that holds the caplet, or the last if none does.
    """
    length = float(np.median(ends - starts))
    period = min({node.period for node in nodes}, key=lambda each: abs(np.log(each / length)))
    own = [node for node in nodes if node.period == period]
    maturities = [node.terms.schedule.end[-1] for node in own]
    return own, np.searchsorted(maturities[:-1], (starts + ends) / 2.0)


def _strip(
    caps: Sequence[Caplets], flats: Sequence[float], *, linear: bool
) -> tuple[Callable[[Schedule], FloatArray], dict[int, float]]:
    """The bootstrapped curve, as a function from periods to vols, and the caps that it overprices.

    A pillar whose cap is too dear even at a vol of zero stays at zero, and the second result has
    the excess, by the cap's position. A pillar takes its cap's flat vol if its caplets add nothing
    to the value, or if `_HIGHEST_VOL` is not enough.
    """
    ends = np.array([cap.periods.end[-1] for cap in caps])
    pillars = np.array([_middles(cap.periods)[-1] for cap in caps])
    vols, overpriced = np.zeros(len(caps)), {}

    def curve(periods: Schedule) -> FloatArray:
        if linear:
            return np.asarray(np.interp(_middles(periods), pillars, vols))
        return vols[np.searchsorted(ends[:-1], _middles(periods))]

    def excess(vol: float, position: int, quoted_value: float) -> float:
        vols[position:], cap = vol, caps[position]
        values = time_value(cap.forwards, cap.strikes, cap.expiries, curve(cap.periods))
        return float(cap.weights @ values) - quoted_value

    for position, (cap, flat) in enumerate(zip(caps, flats, strict=True)):
        quoted_value = cap.value(flat)
        least = excess(0.0, position, quoted_value)
        if least > _LEAST_SHARE * quoted_value:
            overpriced[position] = least
        elif (
            least >= -_LEAST_SHARE * quoted_value
            or excess(_HIGHEST_VOL, position, quoted_value) < 0
        ):
            vols[position:] = flat
        else:
            vols[position:] = brentq(
                excess, 0.0, _HIGHEST_VOL, (position, quoted_value), xtol=1e-14
            )
    return curve, overpriced


def _middles(periods: Schedule) -> FloatArray:
    return (periods.start + periods.end) / 2.0


def flat_vol(node: CapNode, vols: FloatArray, strike: float) -> float:
    """A cap's flat vol at any strike, from its quoted `vols`. It levels off beyond them.

    The interpolation is monotone, since an ATM quote may lie right beside a fixed strike's, where a
    cubic spline would swing.
    """
    if len(vols) == 1:
        return float(vols[0])
    smile, inside = PchipInterpolator(node.strikes, vols), np.clip(strike, *node.strikes[[0, -1]])
    vol = smile(inside)
    return float(vol * levelling_off(node, smile(inside, 1) / vol, strike - inside))
