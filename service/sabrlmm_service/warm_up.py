"""Run every kernel once before serving, so that no request waits for numba.

The first start compiles them and caches the code on disk; later ones only load it.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, get_args

from sabrlmm import analytic, sabr
from sabrlmm._kernel_cache import cache_folder
from sabrlmm.calibration import calibrate
from sabrlmm.calibration.run import rehearse
from sabrlmm.market import market_from_dict
from sabrlmm.model import Calibration, Grid, Model
from sabrlmm.model.model import LocalVol
from sabrlmm.options import implied_vol
from sabrlmm.risk import analytic_risk, simulate_risk
from sabrlmm.simulation.chunked import run_here
from sabrlmm_service.jobs.runs import run_for
from sabrlmm_service.schemas.jobs import JobRequest
from sabrlmm_service.schemas.trades import to_trades

_QUOTES: dict[str, Any] = {"strike_offsets": [-0.01, 0.0, 0.01], "vols": [0.28, 0.25, 0.24]}
_MARKET = {
    "discount_curve": {"times": [4.0], "discount_factors": [0.85]},
    "swaption_quotes": [
        {"expiry": expiry, "tenor": 4 - expiry, "vol_type": "lognormal", **_QUOTES}
        for expiry in (1, 2, 3)
    ],
    "cms_spread_quotes": [{"expiry": 1, "long_tenor": 3, "short_tenor": 1, "correlation": 0.9}],
    "cap_quotes": [{"maturity": 3, "vol_type": "lognormal", "vol": 0.25}],
}
_TRADES = [
    {"type": "zero_bond", "maturity": 2},
    {"type": "swap", "start": 1, "maturity": 3, "side": "payer", "strike": 0.04},
    {"type": "swaption", "expiry": 1, "tenor": 2, "side": "payer", "strike": 0.04},
    {
        "type": "cap_floor",
        "start": 1,
        "maturity": 3,
        "side": "cap",
        "strike": 0.04,
        "rate": "compounded",
    },
    {"type": "cms_option", "expiry": 1, "tenor": 2, "side": "call", "strike": 0.04},
    {
        "type": "cms_spread_option",
        "expiry": 1,
        "long_tenor": 3,
        "short_tenor": 1,
        "side": "call",
        "strike": 0,
    },
    {
        "type": "bermudan_swaption",
        "first_exercise": 1,
        "maturity": 3,
        "side": "payer",
        "strike": 0.04,
    },
]
_JOB = {"model_id": "", "trades": _TRADES, "simulation": {"paths": 128}}


@cache
def warm_up(role: str) -> None:
    """`role` is "api" or "worker". A forked child finds it done."""
    with _one_process_at_a_time():
        _run_kernels(role)


@contextmanager
def _one_process_at_a_time() -> Iterator[None]:
    """Processes that share a cache would each compile everything, and numba does not lock it."""
    with ExitStack() as stack:
        if sys.platform != "win32" and (folder := cache_folder()):
            import fcntl

            with suppress(OSError):  # a folder that cannot be locked
                shared = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, shared)
                fcntl.flock(shared, fcntl.LOCK_EX)
        yield


def _run_kernels(role: str) -> None:
    request = JobRequest.model_validate(_JOB)
    trades = to_trades(request.trades)
    for local_vol in get_args(LocalVol):
        model = _model(local_vol)
        if role == "api":
            analytic.price(model, trades)
        run = run_for(model, request)
    if role == "api":
        analytic_risk(model, trades[2:3], ["delta", "vega"])
        analytic.price(model.market, trades)
        _price_smiles()
    else:
        run_here(run, None)
        simulate_risk(model, trades[2:3], run.simulation, greeks=["delta", "vega"])
        rehearse(model)


@cache
def _model(local_vol: LocalVol) -> Model:
    market, settings = market_from_dict(_MARKET), Calibration(polish=False)
    return calibrate(market, Grid.regular(4.0), local_vol=local_vol, calibration=settings)


def _price_smiles() -> None:
    quoted = sabr.QuotedSmile(forward=0.04, expiry=1.0, vol_type="lognormal", **_QUOTES)
    hagan = sabr.HaganSabr(forward=0.04, expiry=1.0, alpha=0.05, beta=0.5, rho=0.0, nu=0.3)
    exact = sabr.UncorrelatedSabr(forward=0.04, expiry=1.0, level=0.01, beta=0.5, nu=0.3)
    for smile in (hagan, exact):
        sabr.tabulate_smile(smile, [0.03, 0.05])
    sabr.convert_smiles([quoted, hagan])
    sabr.fit_hagan([quoted], beta=0.5)
    implied_vol(forward=0.04, strike=0.05, expiry=1.0, price=0.001, side="call", vol_type="normal")
