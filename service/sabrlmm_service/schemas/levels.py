"""The reply of GET /v1/markets/{id}/levels: a market's curves as zero and forward rates, and its
quotes as normal vols, whatever form they came in."""

import datetime
from typing import Any, Self

import numpy as np

from sabrlmm.formulas import CapNode, build_caps
from sabrlmm.market import CubeNode, Curve, Market, build_cube
from sabrlmm.risk import curves_of
from sabrlmm_service.schemas.base import Notice, Reply


class CurveLevels(Reply):
    name: str
    """Either "discount", "forward", or the name of one of the market's `index_curves`."""
    times: list[float]
    """Its pillars, in years."""
    zero_rates: list[float]
    """To each pillar, continuously compounded on ACT/365F."""
    forward_rates: list[float]
    """From the pillar before to each one, on the same basis."""


class QuoteLevels(Reply):
    """One swaption node, or the caps of one maturity."""

    expiry: float
    """In years. For caps, the maturity."""
    tenor: float
    """In years. For caps, the period."""
    forward: float
    """The par rate of the swap on the same dates."""
    atm_vol: float
    """The normal vol at the forward."""
    strike_offsets: list[float]
    """Each strike less the forward."""
    normal_vols: list[float]
    """One for each strike."""


class MarketLevels(Reply):
    id: str
    """The market's whole id."""
    as_of: datetime.date | None
    """The market's date."""
    currency: str | None
    """The market's currency."""
    description: str | None
    """The market's description."""
    curves: list[CurveLevels]
    """The discount curve first."""
    swaptions: list[QuoteLevels]
    """By expiry, and then by tenor."""
    caps: list[QuoteLevels]
    """By period, and then by maturity."""
    warnings: list[Notice]
    """Of quotes that are dropped or out of line."""

    @classmethod
    def of(cls, market_id: str, market: Market) -> Self:
        cube, caps = build_cube(market), build_caps(market)
        return cls.model_validate(
            {name: getattr(market, name) for name in ("as_of", "currency", "description")}
            | {
                "id": market_id,
                "curves": [_curve(*each) for each in curves_of(market).items()],
                "swaptions": [_quotes(node, node.tenor) for node in cube.nodes],
                "caps": [_quotes(node, node.period) for node in caps.nodes],
                "warnings": cube.warnings + caps.warnings,
            }
        )


def _curve(name: str, curve: Curve) -> dict[str, Any]:
    logs = -np.log(curve.discount_factors)
    return {
        "name": name,
        "times": curve.times[1:].tolist(),
        "zero_rates": (logs[1:] / curve.times[1:]).tolist(),
        "forward_rates": (np.diff(logs) / np.diff(curve.times)).tolist(),
    }


def _quotes(node: CubeNode | CapNode, tenor: float) -> dict[str, Any]:
    where = {
        "expiry": node.expiry,
        "tenor": tenor,
        "forward": node.forward,
        "atm_vol": node.atm_vol,
    }
    return where | {
        "strike_offsets": node.offsets.tolist(),
        "normal_vols": node.normal_vols.tolist(),
    }
