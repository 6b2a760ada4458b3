"""Prometheus metrics: this API process's own, and the whole system's, read from the store."""

from collections.abc import Iterator

import redis
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sabrlmm_service.store import Store
from sabrlmm_service.store.ledger import ENDINGS, LANES

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 100, 300)
_COUNTERS = {
    "paths": "Paths simulated. Its rate is paths a second.",
    "chunks": "Chunks of paths recorded.",
    "calibrations": "Calibrations begun.",
    "retries": "Tasks begun again after their worker was lost.",
}


class Metrics:
    def __init__(self, store: Store) -> None:
        self.registry = CollectorRegistry()
        self.latency = Histogram(
            "sabrlmm_request_seconds",
            "Time to answer a request, any `wait` included.",
            ["method", "route", "status"],
            buckets=_BUCKETS,
            registry=self.registry,
        )
        self.model_cache = Counter(
            "sabrlmm_model_cache",
            "Look-ups of a model: in the store by POST /v1/models, in memory by pricing.",
            ["cache", "outcome"],
            registry=self.registry,
        )
        ProcessCollector(registry=self.registry)
        self.registry.register(_StoreCollector(store))

    def count_look_up(self, cache: str, *, hit: bool) -> None:
        self.model_cache.labels(cache, "hit" if hit else "miss").inc()


class _StoreCollector(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        try:
            metrics = list(self._read())
        except redis.RedisError:
            metrics = []
        yield GaugeMetricFamily(
            "sabrlmm_store_up", "Whether the store answers, and takes writes.", int(bool(metrics))
        )
        yield from metrics

    def _read(self) -> Iterator[Metric]:
        jobs = self._store.jobs
        self._store.require_writable()
        used, reserved, limit, _, spare, _ = self._store.space.usage()
        yield GaugeMetricFamily("sabrlmm_store_bytes", "Memory that the store uses.", used)
        yield GaugeMetricFamily("sabrlmm_store_reserved_bytes", "Kept for jobs in hand.", reserved)
        yield GaugeMetricFamily("sabrlmm_store_limit_bytes", "Where it refuses new work.", limit)
        yield GaugeMetricFamily("sabrlmm_store_spare_bytes", "Would make way for new work.", spare)
        yield GaugeMetricFamily("sabrlmm_workers", "Live workers.", jobs.live_workers())
        counters = jobs.counters()
        depth = GaugeMetricFamily("sabrlmm_queue_depth", "Unfinished jobs.", labels=["queue"])
        for lane in LANES:
            depth.add_metric([lane], counters.get(f"unfinished:{lane}", 0))
        yield depth
        ended = CounterMetricFamily("sabrlmm_jobs", "Jobs that have ended.", labels=["status"])
        for status in ENDINGS:
            ended.add_metric([status], counters.get(status, 0))
        yield ended
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"sabrlmm_{name}", meaning, counters.get(name, 0))
