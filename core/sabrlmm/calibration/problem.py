"""Sets up a calibration: from a market and settings to the `Methods` that fit them.

`set_up` checks the quotes, chooses the knots and the shift, converts the cube to the model's form
of SABR, and makes the spread targets. The fit starts from parameters that are constant in time, or
from those of an earlier model.
"""

from dataclasses import replace

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.calibration.dates import choose_knots
from sabrlmm.calibration.methods import DEFAULT_DECAY, Methods
from sabrlmm.calibration.quotes import Quotes
from sabrlmm.calibration.spreads import spread_targets
from sabrlmm.errors import Notice, inside
from sabrlmm.formulas.cap_quotes import build_caps
from sabrlmm.market import Market
from sabrlmm.market.cube import build_cube, choose_shift
from sabrlmm.market.cube_conversion import DEFAULT_BETA, DEFAULT_NU, convert_cube
from sabrlmm.market.plausible import future_notices
from sabrlmm.model import Calibration, Grid, Model, Parameters
from sabrlmm.model.dynamics import Dynamics, Knots
from sabrlmm.model.model import LocalVol, check_shift, curve_notices
from sabrlmm.model.parameters import dynamics_of

# With no ceiling, a few paths on which rates explode, or linger by their floor, make most of the
# noise in a Greek. This one moves the quoted vols by a few per cent, which the polish makes up.
DEFAULT_CEILING = 6.0


def set_up(
    market: Market,
    grid: Grid,
    *,
    local_vol: LocalVol,
    shift: float | None,
    settings: Calibration,
    warm_start: Model | None = None,
    knots: Knots | None = None,
) -> Methods:
    """Checks the request. The result's model holds the warnings so far.

    `knots` are those of a model that is fitted already. Without them, they follow the quotes.
    """
    with inside("market"):
        cube, caps = build_cube(market), build_caps(market)
    if knots is None:
        expiries = [node.expiry for node in cube.nodes if not node.wild]
        expiries += [cap.expiry for cap in caps.nodes]
        expiries += [market.time(quote.expiry) for quote in market.cms_spread_quotes]
        knots = choose_knots(grid, expiries)
    forwards = [*grid.forwards(market), *(node.forward for node in cube.nodes if not node.wild)]
    if shift is None:
        shift = choose_shift(cube, min(forwards))
        # An intraday refit keeps its shift while that still leaves room, so that betas compare.
        if warm_start is not None and warm_start.shift + min(forwards) > 0.5 * (
            shift + min(forwards)
        ):
            shift = warm_start.shift
    check_shift(shift, min(forwards))
    with inside("market"):
        converted = convert_cube(cube, shift, local_vol)
        quotes = Quotes(
            market=market, knots=knots, cube=cube, converted=converted, cap_surface=caps
        )
        spreads = spread_targets(quotes)
    atm_vols = [node.atm_vol for node in quotes.nodes or cube.nodes if not node.wild]
    with inside("calibration"):
        parameters = _flat(quotes, settings)
    start = _resampled(dynamics_of(parameters, grid), knots)
    if warm_start is not None:
        warm = _resampled(warm_start.dynamics, knots)
        fitted = _fitted_names(quotes, settings, has_spreads=bool(spreads.nodes))
        start = replace(start, **{name: getattr(warm, name) for name in fitted})
    notices = [*curve_notices(market, grid.maturity), *cube.warnings, *converted.warnings]
    notices += [*future_notices(market), *caps.warnings, *spreads.warnings, *_coverage(quotes)]
    model = Model(
        market=market,
        grid=grid,
        parameters=parameters,
        local_vol=local_vol,
        shift=shift,
        calibration=settings,
        warnings=tuple(notices),
    )
    return Methods(
        model=model,
        start=start,
        settings=settings,
        quotes=quotes,
        spreads=spreads,
        vol_scale=(min(atm_vols), float(np.median(atm_vols)), max(atm_vols)),
    )


def _flat(quotes: Quotes, settings: Calibration) -> Parameters:
    """Parameters that are constant in time. Any that no stage fits keeps its value from here."""
    grid, decay = quotes.grid, settings.correlation_decay
    # The mapping knows nothing of a ceiling, and the paper's methods keep the paper's dynamics.
    tamed = settings.polish and settings.method == "global"
    return Parameters.expand(
        grid.size,
        vol=[
            quotes.converted.atm_vol(*rate) for rate in zip(grid.times, grid.periods, strict=False)
        ],
        skew=DEFAULT_BETA,
        vol_of_vol=DEFAULT_NU,
        correlation_decay=DEFAULT_DECAY if decay is None else decay,
        vol_mean_reversion=settings.vol_mean_reversion or 0.0,
        vol_ceiling=settings.vol_ceiling or (DEFAULT_CEILING if tamed else None),
    )


def _fitted_names(quotes: Quotes, settings: Calibration, *, has_spreads: bool) -> list[str]:
    """The parameters that the quotes decide, which are those worth taking from a warm start."""
    fitted = {
        "vol": True,
        "skew": quotes.has_smile,
        "vol_of_vol": quotes.has_smile,
        "vol_mean_reversion": quotes.has_smile and settings.vol_mean_reversion is None,
        "correlation_decay": has_spreads and settings.correlation_decay is None,
    }
    return [name for name, decided in fitted.items() if decided]


def _resampled(dynamics: Dynamics, knots: Knots) -> Dynamics:
    """On other knots, each interval and each rate takes the values found at its middle."""

    def indices(old: FloatArray, new: FloatArray) -> IntArray:
        return np.searchsorted(old[1:-1], (new[:-1] + new[1:]) / 2.0)

    old = dynamics.knots
    cells = np.ix_(indices(old.times, knots.times), indices(old.grid.times, knots.grid.times))
    return Dynamics(
        knots=knots,
        vol=dynamics.vol[cells],
        skew=dynamics.skew[cells],
        vol_of_vol=dynamics.vol_of_vol[cells],
        correlation_decay=dynamics.correlation_decay[cells],
        vol_mean_reversion=dynamics.vol_mean_reversion,
        vol_ceiling=dynamics.vol_ceiling,
    )


def _coverage(quotes: Quotes) -> list[Notice]:
    """Warnings for rates that no quote reaches, and for caps that end beyond the grid."""
    maturity, notices = quotes.grid.maturity, []
    reach = max((node.expiry + node.tenor for node in quotes.nodes), default=0.0)
    if reach <= quotes.grid.times[-2] + 0.1:
        detail = (
            f"quotes within the grid reach {reach:.4g} years, so the parameters of rates from "
            f"there to {maturity:.4g} are extrapolated"
        )
        notices.append(Notice(code="parameters_extrapolated", detail=detail))
    if beyond := [cap.name for cap in quotes.cap_surface.nodes if cap not in quotes.caps]:
        detail = f"these end beyond the grid: {', '.join(beyond)}"
        notices.append(Notice(code="quote_dropped", detail=detail))
    return notices
