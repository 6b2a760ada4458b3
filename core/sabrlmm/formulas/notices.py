"""A price's warnings: each assumption that stands in for a quote which it would rest on.

Examples are an extrapolated cube, a default smile or correlation, and a quote that the model
misses. They follow from the trade's `footprint`, so they are the same by formula and in simulation,
and for any way of writing the trade.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from sabrlmm.errors import Notice
from sabrlmm.formulas.footprint import CAPLET, SPREAD, SWAPTION, Hedge, footprint
from sabrlmm.formulas.market_vols import MarketVols
from sabrlmm.formulas.misses import missed_quotes
from sabrlmm.formulas.quoted_caps import cap_notices
from sabrlmm.formulas.quoted_spreads import correlation_notices
from sabrlmm.market import Market
from sabrlmm.market.market import SHORTER_EURIBOR
from sabrlmm.model import Model
from sabrlmm.products.contract import Contract

# Hedges beyond the cube get a warning once they are this share of a trade's hedges, each weighted
# by the square root of its expiry.
_MATERIAL = 0.05
_TRADES_AT_ONCE = 64
_NO_SMILE = Notice(
    code="default_smile",
    detail="the market quotes no smile, and this price rests on strikes away from the money",
)
_ON_SIX_MONTHS = Notice(
    code="index_curve_assumed",
    detail=f"the one-year swap rate is against {SHORTER_EURIBOR}, for which the market has no "
    "index curve, so six-month Euribor's projects it",
)
_NO_CAPS = Notice(
    code="no_cap_quotes",
    detail="the market has no cap_quotes, so each caplet's vol follows the shortest swaptions'",
)


def trade_notices(
    model: Model | Market, trades: Mapping[int, Contract]
) -> dict[int, tuple[Notice, ...]]:
    """The warnings of each trade that has any. Both mappings are keyed by the trade's position."""
    market = model if isinstance(model, Market) else model.market
    positions, found = list(trades), {}
    for first in range(0, len(positions), _TRADES_AT_ONCE):
        hedges = {
            k: footprint(market, trades[k]) for k in positions[first : first + _TRADES_AT_ONCE]
        }
        hedges = {position: own for position, own in hedges.items() if own}
        misses = missed_quotes(model, hedges) if isinstance(model, Model) else {}
        for position, own in hedges.items():
            notices = [*_assumptions(model, own), *misses.get(position, ())]
            if notices:
                found[position] = tuple(dict.fromkeys(notices))
    return found


def _assumptions(model: Model | Market, hedges: Sequence[Hedge]) -> Iterator[Notice]:
    options = [hedge for hedge in hedges if hedge.kind != SPREAD]
    spreads = [hedge for hedge in hedges if hedge.kind == SPREAD]
    market = model if isinstance(model, Market) else model.market
    # a) A swap rate on an index that has no curve.
    tenors = {
        round(hedge.length, 1) for hedge in hedges if hedge.kind == SWAPTION and hedge.reads_fixing
    }
    if SHORTER_EURIBOR not in market.index_curves and any(map(market.is_on_shorter_index, tenors)):
        yield _ON_SIX_MONTHS
    # b) The model's own assumptions. A decay that was given or defaulted rests on no spread quote.
    if isinstance(model, Market):
        vols = MarketVols.of(model)
    else:
        yield from _below_the_floor(model, options)
        if model.calibration is None:  # its parameters are the caller's own
            return
        vols = MarketVols.of(model.market)
        if model.calibration.correlation_decay is not None:
            spreads = []
        elif spreads and model.has_default_decay:
            spreads = []
            yield _default_decay(model)
    # c) The quotes: caps, then swaptions, then spreads.
    caplets = [hedge for hedge in options if hedge.kind == CAPLET]
    if caplets and vols.caps:
        options = [hedge for hedge in options if hedge.kind != CAPLET]
        yield from cap_notices(vols.caps, caplets)
    elif caplets and vols.range and min(n.length for n in caplets) < 0.9 * vols.range.tenors[0]:
        yield _NO_CAPS
    yield from _beyond_the_cube(vols, options)
    pairs = ((round(12 * n.length) / 12, round(12 * n.shorter) / 12 or n.shorter) for n in spreads)
    yield from correlation_notices(vols.spreads, list(dict.fromkeys(pairs)))


def _beyond_the_cube(vols: MarketVols, hedges: Sequence[Hedge]) -> Iterator[Notice]:
    if vols.range is None:
        return
    beyond, share, phrases = 0.0, 0.0, list[str]()
    for hedge in hedges:
        offset = 0.0 if math.isnan(hedge.offset) else hedge.offset
        share += _MATERIAL * math.sqrt(hedge.time)
        if own := vols.range.beyond(hedge.time, hedge.length, offset):
            beyond, phrases = beyond + math.sqrt(hedge.time), own
    if beyond > share:
        detail = f"the swaption cube is extrapolated to {' and '.join(phrases)}"
        yield Notice(code="cube_extrapolated", detail=detail)
    if not vols.cube.has_smile and not all(abs(hedge.offset) < 1e-9 for hedge in hedges):
        yield _NO_SMILE
    for suspect in vols.suspect_nodes:
        if any(suspect.reaches(hedge.time, hedge.length) for hedge in hedges):
            yield suspect.notice


def _below_the_floor(model: Model, hedges: Sequence[Hedge]) -> Iterator[Notice]:
    lowest = min((hedge.strike for hedge in hedges if hedge.strike <= -model.shift), default=None)
    if model.local_vol == "cev" and lowest is not None:
        detail = (
            f"this model's rates stay above {0.0 - model.shift:g}, so an option struck at "
            f"{lowest + 0.0:g} has no time value; that needs a shift above {0.0 - lowest:g}"
        )
        yield Notice(code="strike_below_shift", detail=detail)


def _default_decay(model: Model) -> Notice:
    detail = (
        "no CMS spread quote fixes the correlation that this price depends on, so it uses a decay "
        f"of {model.parameters.correlation_decay[0]:.3g}; add cms_spread_quotes to the market, or "
        "set calibration.correlation_decay"
    )
    return Notice(code="default_correlation", detail=detail)
