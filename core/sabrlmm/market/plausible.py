"""Checks on a new market's curves, for quotes that build a curve but cannot be what was meant.

A future's convexity adjustment is refused if it is larger than any vol could explain. Futures with
none get a warning. `slipped_time` finds a mistyped point from the zigzag that it leaves in the
forward rates.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sabrlmm.errors import InputError, Notice
from sabrlmm.market.curve import Curve
from sabrlmm.market.market import Market
from sabrlmm.market.par_curve import ParCurve

# A future's convexity is about vol^2 x start x end / 2. No market's normal vol is above this, and
# some desks fold a basis of up to this into the adjustment.
_HIGHEST_VOL, _LARGEST_BASIS = 0.025, 0.001
# The least jump between neighbouring forward rates that suggests a slip: across a point inside the
# curve, and into the last period.
_SWING, _LAST_STEP = 0.02, 0.04


def _curves(body: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Mapping[str, Any]]]:
    for name in ("discount_curve", "forward_curve"):
        yield (name,), body.get(name) or {}
    for name, curve in (body.get("index_curves") or {}).items():
        yield ("index_curves", name), curve


def require_plausible(market: Market, body: Mapping[str, Any]) -> None:
    """`body` is what the market was built from, and has its quotes in the caller's order."""
    for field, curve in _curves(body):
        for place, quote in enumerate(curve.get("quotes") or ()):
            if adjustment := quote.get("convexity_adjustment"):
                most = _LARGEST_BASIS + (_HIGHEST_VOL * market.time(quote["maturity"])) ** 2 / 2
                if abs(adjustment) > most:
                    where: list[str | int] = [*field, "quotes", place, "convexity_adjustment"]
                    raise InputError(
                        f"{adjustment:g} is {1e4 * adjustment:g} bp, and this future's cannot be "
                        f"over {1e4 * most:.0f} bp; give a decimal, such as 0.00001 for 0.1 bp",
                        *where,
                    )


def future_notices(market: Market) -> tuple[Notice, ...]:
    curves = market.discount_curve, market.projection_curve, *market.index_curves.values()
    quotes = {q for curve in curves if isinstance(curve, ParCurve) for q in curve.quotes}
    if not (count := sum(q.type == "future" and not q.convexity_adjustment for q in quotes)):
        return ()
    detail = (
        f"{count} of the futures have no convexity_adjustment, so their rates are taken as "
        "forwards. At a vol of 100 bp that is 0.6 bp too high at one year, and 5 at three"
    )
    return (Notice(code="no_convexity", detail=detail),)


def slipped_time(curve: Curve) -> tuple[float, str] | None:
    """A point that is likely to be a typing slip, and why.

    A wrong point throws the forward rate before it one way, and the one after it the other. At an
    end of the curve there is only one of those, which must then be further out.
    """
    times = np.union1d(curve.times, 0.0)
    forwards = -np.diff(np.log(curve.discount(times))) / np.diff(times)
    if len(forwards) < 3:
        return None
    around = np.concatenate(([forwards[2]], forwards, [forwards[-3]]))
    before, first, second, after = (around[k : k + len(forwards) - 1] for k in range(4))
    high, low = np.maximum(before, after), np.minimum(before, after)
    beyond = np.minimum(np.maximum(first, second) - high, low - np.minimum(first, second))
    swings = np.abs(first - second) * (beyond > _SWING / 4)
    place = int(swings.argmax())
    if swings[place] < _SWING:
        place = len(forwards) - 1
        if abs(forwards[-1] - forwards[-2]) < _LAST_STEP or times[-1] - times[-2] < 0.5:
            return None
    listed = ", ".join(f"{x:.1%}" for x in forwards[max(place - 1, 0) : place + 3])
    return float(times[place + 1]), f"forward rates of {listed} around it look like a typing slip"
