"""Sparse streams with 100 component counts spread through them, against in-memory libraries.

Every tool starts from columns in memory. Making its empty graph is left off its clock.
"""

import itertools
import math
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import networkit as nk
import networkx as nx
import numpy as np

from benchmarks import streams
from benchmarks.harness import REPEATS, Table, at_least, check, duration, main, timed
from benchmarks.streams import Stream
from sketches import Graph

QUERIES = 100
_PATIENCE_SECONDS = 5
_LONG_STREAM = 2_000_000

Piece = tuple[Any, Any, Any]
Tool = Callable[[int, list[Piece]], Iterator[int | None]]
"""Yields None once it is set up and whenever it may be stopped, and a count after each piece."""


class Progress(NamedTuple):
    """The counts that a tool gave, and the clock at each. One more time says when it stopped."""

    counts: list[int]
    clock: list[float]


def ours(vertices: int, pieces: list[Piece]) -> Iterator[int | None]:
    graph = Graph(vertices=vertices)
    yield None
    for u, v, delete in pieces:
        graph.update(u, v, delete=delete)
        yield graph.query("components").result["count"]


def recount(algorithm: Any, vertices: int, pieces: list[Piece]) -> Iterator[int | None]:
    graph = nk.Graph(vertices)
    yield None
    for u, v, delete in pieces:
        graph.addEdges((u[~delete].view(np.uint64), v[~delete].view(np.uint64)))
        for edge in zip(u[delete].tolist(), v[delete].tolist(), strict=True):
            graph.removeEdge(*edge)
        yield algorithm(graph).run().numberOfComponents()


def dynamic(vertices: int, pieces: list[Piece]) -> Iterator[int | None]:
    graph = nk.Graph(vertices)
    components = nk.components.DynConnectedComponents(graph)
    components.run()
    event, kinds = nk.dynamics.GraphEvent, nk.dynamics.GraphEventType
    yield None
    for piece in pieces:
        for u, v, delete in zip(*(column.tolist() for column in piece), strict=True):
            if delete:
                graph.removeEdge(u, v)
                components.update(event(kinds.EDGE_REMOVAL, u, v, 1.0))
                yield None  # one delete can search the whole graph
            else:
                graph.addEdge(u, v)
                components.update(event(kinds.EDGE_ADDITION, u, v, 1.0))
        yield components.numberOfComponents()


def networkx(vertices: int, pieces: list[Piece]) -> Iterator[int | None]:
    graph = nx.empty_graph(vertices)
    yield None
    for u, v, delete in pieces:
        graph.add_edges_from(zip(u[~delete].tolist(), v[~delete].tolist(), strict=True))
        graph.remove_edges_from(zip(u[delete].tolist(), v[delete].tolist(), strict=True))
        yield nx.number_connected_components(graph)


def follow(tool: Tool, vertices: int, pieces: list[Piece], patience: float) -> Progress:
    steps, progress = tool(vertices, pieces), Progress([], [])
    next(steps)
    start = time.perf_counter()
    for count in steps:
        elapsed = time.perf_counter() - start
        if count is not None:
            progress.counts.append(count)
        if count is not None or elapsed > patience:
            progress.clock.append(elapsed)
        if elapsed > patience:
            break
    return progress


def compare(make: Callable[[int], Stream], vertices: int, quick: bool) -> None:
    stream = make(vertices // 128 if quick else vertices)
    columns = stream.columns()
    ends = [stream.updates * query // QUERIES for query in range(QUERIES + 1)]
    pieces = [tuple(c[a:b] for c in columns) for a, b in itertools.pairwise(ends)]
    run = partial(follow, vertices=stream.vertices, pieces=pieces)
    counts = run(ours, patience=math.inf).counts
    for query in (1, 10, 30, 60, QUERIES):
        truth = streams.components_after(stream.vertices, *(c[: ends[query]] for c in columns))
        check("edgesketch", counts[query - 1], truth)

    peers: dict[str, tuple[Tool, int]] = {
        "NetworKit, recounting": (partial(recount, _best_recount(stream, pieces)), 3),
        "NetworKit, `DynConnectedComponents`": (dynamic, 3),
        "networkx": (networkx, 30),
    }
    tools = {"edgesketch": ours} | {name: tool for name, (tool, _) in peers.items()}
    whole = list(tools)[: 2 if stream.updates < _LONG_STREAM else 1]
    clocks: dict[str, list[list[float]]] = {name: [] for name in tools}
    for repeat in range(1 if quick else REPEATS):
        for name in whole if repeat else tools:
            progress = run(tools[name], patience=math.inf if name in whole else _PATIENCE_SECONDS)
            check(name, progress.counts, counts[: len(progress.counts)])
            clocks[name].append(progress.clock)

    heads = ("Tool", "Runs", "Queries", "Time", "Ours, as far", "Ratio", "Target", "Verdict")
    table = Table(f"{QUERIES} queries: {stream}", *heads)
    for name, runs in clocks.items():
        reached = len(runs[0])
        took, mine = (
            statistics.median(clock[reached - 1] for clock in each)
            for each in (runs, clocks["edgesketch"])
        )
        verdict = [duration(mine), *at_least(took / mine, peers[name][1])] if name in peers else []
        table.add(name, len(runs), reached, duration(took), *verdict)
    table.note(
        f"A tool with one run was stopped after {_PATIENCE_SECONDS} s. It is compared on the "
        "prefix of the stream up to the query that it was then working towards."
    )
    table.show()


def _best_recount(stream: Stream, pieces: list[Piece]) -> Any:
    """The faster of NetworKit's two static algorithms, on the first half of the inserts."""
    graph = nk.Graph(stream.vertices)
    for u, v, delete in pieces[: QUERIES // 2]:
        graph.addEdges((u[~delete].view(np.uint64), v[~delete].view(np.uint64)))

    def seconds(algorithm: Any) -> float:
        return min(timed(lambda: algorithm(graph).run()).seconds for _ in range(2))

    algorithms = (nk.components.ConnectedComponents, nk.components.ParallelConnectedComponents)
    return min(algorithms, key=seconds)


if __name__ == "__main__":
    main({name: partial(compare, *shape) for name, shape in streams.SPARSE.items()})
