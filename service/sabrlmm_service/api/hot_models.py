"""The models that this process priced on lately, kept ready in memory."""

import threading
import time
from collections import OrderedDict

from sabrlmm.model import Model
from sabrlmm_service.api.metrics import Metrics
from sabrlmm_service.store import Store
from sabrlmm_service.store.models import model_from

_KEPT = 32
# How long a model deleted through another API process may still be priced on here.
_TRUSTED_SECONDS = 1.0


class HotModels:
    def __init__(self, store: Store, metrics: Metrics) -> None:
        self._models = store.models
        self._metrics = metrics
        self._kept: OrderedDict[str, tuple[Model, float]] = OrderedDict()
        self._lock = threading.Lock()

    def peek(self, model_id: str) -> Model | None:
        """The model, if it can be had with no word to the store."""
        model, seen = self._kept.get(model_id, (None, 0.0))
        if model is None or time.monotonic() - seen > _TRUSTED_SECONDS:
            return None
        self._metrics.count_look_up("memory", hit=True)
        return model

    def get(self, model_id: str) -> Model:
        if model := self.peek(model_id):
            return model
        model, _ = self._kept.get(model_id, (None, 0.0))
        hit = model is not None and self._models.touch(model_id)
        self._metrics.count_look_up("memory", hit=hit)
        if model is None or not hit:
            self.forget(model_id)
            model = model_from(self._models.load(model_id, "model_id"))
        with self._lock:
            self._kept[model_id] = model, time.monotonic()
            self._kept.move_to_end(model_id)
            if len(self._kept) > _KEPT:
                self._kept.popitem(last=False)
        return model

    def forget(self, model_id: str) -> None:
        with self._lock:
            self._kept.pop(model_id, None)
