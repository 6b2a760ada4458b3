"""A Market as the JSON body of POST /v1/markets, which `market_from_dict` reads back."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from sabrlmm.errors import InputError
from sabrlmm.market.curve import Curve
from sabrlmm.market.from_dict import market_from_dict
from sabrlmm.market.market import Market
from sabrlmm.market.par_curve import ParCurve


def market_to_dict(market: Market) -> dict[str, Any]:
    """Curves keep their par quotes, unless the market would not build the same curves from them,
    as when one was made on another day or another discount curve."""
    body: dict[str, Any] = _plain(market, as_quotes=True)
    curves = _curves(market)
    if not any(isinstance(curve, ParCurve) for curve in curves):
        return body
    try:
        pairs = zip(curves, _curves(market_from_dict(body)), strict=True)
        if all(np.allclose(b.discount(a.times), a.discount_factors, 1e-10, 0) for a, b in pairs):
            return body
    except InputError:
        pass
    return dict(_plain(market, as_quotes=False))


def _curves(market: Market) -> list[Curve]:
    return [market.discount_curve, market.projection_curve, *market.index_curves.values()]


def _plain(value: Any, as_quotes: bool) -> Any:
    if isinstance(value, ParCurve) and as_quotes:
        value = {name: getattr(value, name) for name in ("quotes", "conventions", "fixed_period")}
    elif isinstance(value, Curve):
        value = {"times": value.times[1:], "discount_factors": value.discount_factors[1:]}
    elif dataclasses.is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    if isinstance(value, Mapping):
        return {name: _plain(each, as_quotes) for name, each in value.items() if each is not None}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(each, as_quotes) for each in value]
    return value.isoformat() if isinstance(value, datetime.date) else value
