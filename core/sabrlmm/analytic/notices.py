"""What a price should warn of. Simulated prices carry the same warnings."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

from sabrlmm.analytic.caplets import Caplets
from sabrlmm.errors import Notice
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.market.cube_range import CubeRange
from sabrlmm.model import Model
from sabrlmm.products.vanilla import ResolvedCap

NO_LOGNORMAL_VOL = Notice(
    code="no_lognormal_vol",
    detail="no unshifted lognormal vol gives this price: it needs a positive forward and strike, "
    "and a time value below both",
)

# A cap's last date is at most this many years past its label.
_ROLL = 0.05

_RANGES: WeakKeyDictionary[Market, CubeRange | None] = WeakKeyDictionary()


def one_of_each(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Many flows give the same kind of warning. The last one's stands for them."""
    return tuple({notice.code: notice for notice in notices}.values())


def option_notices(model: Model, swap: SwapSchedule, forward: float, strike: float) -> list[Notice]:
    """For an option on one rate."""
    notices = extrapolation(model, swap, strike - forward)
    if model.local_vol == "cev" and strike <= -model.shift:
        detail = (
            f"this model's rates stay above {0.0 - model.shift:g}, so an option struck at "
            f"{strike:g} has no time value; that needs a shift above {0.0 - strike:g}"
        )
        notices.append(Notice(code="strike_below_shift", detail=detail))
    return notices


def cap_notices(model: Model, caplets: Caplets, terms: ResolvedCap) -> list[Notice]:
    """Those of its first and last caplet. Within its own quotes a cap needs nothing of the cube."""
    notices, fits = {}, model.fit.caps if model.fit else ()
    for index in sorted({0, len(caplets.weights) - 1}) if len(caplets.weights) else ():
        swap = caplets.swap(index, float(caplets.expiries[index]))
        for notice in option_notices(model, swap, terms.forward, terms.strike):
            notices[notice.code] = notice
    if any(
        terms.schedule.end[-1] < fit.maturity + _ROLL
        and fit.strikes[0] <= terms.strike <= fit.strikes[-1]
        for fit in fits
    ):
        notices.pop("cube_extrapolated", None)
    return list(notices.values())


def extrapolation(model: Model, swap: SwapSchedule, offset: float = 0.0) -> list[Notice]:
    """A warning if a calibrated model is asked about a swap or a strike beyond its quotes."""
    if model.calibration is None:
        return []
    if model.market not in _RANGES:
        _RANGES[model.market] = CubeRange.of(model.market)
    quoted = _RANGES[model.market]
    tenor = float(swap.fixed.end[-1] - swap.fixed.start[0])
    if not quoted or not (phrases := quoted.beyond(swap.expiry, tenor, offset)):
        return []
    detail = f"the model extrapolates the swaption cube to {' and '.join(phrases)}"
    return [Notice(code="cube_extrapolated", detail=detail)]


def default_decay(model: Model) -> list[Notice]:
    """For a trade on a spread."""
    if not model.has_default_decay:
        return []
    detail = (
        "no CMS spread quote fixes the correlation that this price depends on, so it uses a decay "
        f"of {model.parameters.correlation_decay[0]:.3g}; add cms_spread_quotes to the market, or "
        "set calibration.correlation_decay"
    )
    return [Notice(code="default_correlation", detail=detail)]
