"""The feed: the time to an event, its cost to ingest, and the library's steps.

Set DIFFERENTIAL to a program that runs differential dataflow's ``propagate_at`` to measure it too.
It takes the arguments of benchmarks/dndtree, and prints ``batch`` (seconds) and ``components``.
"""

import json
import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.deployment import Deployment
from benchmarks.harness import (
    COLUMNS,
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
from benchmarks.live_shapes import COMMON, Workload, workload
from benchmarks.streams import count_components
from benchmarks.traffic import echo, seconds_of
from sketches import Graph

_BATCHES, _PEER_SECONDS = 41, 40


def latency(quick: bool) -> None:
    work, count = workload("clusters", 20_000 if quick else 1_000_000, 1), 5 if quick else 60
    with Deployment() as deployment, echo(deployment) as round_trip:
        deployment.renew(feed=True)
        deployment.client.insert(*work.edges)
        deployment.client.insert(["a", "b"], ["a", "b"])
        _await_feed(deployment)
        events, samples = deployment.client.changes(timeout=60), []

        def change(turn: int) -> None:
            (deployment.client.delete if turn % 2 else deployment.client.insert)("a", "b")
            check("The feed", next(events)["event"], "split" if turn % 2 else "merge")

        for turn in range(count):
            time.sleep(0.3)
            samples.append((seconds_of(partial(change, turn)), seconds_of(round_trip)))
    ours, bare = map(median, zip(*samples, strict=True))
    table = Table(f"From an update to its event on a quiet graph, median of {count}", *COLUMNS)
    table.add("edgesketch", duration(ours))
    table.add("A bare round trip", duration(bare))
    table.add("In bare round trips", *at_most(ours / bare, 10))
    table.show()


def ingest(quick: bool) -> None:
    vertices, random = 20_000 if quick else 1_000_000, np.random.default_rng(1)
    edges = workload("clusters", vertices, 1).edges
    gone = np.flatnonzero(random.random(edges.shape[1]) < 0.25)
    times = np.append(np.arange(edges.shape[1]), random.uniform(gone + 0.5, edges.shape[1]))
    rows = [("insert", *edge) for edge in edges.T.tolist()]
    rows += [("delete", *edge) for edge in edges.T[gone].tolist()]
    order = np.argsort(times).tolist()
    messages = [
        json.dumps(dict(zip(("op", "u", "v"), rows[at], strict=True))).encode() for at in order
    ]
    expected = count_components(vertices, *np.delete(edges, gone, axis=1))
    waits = []

    def run(feed: bool) -> Timed:
        with Deployment() as deployment:
            deployment.renew(feed=feed, vertices=vertices)
            deployment.ask("lookup", vertices=[])
            seconds, result = deployment.catch_up(messages)
            if feed:
                waits.append(seconds + seconds_of(partial(_await_feed, deployment)))
        return Timed(seconds, result["count"])

    runs = {"off": partial(run, False), "on": partial(run, True)}
    off, on = side_by_side(runs, expect=expected, quick=quick, repeats=3).values()
    table = Table(
        f"{len(messages):,} JSON messages in clusters of up to 6, from a backlog", *COLUMNS
    )
    table.add("With no feed, to a fresh answer", rate(len(messages) / off))
    table.add("With a feed, to a fresh answer", rate(len(messages) / on))
    table.add("With a feed, until its last step is read", rate(len(messages) / median(waits)))
    table.add("To a fresh answer, against no feed", *at_least(off / on, 0.6))
    table.add("To the last step, against no feed", *at_least(off / median(waits), 0.6))
    table.show()


def _await_feed(deployment: Deployment) -> None:
    """Make one more event, and wait for it."""
    events = deployment.client.changes(timeout=300)
    deployment.client.insert(["x", "y"], ["x", "y"])
    while (found := deployment.client.ask("lookup", vertices=["x", "y"], timeout=300))["warnings"]:
        time.sleep(0.01)
    ids = {row[1] for row in found["result"]["rows"]}
    deployment.client.insert("x", "y")
    check("The feed", any({it["component"], it["other"]} == ids for it in events), True)


def library(quick: bool) -> None:
    title = "Batches of 1,000 with their label changes: time for an update"
    table = Table(title, "Shape", "edgesketch", "`propagate_at`", *COLUMNS[1:])
    _steps(workload("uniform", 4000, 3))
    for shape in COMMON:
        work = workload(shape, 20_000 if quick else 1_000_000, _BATCHES)
        ours, theirs, each = median(_steps(work) for _ in range(3)), _peer(work), len(work.delete)
        cells = [f"{1e6 * _BATCHES * t / each:.3g} µs" if t else "" for t in (ours, theirs)]
        table.add(shape, *cells, *(at_least(theirs / ours, 20) if theirs else ()))
    table.note(f"An empty cell: DIFFERENTIAL is not set, or it took over {_PEER_SECONDS} seconds.")
    table.show()


def _steps(work: Workload) -> float:
    """The mean time of a batch after the first."""
    graph, labels, clock = Graph(feed=True, vertices=work.vertices), {}, []
    graph.insert(*work.edges)
    count = work.asked.shape[1]
    pieces = zip(np.split(work.updates, count, axis=1), np.split(work.delete, count), strict=True)
    for (u, v), delete in pieces:
        start = time.perf_counter()
        graph.update(u, v, delete=delete)
        changed = [step.labels for step in graph.changes()]
        clock.append(time.perf_counter() - start)
        for some in changed:
            labels |= some
    check("edgesketch", len(set(labels.values())) + work.vertices - len(labels), work.components)
    return sum(clock[1:]) / (count - 1)


def _peer(work: Workload) -> float | None:
    if not (program := os.environ.get("DIFFERENTIAL")):
        return None
    with tempfile.TemporaryDirectory() as folder:
        work.write(Path(folder))
        try:
            command = [program, folder, str(work.vertices)]
            figures = json.loads(subprocess.check_output(command, timeout=_PEER_SECONDS))
        except subprocess.TimeoutExpired:
            return None
    check("Differential dataflow", figures["components"], work.components)
    return float(figures["batch"])


if __name__ == "__main__":
    main({part.__name__: part for part in (latency, ingest, library)})
