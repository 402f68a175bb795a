"""Queries through Kafka on one shard and on four: latency, bursts, watches and memory."""

import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from statistics import median

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from benchmarks import live_peers
from benchmarks.deployment import Deployment
from benchmarks.harness import COLUMNS, Table, at_least, at_most, check, duration, main, rate, size
from benchmarks.live_shapes import BATCH, Workload, workload
from benchmarks.traffic import consumer_of, echo, load, seconds_of
from processor.kafka.reader import Scanner
from topics.decoding import pack
from topics.updates import Updates

_FOUR = ("--shards", "4")


@cache
def _graph(quick: bool) -> Workload:
    return workload("uniform", 20_000 if quick else 1_000_000, 1500)


def _labels(work: Workload, edges: np.ndarray) -> np.ndarray:
    matrix = coo_array((np.ones(edges.shape[1], bool), tuple(edges)), (work.vertices,) * 2)
    return connected_components(matrix, directed=False)[1]


@contextmanager
def _loaded(
    work: Workload, *flags: str, workers: int = 1, **options: object
) -> Iterator[Deployment]:
    with Deployment(*flags, "--checkpoint-interval", "0", **options) as deployment:
        for _ in range(workers - 1):
            deployment.add_worker()
        deployment.client.insert(*work.edges)
        deployment.ask("connected", u=0, v=1)
        yield deployment


def latency(quick: bool) -> None:
    work, count = _graph(quick), 20 if quick else 300
    layouts = {"One shard": ((), 1), "Four shards": (_FOUR, 1), "Four on two workers": (_FOUR, 2)}
    with ExitStack() as stack:
        sites = [stack.enter_context(_loaded(work, *f, workers=n)) for f, n in layouts.values()]
        round_trip, samples = stack.enter_context(echo(sites[0])), []
        for turn in range(count + 20):
            u, v = work.edges[:, 20 * turn : 20 * turn + 20]
            row, answers = [], []
            for site in sites:
                site.client.delete(u, v)
                site.client.flush()
                start = time.perf_counter()
                answers.append(site.ask("connected", u=int(u[0]), v=int(v[0]))["connected"])
                row.append(time.perf_counter() - start)
            check("Four shards", answers, answers[:1] * len(sites))
            samples.append([*row, seconds_of(round_trip)])
        labels = _labels(work, work.edges[:, 20 * (count + 20) :])
        check("edgesketch", answers[0], labels[u[0]] == labels[v[0]])
        peaks = [site.peak_bytes() for site in sites[:2]]
    *times, bare = map(median, zip(*samples[20:], strict=True))
    table = Table(f"A fresh `connected` after 20 deletes, median of {count}", *COLUMNS)
    for name, seconds in zip((*layouts, "A bare round trip"), (*times, bare), strict=True):
        table.add(name, duration(seconds))
    table.add("One shard, in bare round trips", *at_most(times[0] / bare, 6))
    table.add("Four shards against one", *at_most(times[1] / times[0], 1.5))
    table.add("Four on two workers against one", *at_most(times[2] / times[0], 1.5))
    table.add("Peak memory, one shard and four", f"{size(peaks[0])}, {size(peaks[1])}")
    table.add("The second against the first", *at_most(peaks[1] / peaks[0], 2))
    table.show()


def burst(quick: bool) -> None:
    work, count = _graph(quick), 500 if quick else 10_000
    with _loaded(work, source=live_peers.release()) as release:
        before = median(_burst(release, work, count // 10) for _ in range(3))
    table = Table(f"{count:,} `connected` sent at once", "Layout", "Rate", *COLUMNS[1:])
    table.add("The release, one shard, on a tenth as many", rate(before))
    for name, flags in (("One shard", ()), ("Four shards", _FOUR)):
        with _loaded(work, *flags) as deployment:
            found = median(_burst(deployment, work, count) for _ in range(5))
        table.add(name, rate(found), *at_least(found / before, 40))
    table.show()


def _burst(deployment: Deployment, work: Workload, count: int) -> float:
    """Results a second, from the first command sent to the last result read."""
    pairs = np.random.default_rng(count).integers(work.vertices, size=(count, 2)).tolist()
    commands = [
        json.dumps({"id": n, "command": "connected", "u": u, "v": v, "timeout": 300}).encode()
        for n, (u, v) in enumerate(pairs)
    ]
    with closing(consumer_of(deployment, deployment.names.results, 1)) as consumer:
        last = deployment.client.ask("status")["id"].encode()
        while consumer.poll(300).key() != last:
            pass
        start = time.perf_counter()
        deployment.send(commands, deployment.names.control)
        results = consumer.consume(count, 300)
        seconds = time.perf_counter() - start
    labels = _labels(work, work.edges)
    found = {it["id"]: it["result"]["connected"] for it in (json.loads(m.value()) for m in results)}
    check("edgesketch", found, {n: labels[u] == labels[v] for n, (u, v) in enumerate(pairs)})
    return count / seconds


def watches(quick: bool) -> None:
    work, seconds, each = _graph(quick), 2 if quick else 25, BATCH // 2
    updates = Updates(*work.updates, 1 - 2 * work.delete.view(np.int8))
    starts = range(0, len(updates), each)
    messages = [m for at in starts for m in pack(updates.take(slice(at, at + each)), "default")]
    heads = ("Layout", "Watches", "Sent", "Left to catch up", "Peak", *COLUMNS[1:])
    table = Table(f"Watches under a steady load, for {seconds} seconds", *heads)
    for name, flags in (("One shard", ()), ("Four shards", _FOUR)):
        peaks = []
        for count in (0, 256):
            with _loaded(work, *flags) as deployment:
                for n, (u, v) in enumerate(work.asked.T[:count].tolist()):
                    deployment.ask("watch", id=n, query="connected", u=u, v=v)
                with load(deployment, messages, each) as sent:
                    time.sleep(seconds)
                left = seconds_of(partial(deployment.ask, "status"))
                peaks.append(deployment.peak_bytes())
            verdict = at_most(peaks[1] / peaks[0], 1.2) if count else []
            table.add(name, count, rate(sent[0]), duration(left), size(peaks[-1]), *verdict)
    table.note("Each graph was asked once after its load.")
    table.show()


def exchange(quick: bool) -> None:
    work, seconds = _graph(quick), 2 if quick else 20
    with _loaded(work, *_FOUR, workers=2) as deployment:
        deployment.ask("watch", id="w", query="connected", u=0, v=1)
        before = _exchanged(deployment)
        for u, v in work.edges.T[:seconds].tolist():
            deployment.client.delete(u, v)
            time.sleep(1)
        written = (_exchanged(deployment) - before) * 60 / seconds
    table = Table("The exchange topic: two workers, one watch, one update a second", *COLUMNS)
    table.add("Bytes a minute", *at_most(written, 1e6, size))
    table.show()


def _exchanged(deployment: Deployment) -> int:
    total = 0
    for partition in range(2):
        with closing(
            Scanner(deployment.connection, deployment.names.exchange, partition)
        ) as scanner:
            held = scanner.bounds()
            total += sum(len(value or b"") for _, _, value in scanner.read(held.start, held.stop))
    return total


if __name__ == "__main__":
    main({part.__name__: part for part in (latency, burst, watches, exchange)})
