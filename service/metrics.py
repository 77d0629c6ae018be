"""Prometheus metrics: this process's requests, and the whole deployment's jobs."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from workers.store import Store, Unavailable

BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0)
_GAUGES = {
    "active": ("coda_active_jobs", "Jobs that are accepted or running."),
    "workers": ("coda_workers", "Workers with a recent heartbeat."),
    "running_steps": ("coda_running_steps", "Steps that a process holds."),
    "pending_webhooks": ("coda_pending_webhooks", "Webhooks that wait for delivery."),
}


class Metrics(Collector):
    """Requests are counted on the event loop alone, so they need no lock."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._registry = CollectorRegistry()
        self._requests: Counter[tuple[str, int]] = Counter()
        self._buckets: defaultdict[str, list[int]] = defaultdict(lambda: [0] * (len(BUCKETS) + 1))
        self._seconds: defaultdict[str, float] = defaultdict(float)
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def observe(self, route: str, status: int, seconds: float) -> None:
        self._requests[route, status] += 1
        self._seconds[route] += seconds
        self._buckets[route][bisect_left(BUCKETS, seconds)] += 1

    def collect(self) -> Iterator[Metric]:
        requests = CounterMetricFamily("coda_requests", "HTTP requests.", labels=["route", "status"])
        for (route, status), count in list(self._requests.items()):
            requests.add_metric([route, str(status)], count)
        times = HistogramMetricFamily("coda_request_seconds", "Time to answer.", labels=["route"])
        for route, buckets in list(self._buckets.items()):
            up_to = zip([*map(str, BUCKETS), "+Inf"], accumulate(buckets), strict=True)
            times.add_metric([route], list(up_to), self._seconds[route])
        yield from (requests, times)
        try:
            counts = self._store.connection.counts()
        except Unavailable:
            counts = {}
        yield GaugeMetricFamily("coda_redis_up", "Whether Redis answers.", bool(counts))
        if counts:
            jobs = CounterMetricFamily("coda_jobs", "Jobs that have ended.", labels=["status"])
            for outcome in ("successful", "failed", "dismissed"):
                jobs.add_metric([outcome], counts.get(outcome, 0))
            yield jobs
            yield CounterMetricFamily("coda_blocks", "Blocks computed.", counts.get("blocks", 0))
            yield CounterMetricFamily("coda_lost_steps", "Steps whose process died.", counts.get("lost_steps", 0))
            yield from (GaugeMetricFamily(*described, counts.get(name, 0)) for name, described in _GAUGES.items())

    def exposition(self) -> bytes:
        return generate_latest(self._registry)
