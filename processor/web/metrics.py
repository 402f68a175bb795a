"""Prometheus metrics. All but those of results are worked out when they are scraped."""

import time
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector

from processor.commands import BUILT_IN
from processor.web.lag import Lag, LagReader
from processor.web.view import View
from sketches.errors import SketchError
from sketches.settings import sketches_for

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_OF_GRAPHS = {
    "updates": ("updates_total", "Updates applied to a graph."),
    "edges": ("edges", "Edges of a graph."),
    "state_bytes": ("state_bytes", "Memory held by a graph's sketches."),
    "sketched_vertices": ("sketched_vertices", "Vertices that have a sketch row."),
}
_OF_FEEDS = {
    "lag_seconds": ("feed_lag_seconds", "How long a change of the graph has waited for its step."),
    "steps": ("feed_steps_total", "Steps that this worker published."),
    "labels": ("feed_labels_total", "Labels that this worker published."),
    "events": ("feed_events_total", "Merges and splits that this worker published."),
}


class Metrics(Collector):
    """One worker's registry of metrics."""

    def __init__(self, view: View, lag: LagReader) -> None:
        self._view, self._lag_reader = view, lag
        self._lag: Lag | None = None
        self._registry = registry = CollectorRegistry()
        self._latency = Histogram(
            "edgesketch_query_seconds",
            "Time from reading a command to having its result.",
            ["command"],
            buckets=_BUCKETS,
            registry=registry,
        )
        self._errors = Counter(
            "edgesketch_query_errors", "Results that were errors.", ["code"], registry=registry
        )
        self._undetermined = Counter(
            "edgesketch_undetermined", "Queries whose recovery failed.", registry=registry
        )
        ProcessCollector(registry=registry)
        registry.register(self)
        view.on_result.append(self._observe)

    async def scrape(self) -> bytes:
        self._lag = await self._lag_reader.read(self._view.lag)
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        view, shards, lag = self._view, self._view.shards, self._lag
        graphs = [
            (n, graph) for n, shard in shards.items() for graph in shard.partition.graphs.values()
        ]
        for field, (name, meaning) in _OF_GRAPHS.items():
            # During a replay the count is behind, which Prometheus would take for a reset.
            shown = (it for it in graphs if field != "updates" or shards[it[0]].caught_up)
            rows = ((graph.name, number, graph.status[field]) for number, graph in shown)
            yield _family(name, meaning, rows, "graph", "shard")
        rejects = view.rejects.count if view.rejects else 0
        yield _family("rejects_total", "Inputs that this worker refused.", [[rejects]])
        yield _family("broker_up", "Whether the broker answered this scrape.", [[lag is not None]])
        if lag is not None:
            yield _family("input_lag", "Messages not yet routed.", lag.inputs.items(), "topic")
            yield _family("shard_lag", "Log records not yet taken.", lag.shards.items(), "shard")
        times = ((number, shard.partition.checkpointed_at) for number, shard in shards.items())
        ages = ((number, max(0, time.time() - at)) for number, at in times if at is not None)
        yield _family("checkpoint_age_seconds", "Age of the last checkpoint.", ages, "shard")
        paused = ((number, shard.partition.paused) for number, shard in shards.items())
        yield _family("paused", "Whether intake waits at the memory budget.", paused, "shard")
        for field, (name, meaning) in _OF_FEEDS.items():
            feeds = ((graph, getattr(progress, field)) for graph, progress in view.feeds.items())
            yield _family(name, meaning, feeds, "graph")
        combined = view.budget.combined if view.budget else 0
        yield _family("combiner_bytes", "Memory kept for queries across shards.", [[combined]])
        yield _family("memory_budget_bytes", "The budget for state.", [[view.memory_limit]])

    def _observe(self, result: dict[str, Any], seconds: float) -> None:
        self._latency.labels(_known(result["command"])).observe(seconds)
        if not result["ok"]:
            self._errors.labels(result["error"]["code"]).inc()
            self._undetermined.inc(result["error"]["code"] == "undetermined")


def _family(name: str, meaning: str, rows: Iterable[Iterable[Any]], *labels: str) -> Metric:
    """Each row is the labels' values, then the sample."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"edgesketch_{name}", meaning, labels=labels)
    for *values, sample in rows:
        family.add_metric(list(map(str, values)), float(sample))
    return family


def _known(command: str) -> str:
    """Senders choose the name, so it is a label only if it is one of ours."""
    if command not in BUILT_IN:
        try:
            sketches_for(command)
        except SketchError:
            return "unknown"
    return command
