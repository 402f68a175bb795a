"""Through a real Apache Kafka to a fresh answer: rates and latency.

For a rate, the worker is held still while the messages are written, so that it meets a backlog
as its peers do. Its clock runs from its release to the answer, and includes the broker's work.
"""

import json
import statistics
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from benchmarks import analyze, faust_agent, streams
from benchmarks.deployment import Deployment, broker, packed
from benchmarks.harness import (
    COLUMNS,
    REPEATS,
    Table,
    Timed,
    at_least,
    at_most,
    check,
    duration,
    main,
    rate,
    side_by_side,
)
from benchmarks.streams import Stream
from benchmarks.traffic import consumer_of, echo, load, seconds_of

_LOAD_BATCH = 5000
_PATIENCE_SECONDS = 120


def single(name_of: Callable[[int], int | str], quick: bool) -> None:
    stream = streams.sparse(2048 if quick else 131_072)
    rows = zip(*(column.tolist() for column in stream.columns()), strict=True)
    ids = list(map(name_of, range(stream.vertices)))
    messages = [
        json.dumps({"op": "delete" if delete else "insert", "u": ids[u], "v": ids[v]}).encode()
        for u, v, delete in rows
    ]
    window, windows = (500, 1) if quick else (8000, REPEATS)
    with Deployment() as deployment:
        ours = partial(_ingest, deployment, stream, messages)
        ours()
        bare = partial(_consume, deployment, stream)
        seconds = side_by_side({"ours": ours, "bare": bare}, quick=quick)
        topic = deployment.names.updates
        with deployment.held():
            faust = statistics.median(faust_agent.rates(broker(), topic, window, windows))
    our_rate, bare_rate = (stream.updates / took for took in seconds.values())
    table = Table(f"One JSON update per message, with ids like {ids[-1]}: {stream}", *COLUMNS)
    table.add("edgesketch, to a fresh answer", rate(our_rate))
    table.add("A Faust agent that does nothing", rate(faust))
    table.add("A bare confluent-kafka consumer", rate(bare_rate))
    table.add("Our rate against the Faust agent's", *at_least(our_rate / faust, 50))
    table.add("Against the bare consumer's", *at_least(our_rate / bare_rate, 0.8))
    table.note(f"The Faust figure is the median of {windows} windows of {window:,} messages.")
    table.show()


def _uuid(vertex: int) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, str(vertex)))


def batches(quick: bool) -> None:
    dense = streams.dense(512, 50_000) if quick else streams.dense(8192, 12_000_000)
    heads = ("Stream", "Through Kafka", "`analyze`", "Ratio", "Target", "Verdict")
    table = Table("Packed batches, to a fresh answer", *heads)
    with Deployment() as deployment:
        for stream in (dense, streams.sparse(2048 if quick else 131_072)):
            runs = {
                "kafka": partial(_ingest, deployment, stream, packed(stream)),
                "file": partial(analyze.count, analyze.words(stream)),
            }
            for run in runs.values():
                run()
            kafka, file = side_by_side(runs, expect=stream.components, quick=quick).values()
            rates = (rate(stream.updates / took) for took in (kafka, file))
            table.add(stream, *rates, *at_least(file / kafka, 1 / 3))
    table.show()


def latency(quick: bool) -> None:
    stream = streams.sparse(2048 if quick else 131_072)
    count = 20 if quick else 500
    u, v = streams.live_edges(stream.vertices, *stream.columns())
    pair = {"u": int(u[0]), "v": int(v[0])}
    with Deployment() as deployment, echo(deployment) as round_trip:

        def ask() -> None:
            check("edgesketch", deployment.ask("connected", **pair)["connected"], True)

        _ingest(deployment, stream, packed(stream))
        samples = [(seconds_of(ask), seconds_of(round_trip)) for _ in range(count + 10)][10:]
        quiet, bare = zip(*samples, strict=True)
        with load(deployment, packed(stream, _LOAD_BATCH), _LOAD_BATCH) as sent:
            loaded = [
                seconds_of(partial(deployment.ask, "connected", **pair)) for _ in range(count)
            ]
    table = Table(f"A fresh `connected`, {count} times: {stream}", *COLUMNS)
    for name, seconds in [
        ("A bare produce and consume", bare),
        ("On a quiet graph", quiet),
        (f"Under {rate(sent[0])} of packed inserts and deletes", loaded),
    ]:
        median, tail = np.percentile(seconds, [50, 99])
        table.add(name, f"median {duration(median)}, 99th percentile {duration(tail)}")
    ratio = statistics.median(quiet) / statistics.median(bare)
    table.add("The quiet median against the bare one", *at_most(ratio, 10))
    table.note("Answers under load are not checked, since the graph is changing.")
    table.show()


def _ingest(deployment: Deployment, stream: Stream, messages: Sequence[bytes]) -> Timed:
    """The stream into a new graph, checked."""
    deployment.renew(vertices=stream.vertices)
    seconds, result = deployment.catch_up(messages)
    check("edgesketch", (result["count"], result["edges"]), (stream.components, stream.edges))
    return Timed(seconds, result["count"])


def _consume(deployment: Deployment, stream: Stream) -> Timed:
    """Fetch as many messages and look at none, timed from the first."""
    topic = deployment.names.updates
    with closing(consumer_of(deployment, topic, deployment.partitions)) as consumer:
        left = stream.updates - len(consumer.consume(1, _PATIENCE_SECONDS))
        start = time.perf_counter()
        while left and (batch := consumer.consume(min(left, 10_000), _PATIENCE_SECONDS)):
            left -= len(batch)
        check("The bare consumer", stream.updates - left, stream.updates)
        return Timed(time.perf_counter() - start)


if __name__ == "__main__":
    main(
        {
            "json": partial(single, int),
            "uuids": partial(single, _uuid),
            "packed": batches,
            "latency": latency,
        }
    )
