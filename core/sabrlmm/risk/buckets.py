"""From derivatives by the model's parameters and curves to Greeks by market quote."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, get_args
from weakref import WeakKeyDictionary

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.response import FitResponse
from sabrlmm.errors import InputError, Notice
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.risk.results import (
    CurveName,
    CurveRisk,
    GreekName,
    Greeks,
    NodeRisk,
    Sensitivity,
    SpreadRisk,
)

BASIS_POINT = 1e-4
_CORRELATION_MOVE = 0.01
# Curves are differenced over this: far above a bootstrap's rounding, and with no gamma to speak of.
CURVE_STEP = 1e-6
# Each pillar costs a pass over the cube.
MOST_PILLARS = 400

_NO_SPREAD_QUOTES = Notice(
    code="no_spread_quotes",
    detail="the model was fitted to no CMS spread quote, so `correlation` has no bucket; add "
    "cms_spread_quotes to the market, and leave correlation_decay to the fit",
)
_UNSTEADY_FIT = Notice(
    code="unsteady_fit",
    detail="the model's simulated vols are far from its formulas', so a refit may jump, and "
    "neither Greeks nor scenarios can be trusted; drop the quotes that the fit cannot reach",
)


def pillars(market: Market) -> list[tuple[CurveName, float]]:
    curves: dict[CurveName, Any] = {
        "discount": market.discount_curve,
        "forward": market.forward_curve,
    }
    return [(name, t) for name, curve in curves.items() if curve for t in curve.pillars.tolist()]


def shifted(market: Market, shifts: FloatArray) -> Market:
    """With a shift for each of `pillars`."""
    return market.bumped(*np.split(shifts, [len(market.discount_curve.pillars)]))


def require_quotes(model: Model, *field: str | int) -> None:
    if model.calibration is None:
        raise InputError(
            "a model from `parameters` was fitted to no quote, so none can be moved; calibrate one",
            *field,
        )


class ModelRisk:
    """What every trade on one model shares. It is worked out when first needed, and kept."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @staticmethod
    def of(model: Model) -> "ModelRisk":
        if model not in _KEPT:
            _KEPT[model] = ModelRisk(replace(model))  # a copy, or the key would never be let go
        return _KEPT[model]

    @cached_property
    def response(self) -> FitResponse:
        return FitResponse(self._model)

    @cached_property
    def bumped(self) -> list[Model]:
        """For each pillar, the model with that pillar up by CURVE_STEP and its parameters held."""
        market = self._model.market
        steps = CURVE_STEP * np.eye(len(pillars(market)))
        return [replace(self._model, market=shifted(market, step)) for step in steps]

    @cached_property
    def drifts(self) -> FloatArray:
        """`[pillar, quote]`: the derivative of the model's vols, which a refit would undo."""
        return np.array([self.response.drift(each.market) for each in self.bumped]) / CURVE_STEP


_KEPT: WeakKeyDictionary[Model, ModelRisk] = WeakKeyDictionary()


class Buckets:
    """The rows of the Greeks asked for, one kind after another."""

    def __init__(self, model: Model, names: Sequence[GreekName]) -> None:
        for place, name in enumerate(names):
            if name not in get_args(GreekName):
                raise InputError(f"use any of {', '.join(get_args(GreekName))}", "greeks", place)
            if name not in ("delta", "gamma"):
                require_quotes(model, "greeks", place)
            elif name == "delta" and len(pillars(model.market)) > MOST_PILLARS:
                detail = f"deltas are for {MOST_PILLARS} pillars at most; give curves with fewer"
                raise InputError(detail, "greeks", place)
        self.names = [name for name in get_args(GreekName) if name in names and name != "gamma"]
        self._model, self.shared = model, ModelRisk.of(model)

    @property
    def bumped(self) -> list[Model]:
        """The models whose prices `values` needs differenced: none unless delta is asked for."""
        return self.shared.bumped if "delta" in self.names else []

    @property
    def warnings(self) -> tuple[Notice, ...]:
        unquoted = "correlation" in self.names and not self.shared.response.moves.spreads
        strained = self._model.corrections is not None and self.shared.response.is_strained
        return (_NO_SPREAD_QUOTES,) * unquoted + (_UNSTEADY_FIT,) * strained

    def values(self, by_entry: FloatArray, by_pillar: FloatArray) -> FloatArray:
        """`[bucket, column]`, from derivatives `[entry, column]` and `[pillar, column]`."""
        if self._model.calibration is None:
            return BASIS_POINT * by_pillar
        response = self.shared.response
        by_quote, moves = response.pull_back(by_entry), response.moves
        rows: dict[GreekName, Callable[[], FloatArray]] = {
            "delta": lambda: BASIS_POINT * (by_pillar - self.shared.drifts @ by_quote),
            "vega": lambda: BASIS_POINT * moves.level.T @ by_quote,
            "skew": lambda: BASIS_POINT * moves.shape(1).T @ by_quote,
            "smile": lambda: BASIS_POINT * moves.shape(2).T @ by_quote,
            "correlation": lambda: _CORRELATION_MOVE * moves.correlation.T @ by_quote,
        }
        return np.concatenate([rows[name]() for name in self.names])

    def report(self, samples: FloatArray, gamma: FloatArray | None = None) -> Greeks:
        """`samples[bucket]` are independent estimates, or else a single exact value."""
        rows, found, totals = iter(samples), {}, {}
        for name in self.names:
            labels = list(self._labels(name))
            own = np.array([next(rows) for _ in labels]).reshape(-1, samples.shape[1])
            figures = zip(labels, *mean_and_error(own), strict=True)
            found[name] = tuple(
                kind(**label, value=value, std_error=error)
                for (kind, label), value, error in figures
            )
            totals[name] = sensitivity(own.sum(axis=0))
        return Greeks(**found, gamma=None if gamma is None else sensitivity(gamma), totals=totals)

    def _labels(self, name: GreekName) -> Iterator[tuple[Any, dict[str, Any]]]:
        if name == "delta":
            for curve, time in pillars(self._model.market):
                yield CurveRisk, {"curve": curve, "time": time}
        elif name == "correlation":
            for spread in self.shared.response.moves.spreads:
                tenors = dict(zip(("long_tenor", "short_tenor"), spread.tenors, strict=True))
                yield SpreadRisk, {"expiry": spread.expiry, **tenors}
        else:
            moves = self.shared.response.moves
            for node in moves.nodes if name == "vega" else moves.smiles:
                yield NodeRisk, {"expiry": node.expiry, "tenor": node.tenor}


def mean_and_error(samples: FloatArray) -> tuple[list[float], list[float | None]]:
    """Along each row."""
    count, means = samples.shape[1], (samples.mean(axis=1) + 0.0).tolist()
    if count == 1:
        return means, [None] * len(means)
    return means, (samples.std(axis=1, ddof=1) / np.sqrt(count)).tolist()


def sensitivity(samples: FloatArray) -> Sensitivity:
    (value,), (error,) = mean_and_error(samples[None])
    return Sensitivity(value=value, std_error=error)
