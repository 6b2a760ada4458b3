"""Prices after a tick of the curves: the model's own price, plus the change on a few of its paths.

    V(tick) = V_N(model) + V_n(tick) - V_n(model)

V_n is a mean over the first n paths. All three take the same draws and the model's exercise rules.
A small move's change has little noise, so n is a fraction of N, and the price is smooth in the
move. All but V_n(tick) is the same from tick to tick, and a process keeps it. What is kept changes
no bit, only the time.
"""

import hashlib
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import cloudpickle
from cachetools import LRUCache

from sabrlmm.calibration.response import FitResponse
from sabrlmm.engine.moved import largest_move
from sabrlmm.engine.request import Request
from sabrlmm.engine.value import PriceSums, Value
from sabrlmm.engine.work import WorkStep, added
from sabrlmm.errors import InputError
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.pricer import PathPricer, PathSums
from sabrlmm.products.trade import Priceable, contracts_of

T = TypeVar("T")

# A change's variance grows with the move, and so do its paths, up to all of them at this move.
_LARGEST_TICK, _SHARES = 0.002, (1 / 4, 1 / 2)
# A first guess at a solved number takes this share.
ROUGH_SHARE = 1 / 16
_PATHS_AT_A_TIME, _MOST_PATHS = 4096, 2**18
_KEPT_A_MODEL = 32

_KEPT: WeakKeyDictionary[Model, LRUCache[bytes, Any]] = WeakKeyDictionary()
_LOCK = threading.Lock()


def source_after(request: Request, *, is_refitted: bool) -> Model | Market:
    """The request's source on its `curves`. To check a request, a model needs no refit."""
    source, curves = request.source, request.curves
    if curves is None or isinstance(source, Market):
        return curves or source
    try:
        moved = replace(source, market=curves)
    except InputError as error:
        detail = f"the model cannot take these curves ({error}); calibrate a new one"
        raise InputError(detail, "curves") from None
    if not (is_refitted and source.calibration):
        return moved
    return _refitted(source, curves, request.simulation is not None)


@lru_cache(1)
def _refitted(model: Model, curves: Market, simulated: bool) -> Model:
    """The model refitted to the curves. It is cached, as every round of a request needs it."""
    return FitResponse.of(model).on_curves(curves, simulated=simulated)


def tick_paths(request: Request) -> int | None:
    """The paths that the change takes. None if this is no small tick, and is priced afresh."""
    source, curves, simulation = request.source, request.curves, request.simulation
    if curves is None or simulation is None or isinstance(source, Market):
        return None
    paths, share = simulation.most_paths, largest_move(source, curves) / _LARGEST_TICK
    if simulation.price_target or paths % _PATHS_AT_A_TIME or paths > _MOST_PATHS:
        return None
    return next((int(paths * each) for each in _SHARES if each >= share), None)


def kept(model: Model, inputs: object, make: Callable[[], T]) -> T:
    """What `make` gives, cached with the model. It must follow from the model and
    `inputs` alone.
    """
    key = hashlib.sha256(cloudpickle.dumps(inputs)).digest()
    with _LOCK:
        own = _KEPT.setdefault(model, LRUCache(_KEPT_A_MODEL))
        found = own.get(key)
    if found is None:
        found = make()
        with _LOCK:
            own[key] = found
    return found


class _Base(NamedTuple):
    """On the model itself: the rules, and the sums over the first so many paths."""

    rules: dict[int, Rule]
    sums: dict[int, PathSums]


class TickValue(Value):
    """The work of prices after a small tick, with the change taken on so many `paths`.

    `base_trades` are the pricer's trades as they stand on the `model` itself. They differ only
    where a solve has moved one.
    """

    def __init__(
        self,
        pricer: PathPricer,
        model: Model,
        base_trades: Sequence[Priceable],
        paths: int,
        flows: bool,
    ) -> None:
        super().__init__(pricer)
        self._model, self._base_trades, self._few, self._flows = model, base_trades, paths, flows
        self.seconds *= paths / self._paths

    def chunks(self) -> list[WorkStep]:
        return [WorkStep(self.all_sums, share=-1.0)]

    def all_sums(self) -> PriceSums:
        pricer, inputs = (
            self.pricer,
            (tuple(self._base_trades), self.pricer.simulation, self._flows),
        )
        base = kept(self._model, inputs, self._base)
        rules, whole = pricer.rules_like(base.rules), base.sums[self._paths]
        moved, start = pricer.sums(range(self._few), rules), base.sums[self._few]
        if moved.sums.shape != start.sums.shape or any(
            rule is not base.rules.get(index) for index, rule in rules.items()
        ):  # the tick has changed what the trades read, so nothing of the model's can serve
            return PriceSums(added(moved, pricer.sums(range(self._few, self._paths), rules)), {})
        scale = self._paths / self._few
        sums = whole.sums + scale * (moved.sums - start.sums)
        totals = whole.totals + scale * (moved.totals - start.totals)
        return PriceSums(whole._replace(sums=sums, totals=totals), {})

    def _base(self) -> _Base:
        contracts = contracts_of(self._base_trades, self._model.market)
        pricer = PathPricer(self._model, contracts, self.pricer.simulation, self._flows)
        rules, ends = (
            pricer.rules_like({}),
            [int(self._paths * x) for x in (ROUGH_SHARE, *_SHARES, 1)],
        )
        parts = (pricer.sums(range(*each), rules) for each in pairwise([0, *ends]))
        return _Base(rules, dict(zip(ends, accumulate(parts, added), strict=True)))
