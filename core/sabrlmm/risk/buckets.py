"""From derivatives by the model's parameters and curves to Greeks by market quote.

With p the parameters and q the fitted vols, the fit's response gives dp/dq, and so

    dV/dq = dV/dp dp/dq

Vega, skew, smile and correlation are that, times the move in q that each stands for. A curve's
pillar c moves the value directly. It also moves the model's vols, which a refit would undo:

    delta = dV/dc - dV/dq x (d model vols / dc),    both by c with p held
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary, ref

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._once import Once
from sabrlmm.calibration.quote_moves import Node
from sabrlmm.calibration.response import FitResponse
from sabrlmm.errors import InputError, Notice
from sabrlmm.model import Model
from sabrlmm.risk.hedges import Hedger
from sabrlmm.risk.pillars import CURVE_STEP, CurveBuckets
from sabrlmm.risk.results import GreekName
from sabrlmm.risk.rows import BASIS_POINT, CORRELATION_MOVE, BucketRows

# Past this ratio of simulated to mapped vol, the mapping no longer steers a refit.
_LARGEST_RATIO = 1.5
_NO_SPREAD_QUOTES = Notice(
    code="no_spread_quotes",
    detail="the model was fitted to no CMS spread quote, so `correlation` has no bucket; add "
    "cms_spread_quotes to the market, and leave correlation_decay to the fit",
)


def require_quotes(model: Model, *field: str | int) -> None:
    """Refuse a model that was not calibrated, as it has no quotes to move."""
    if model.calibration is None:
        raise InputError(
            "a model from `parameters` was fitted to no quote, so none can be moved; calibrate one",
            *field,
        )


def require_steady(model: Model, *field: str | int) -> None:
    """Refuse a model whose simulated vols are too far from its mapped ones to be refitted.

    Any risk but theta follows a refit, which the mapping must be able to steer.
    """
    quotes = model.corrections.quotes if model.corrections else None
    if quotes is not None and (np.abs(np.log(quotes.fitted)) > np.log(_LARGEST_RATIO)).any():
        raise InputError(
            "this model's simulated vols differ by over half from its formulas', so a refit may "
            "jump; calibrate one without the quotes that its fit misses most",
            *field,
        )


class ModelRisk:
    """What the risk of every trade on one model shares, such as the fit's response. Each part is
    worked out when first needed, and kept.
    """

    def __init__(self, model: Model) -> None:
        # A copy, or the key of `_KEPT` would never be let go.
        self.model, self._own, self.curves = replace(model), ref(model), CurveBuckets(model.market)
        self.once = Once()

    @staticmethod
    def of(model: Model) -> "ModelRisk":
        if model not in _KEPT:
            _KEPT[model] = ModelRisk(model)
        return _KEPT[model]

    @cached_property
    def response(self) -> FitResponse:
        return FitResponse.of(self._own() or self.model)

    @cached_property
    def bumped(self) -> list[Model]:
        """For each bucket of the curves, the model on that move with its parameters held."""
        return [replace(self.model, market=market) for market in self.curves.bumped]

    @cached_property
    def vol_moves(self) -> FloatArray:
        """`[pillar, analytic or simulated, quote]`: the move in vol that a refit would undo."""
        # No quote is on another index, and those curves' buckets come last.
        own = sum(curve in ("discount", "forward") for curve, _ in self.curves.labels)
        vol_moves = np.array([self.response.vol_moves(each.market) for each in self.bumped[:own]])
        return np.pad(vol_moves / CURVE_STEP, ((0, len(self.bumped) - own), (0, 0), (0, 0)))


_KEPT: WeakKeyDictionary[Model, ModelRisk] = WeakKeyDictionary()


class Buckets(BucketRows):
    """The buckets of the Greeks that are asked for on a model, and the chain rule into them."""

    def __init__(self, model: Model, names: Sequence[GreekName], *, simulated: bool) -> None:
        self._model, self.shared, self._simulated = model, ModelRisk.of(model), simulated
        super().__init__(names, self.shared.curves)
        for index, name in enumerate(names):
            if name != "theta":
                require_steady(model, "greeks", index)
            if name not in ("delta", "gamma", "theta"):
                require_quotes(model, "greeks", index)

    @property
    def hedger(self) -> Hedger:
        return self.shared.once(Hedger, lambda: Hedger(self._model.market, self))

    def nodes(self) -> list[Node]:
        return self.shared.response.moves.nodes

    def spreads(self) -> list[tuple[float, ...]]:
        return [(each.expiry, *each.tenors) for each in self.shared.response.moves.spreads]

    @property
    def bumped(self) -> list[Model]:
        """The models whose prices `values` needs differenced: none unless delta is asked for."""
        return self.shared.bumped if "delta" in self.names else []

    @property
    def warnings(self) -> tuple[Notice, ...]:
        unquoted = "correlation" in self.names and not self.shared.response.moves.spreads
        grouped = self.curves.warnings if "delta" in self.names else ()
        return (*grouped, _NO_SPREAD_QUOTES) if unquoted else grouped

    def values(self, by_parameter: FloatArray, by_pillar: FloatArray) -> FloatArray:
        """`[bucket, column]`, from derivatives `[entry, column]` and `[pillar, column]`."""
        if self._model.calibration is None:
            return BASIS_POINT * by_pillar
        response = self.shared.response
        by_quote, moves = (
            response.pull_back(by_parameter, simulated=self._simulated),
            response.moves,
        )
        rows: dict[GreekName, Callable[[], FloatArray]] = {
            "delta": lambda: (
                BASIS_POINT
                * (by_pillar - self.shared.vol_moves[:, int(self._simulated)] @ by_quote)
            ),
            "vega": lambda: BASIS_POINT * moves.level.T @ by_quote,
            "skew": lambda: BASIS_POINT * moves.shape(1).T @ by_quote,
            "smile": lambda: BASIS_POINT * moves.shape(2).T @ by_quote,
            "correlation": lambda: CORRELATION_MOVE * moves.correlation.T @ by_quote,
        }
        return np.concatenate([by_quote[:0], *(rows[name]() for name in self.names)])
