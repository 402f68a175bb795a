"""What ``benchmarks/live.py`` runs in a new process, on this checkout or on the release.

Each run first does the same work on a small graph, which leaves compiling off its clock.
"""

import contextlib
import ctypes
import gc
import time
from pathlib import Path
from typing import Any

import numpy as np

import sketches
from benchmarks.harness import reset_peak, resident
from benchmarks.live_shapes import workload
from benchmarks.streams import Column, Stream
from sketches import Graph

Figures = dict[str, Any]
_PIECE = 1 << 18


def source() -> str:
    return str(Path(sketches.__file__).parents[1])


def batches(folder: str, vertices: int, count: int) -> Figures:
    """Load a graph, then take ``count`` batches, each with a query. The load includes the first."""
    small = workload("uniform", 4000, 100)
    _batches(4000, small.edges, np.vstack([small.updates, small.delete]), small.asked, 100)
    rows = {"edges": 2, "updates": 3, "asked": 2}
    arrays = [np.fromfile(Path(folder, name), np.int64).reshape(n, -1) for name, n in rows.items()]
    return _batches(vertices, *arrays, count)


def _batches(vertices: int, edges: Column, updates: Column, asked: Column, count: int) -> Figures:
    pieces = [(u, v, delete > 0) for u, v, delete in np.split(updates, asked.shape[1], axis=1)]
    idle, start = _settled(), time.perf_counter()
    graph, answers, clock = Graph(vertices=vertices), [], []
    graph.insert(*edges)
    graph.query("connected", u=0, v=1)
    for (u, v, delete), (first, second) in zip(pieces[:count], asked.T.tolist(), strict=False):
        graph.update(u, v, delete=delete)
        answers.append(graph.query("connected", u=first, v=second).result["connected"])
        clock.append(time.perf_counter())
    return {
        "load": clock[0] - start,
        "batch": (clock[-1] - clock[0]) / (count - 1),
        "memory": _settled() - idle,
        "answers": answers,
        "components": graph.query("components").result["count"],
    }


def forest_deletes(stream: Stream, count: int) -> Figures:
    """The mean time to delete an edge of the present forest and ask if its ends are connected."""
    small = Graph()
    small.insert(*np.random.default_rng(0).permutation(np.triu_indices(600, 1), axis=1))
    small.delete(np.zeros(590, int), np.arange(1, 591))
    _forest_deletes(small, 100)
    graph = Graph(vertices=stream.vertices)
    u, v, delete = stream.columns()
    graph.update(u, v, delete=delete)
    _forest_deletes(graph, 10)  # after which the forest is live
    return _forest_deletes(graph, count)


def _forest_deletes(graph: Graph, count: int) -> Figures:
    """A delete changes few of the forest's other edges, so it is read once for many."""
    edges = np.random.default_rng(1).permutation(graph.query("forest").result["edges"])
    answers, pairs, start = [], edges[:count].tolist(), time.perf_counter()
    for u, v in pairs:
        graph.delete(u, v)
        answers.append(graph.query("connected", u=u, v=v).result["connected"])
    return {"seconds": (time.perf_counter() - start) / count, "connected": all(answers)}


def single_calls(vertices: int, count: int) -> Figures:
    """The mean time of calls that each name one pair of vertices."""
    _single_calls(1000, 100)
    return _single_calls(vertices, count)


def _single_calls(vertices: int, count: int) -> Figures:
    random, graph = np.random.default_rng(1), Graph()
    graph.insert(*random.integers(vertices, size=(2, 3 * vertices)))

    def insert(u: int, v: int) -> None:
        graph.insert(u, v)

    def connected(u: int, v: int) -> None:
        graph.query("connected", u=u, v=v)

    def both(u: int, v: int) -> None:
        graph.insert(u, v)
        graph.query("connected", u=u, v=v)

    figures = {}
    for call in (both, both, connected, insert):  # the first lets the graph's policy settle
        pairs, start = random.integers(vertices, size=(count, 2)).tolist(), time.perf_counter()
        for u, v in pairs:
            call(u, v)
        edges = graph.status()["edges"]  # which applies whatever is waiting
        figures[call.__name__] = (time.perf_counter() - start) / count
    return figures | {"edges": edges}


def ingest(small: Stream, stream: Stream) -> Figures:
    """The time and the peak memory to take a whole stream, with no query until its end."""
    for each in (small, stream):
        graph = None
        u, v, delete = each.columns()
        idle, start = _settled(), time.perf_counter()
        reset_peak()
        graph = Graph(vertices=each.vertices)
        for at in range(0, len(u), _PIECE):
            graph.update(u[at : at + _PIECE], v[at : at + _PIECE], delete=delete[at : at + _PIECE])
        figures = {"seconds": time.perf_counter() - start, "peak": resident("VmHWM") - idle}
    return figures | {"components": graph.query("components").result["count"]}


def _settled() -> int:
    """Resident bytes, without what the allocator only keeps for later."""
    gc.collect()
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    return resident()
