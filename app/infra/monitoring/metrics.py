"""Prometheus metrics. None is labelled by tenant."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from app.core.refusals import Unavailable
from app.infra.jobs.statistics import TIME_BOUNDS, job_times, unfinished_jobs
from app.infra.storage.database import Database


class Metrics:
    """One API process's Prometheus registry: request times, cache hits and job statistics."""

    def __init__(self, database: Database) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(_JobCollector(database))
        self.latency = Histogram(
            "creditloss_request_seconds",
            "Time to answer a request.",
            ["method", "route", "status"],
            registry=self.registry,
        )
        self.cache_lookups = Counter(
            "creditloss_cache_lookups",
            "Answers that were, or were not, in the result cache.",
            ["outcome"],
            registry=self.registry,
        )
        for outcome in ("hit", "miss"):
            self.cache_lookups.labels(outcome)


class _JobCollector(Collector):
    """Reads job metrics from the database, so that any API process reports on all workers."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[Metric]:
        with suppress(Unavailable):
            yield self._depth()
            yield self._times()

    def _depth(self) -> Metric:
        depth = GaugeMetricFamily("creditloss_queue_depth", "Unfinished jobs.", labels=["status"])
        for status, count in unfinished_jobs(self._database).items():
            depth.add_metric([status], count)
        return depth

    def _times(self) -> Metric:
        times = HistogramMetricFamily(
            "creditloss_job_seconds", "From a job's start to its end.", labels=["kind", "status"]
        )
        for labels, (counts, seconds) in job_times(self._database).items():
            buckets = zip(map(floatToGoString, TIME_BOUNDS), accumulate(counts), strict=True)
            times.add_metric(labels, list(buckets), seconds)
        return times
