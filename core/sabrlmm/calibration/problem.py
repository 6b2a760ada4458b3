"""From a request to the problem that the methods solve, and the point they start from."""

from dataclasses import replace

import numpy as np

from sabrlmm.calibration.methods import DEFAULT_DECAY, Methods
from sabrlmm.calibration.targets import Quotes
from sabrlmm.errors import Notice, inside
from sabrlmm.market import Market
from sabrlmm.market.cube import build_cube, choose_shift
from sabrlmm.market.cube_conversion import DEFAULT_BETA, DEFAULT_NU, convert_cube
from sabrlmm.model import Calibration, Grid, Model, Parameters
from sabrlmm.model.model import LocalVol, check_shift, curve_notices


def set_up(
    market: Market,
    grid: Grid,
    *,
    local_vol: LocalVol,
    shift: float | None,
    settings: Calibration,
    warm_start: Model | None = None,
) -> Methods:
    """Checks the request. The result's model holds the starting point and the warnings so far."""
    with inside("market"):
        cube = build_cube(market)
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
        quotes = Quotes(
            market=market, grid=grid, cube=cube, converted=convert_cube(cube, shift, local_vol)
        )
        spreads, dropped = quotes.spreads()
    atm_vols = [node.atm_vol for node in quotes.nodes() or cube.nodes if not node.wild]
    notices = curve_notices(market, grid), cube.warnings, quotes.converted.warnings, dropped
    with inside("calibration"):
        parameters = _start(quotes, settings, warm_start, fit_decay=bool(spreads))
    model = Model(
        market=market,
        grid=grid,
        parameters=parameters,
        local_vol=local_vol,
        shift=shift,
        calibration=settings,
        warnings=(*(notice for group in notices for notice in group), *_coverage(quotes)),
    )
    scale = min(atm_vols), float(np.median(atm_vols)), max(atm_vols)
    return Methods(model=model, settings=settings, quotes=quotes, spreads=spreads, vol_scale=scale)


def _start(
    quotes: Quotes, settings: Calibration, warm_start: Model | None, *, fit_decay: bool
) -> Parameters:
    """Whatever no stage fits keeps the value that it is given here."""
    grid = quotes.grid
    decay = settings.correlation_decay
    start = Parameters.expand(
        grid.size,
        vol=[
            quotes.converted.atm_vol(*rate) for rate in zip(grid.times, grid.periods, strict=False)
        ],
        skew=DEFAULT_BETA,
        vol_of_vol=DEFAULT_NU,
        correlation_decay=DEFAULT_DECAY if decay is None else decay,
        vol_mean_reversion=settings.vol_mean_reversion or 0.0,
    )
    if warm_start is None:
        return start
    old = warm_start.parameters
    rates = np.searchsorted(warm_start.grid.times[1:-1], grid.times[:-1] + grid.periods / 2.0)
    cells = np.ix_(rates, rates)
    moved = Parameters.expand(
        grid.size,
        vol=old.vol[cells],
        skew=old.skew[cells],
        vol_of_vol=old.vol_of_vol[cells],
        correlation_decay=old.correlation_decay[rates],
        vol_mean_reversion=old.vol_mean_reversion,
    )
    start = replace(start, vol=moved.vol)
    if fit_decay and decay is None:
        start = replace(start, correlation_decay=moved.correlation_decay)
    if quotes.has_smile:
        start = replace(start, skew=moved.skew, vol_of_vol=moved.vol_of_vol)
        if settings.vol_mean_reversion is None:
            start = replace(start, vol_mean_reversion=moved.vol_mean_reversion)
    return start


def _coverage(quotes: Quotes) -> list[Notice]:
    nodes, maturity = quotes.nodes(), quotes.grid.maturity
    reach = max((node.expiry + node.tenor for node in nodes), default=0.0)
    if reach > quotes.grid.times[-2] + 0.1:
        return []
    detail = (
        f"quotes within the grid reach {reach:.4g} years, so the parameters of rates from there "
        f"to {maturity:.4g} are extrapolated"
    )
    return [Notice(code="parameters_extrapolated", detail=detail)]
