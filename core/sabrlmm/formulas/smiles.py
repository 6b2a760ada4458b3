"""The normal vols of many of a model's swap rates at once.

Mapping a swap rate to its SABR smile is the slow step, so each model's smiles are cached.
"""

from collections.abc import Callable, Hashable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import ComputationError, InputError
from sabrlmm.market import SwapSchedule
from sabrlmm.model import Model
from sabrlmm.model.smile import ModelSmile, smile_vols

# A few megabytes a model, and more than the distinct swaps and caplets of a large book.
_MOST_KEPT = 5000
_SMILES: WeakKeyDictionary[Model, dict[Hashable, ModelSmile]] = WeakKeyDictionary()


def cached_smile(model: Model, key: Hashable, swap: Callable[[], SwapSchedule]) -> ModelSmile:
    """The smile of the swap that `key` stands for. `swap` is called only if it is not cached."""
    kept = _SMILES.get(model)
    if kept is None:
        kept = _SMILES[model] = {}
    smile = kept.get(key)
    if smile is None:
        if len(kept) >= _MOST_KEPT:
            kept.clear()
        try:
            smile = kept[key] = model.smile(swap())
        except InputError as error:  # the mapped parameters are at fault, and not the trade
            raise ComputationError(f"the model has no smile for this rate ({error})") from None
    return smile


def swap_smile(model: Model, swap: SwapSchedule) -> ModelSmile:
    return cached_smile(model, swap, lambda: swap)


def normal_vols(smiles: Sequence[ModelSmile], offsets: FloatArray) -> FloatArray:
    """The vol of each smile at its offset. Strikes on the same smile share its heat kernel."""
    positions: dict[ModelSmile, int] = {}
    owners = np.array([positions.setdefault(smile, len(positions)) for smile in smiles])
    order = owners.argsort(kind="stable")
    starts = owners[order].searchsorted(np.arange(len(positions) + 1))
    vols = np.empty(len(offsets))
    vols[order] = smile_vols(list(positions), offsets[order], starts)
    return vols
