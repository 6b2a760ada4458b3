"""Run every kernel once before it is needed, so that no request waits for numba.

The first start compiles them and caches the code on disk; later ones only load it. They come in
parts that need little of each other, so that several processes can share the compiling.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, get_args

from sabrlmm import analytic, sabr
from sabrlmm.calibration import calibrate, rehearse
from sabrlmm.engine import Plan, Request, cache_folder, locked
from sabrlmm.market import market_from_dict
from sabrlmm.model import Calibration, Grid, LocalVol, Model, build_model
from sabrlmm.options import implied_vol
from sabrlmm.risk import rehearse_adjoint
from sabrlmm.simulation import simulate
from sabrlmm_service.schemas.jobs import JobRequest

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
    {
        "type": "structured_swap",
        "start": 1,
        "maturity": 2,
        "side": "payer",
        "coupon": {"type": "range_accrual", "rate": 0.05, "tenor": 1, "upper": 0.05},
    },
    {
        "type": "structured_swap",
        "start": 0,
        "maturity": 3,
        "side": "payer",
        "coupon": {"type": "inverse_floating", "strike": 0.08},
        "call": {"party": "payer", "first_call": 1},
    },
]
_JOB = {"model_id": "", "trades": _TRADES, "simulation": {"paths": 128}}


FORMULAS = "the kernels for formulas and calibration"
_PATHS, _GREEKS = "the kernels for simulation", "the kernels for Greeks"


@cache
def warm_up(role: str) -> None:
    """`role` is "api" or "worker". A forked child finds it done."""
    for name in _PARTS if role == "worker" else [FORMULAS]:
        with locked(_PARTS[name].__name__):
            _run(name)
    request = _request()
    if role == "api":
        Plan(request, None)
        _price_smiles()
    else:
        simulate(_given_model(), request.trades, request.simulation, greeks=["delta"])


def _request() -> Request:
    return JobRequest.model_validate(_JOB).request(_given_model(), lambda *_: _given_model())


def compile_some() -> None:
    """Compile each part that no other process has done or is doing."""
    for name in uncompiled():
        with locked(_PARTS[name].__name__, wait=False) as is_ours:
            if is_ours and name in uncompiled():
                _run(name)


def uncompiled() -> list[str]:
    """The parts that are not in the cache yet. With no cache, no other process could help."""
    folder = cache_folder()
    return [n for n, part in _PARTS.items() if folder and not (folder / part.__name__).exists()]


@cache
def _run(name: str) -> None:
    _PARTS[name]()
    if folder := cache_folder():
        with suppress(OSError):
            (folder / _PARTS[name].__name__).touch()


def _formulas() -> None:
    trades = _request().trades
    market, settings = market_from_dict(_MARKET), Calibration(polish=False)
    for local_vol in get_args(LocalVol):
        model = calibrate(market, Grid.regular(4.0), local_vol=local_vol, calibration=settings)
        analytic.price(model, trades)
    analytic.price(model, trades[2:3], greeks=["delta", "vega"])
    analytic.price(market, trades)


def _paths() -> None:
    simulate(_given_model(), _request().trades[-2:], _request().simulation)
    rehearse(_given_model())


def _greeks() -> None:
    rehearse_adjoint(_given_model())


_PARTS: dict[str, Callable[[], None]] = {FORMULAS: _formulas, _PATHS: _paths, _GREEKS: _greeks}


@cache
def _given_model() -> Model:
    market, terms = market_from_dict(_MARKET), {"skew": 0.5, "correlation_decay": 0.05}
    return build_model(market, Grid.regular(4.0), vol=0.01, vol_of_vol=0.3, **terms)  # type: ignore[arg-type]


def _price_smiles() -> None:
    quoted = sabr.QuotedSmile(forward=0.04, expiry=1.0, vol_type="lognormal", **_QUOTES)
    hagan = sabr.HaganSabr(forward=0.04, expiry=1.0, alpha=0.05, beta=0.5, rho=0.0, nu=0.3)
    exact = sabr.UncorrelatedSabr(forward=0.04, expiry=1.0, level=0.01, beta=0.5, nu=0.3)
    for smile in (hagan, exact):
        sabr.tabulate_smile(smile, [0.03, 0.05])
    sabr.convert_smiles([quoted, hagan])
    sabr.fit_hagan([quoted], beta=0.5)
    implied_vol(forward=0.04, strike=0.05, expiry=1.0, price=0.001, side="call", vol_type="normal")
