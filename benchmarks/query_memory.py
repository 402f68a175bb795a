"""Each query's measured peak memory beside the state, and beside the estimate that a worker makes.

A result that lists vertices or edges is made of Python objects, at 30 to 200 bytes an item. The
target leaves those out: it holds what the peak has beyond them to three times the state.
"""

import ctypes
import gc
import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np

from benchmarks.harness import Table, at_most, check, main, reset_peak, resident, size, times
from benchmarks.streams import timed_batch
from sketches.agm import union
from sketches.combine import combine, packed, together, unpacked
from sketches.core.batch import Batch
from sketches.engine import Engine
from sketches.interface import Request
from sketches.registry import SKETCHES, sketch_class
from sketches.settings import Settings
from sketches.sharding import shard_of

NOISE = 3 << 20
"""Resident memory moves by huge pages, so a smaller excess over the estimate means nothing."""
OPTIONS: dict[str, dict[str, Any]] = {
    "edge_connectivity": {"k": 3},
    "mst_estimate": {"max_weight": 4},
    "edge_connectivity_test": {"k": 3},
    "vertex_connectivity_test": {"k": 3},
}
_ARGUMENTS = {"u": 1, "v": 2, "side": [1, 3], "vertices": [1, 3]}


class Reading(NamedTuple):
    query: str
    peak: int
    estimate: int
    state: int
    result: int


def stream(shape: str, vertices: int) -> tuple[int, Batch]:
    """The number of vertices, and the inserts of one shape."""
    rng = np.random.default_rng(0)
    later = np.arange(1, vertices)
    u, v = (rng.random(len(later)) * later).astype(np.int64), later
    if shape == "dense":
        vertices = int(3 * vertices**0.5)
        u, v = rng.permutation(np.triu_indices(vertices, 1), axis=1)
    elif shape == "clique":
        a, b = np.triu_indices(min(400, vertices // 8), 1)
        u, v = np.append(u, a), np.append(v, b)
    elif shape == "ring":  # with chords, so that no cut is found at a glance
        u, v = np.append([later - 1, later], [rng.permutation(vertices) for _ in "uv"], axis=1)
        u, v = np.append(u, 0), np.append(v, vertices - 1)
    elif shape != "tree":
        u, v = np.append([u, v], rng.integers(vertices, size=(2, 2 * vertices)), axis=1)
    if shape == "texts":
        ids = np.array([n if n < 4 else f"account-{n:016x}" for n in range(vertices)], object)
        u, v = ids[u], ids[v]
    return vertices, timed_batch(u, v, rng.integers(1, 5, len(u)))


def readings(
    sketch: str, options: dict[str, Any], shape: str, vertices: int, shards: int
) -> list[Reading]:
    """Ask each query of a sketch. Call it in a process of its own."""
    few = vertices if shape == "dense" else 2000  # fewer would need no sketch rows
    list(_ask_each(sketch, options, shape, few, shards))  # loads the kernels
    return list(_ask_each(sketch, options, shape, vertices, shards))


def _ask_each(
    sketch: str, options: dict[str, Any], shape: str, vertices: int, shards: int
) -> Iterator[Reading]:
    vertices, batch = stream(shape, vertices)
    settings = Settings.parse({"sketches": {sketch: options}, "vertices": vertices})
    engines = [Engine(settings, shard, shards) for shard in range(shards)]
    owner = shard_of(batch, shards)
    for shard, engine in enumerate(engines):
        check(sketch, engine.apply(batch.take(owner == shard)), [])
        engine.save()  # finishes the work that other threads still have
    state = sum(engine.nbytes for engine in engines)
    for query in sketch_class(sketch).queries:
        given = {a.name: _ARGUMENTS[a.name] for a in query.arguments if a.required}
        _, request = settings.request(query.name, given)
        estimate = sum(sum(_needs(engine, sketch, request)) for engine in engines)
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        reset_peak()
        idle = resident()
        result, text = _answer(engines, sketch, request)
        peak = resident("VmHWM") - idle
        yield Reading(query.name, peak, estimate, state, _object_bytes(result) + text)
        del result


def _object_bytes(value: Any) -> int:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return -(-sys.getsizeof(value) // 16) * 16 + sum(map(_object_bytes, items))


def _needs(engine: Engine, sketch: str, request: Request) -> tuple[int, int]:
    if engine.shards > 1 and union.answers(sketch, request):
        return union.query_bytes(engine, request, None)
    return engine.query_bytes(sketch, request)


def _answer(engines: list[Engine], sketch: str, request: Request) -> tuple[dict[str, Any], int]:
    """Answer as a worker does that has kept nothing, with all the summaries sent at once."""
    in_union = len(engines) > 1 and union.answers(sketch, request)
    summaries = [
        union.change_of(engine, None, [request])[1]
        if in_union
        else engine.summarize(sketch, request)
        for engine in engines
    ]
    if len(engines) > 1:
        sent = list(map(packed, summaries))
        summaries.clear()  # a shard keeps only the packed copy
        travelling = list(map(msgspec.msgpack.encode, sent))
        sent = list(map(msgspec.msgpack.decode, travelling))
        travelling.clear()
        summaries = list(map(unpacked, sent))
    if in_union:
        joint = union.ForestUnion(len(engines))
        joint.follow(dict(enumerate(summaries)))
        summaries = [joint.summary(summaries, request)]
    result = combine(sketch, request, together(summaries)).result
    return result, len(msgspec.json.encode(result))


def measured(*arguments: Any) -> list[Reading]:
    """:func:`readings`, in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(readings, *arguments).result()


def report(shape: str, shards: int, sketches: dict[str, dict[str, Any]], quick: bool) -> None:
    sizes = "State", "Peak", "Of it, the result", "Estimate", "Over the peak"
    title = f"Query memory: {shape}, on {shards}"
    table = Table(title, "Sketch", "Query", *sizes, "The rest, over the state", "Target", "Verdict")
    vertices = 5000 if quick else 1_000_000 if shape == "clique" else 200_000
    for sketch, options in sketches.items():
        for query, peak, estimate, state, result in measured(
            sketch, options, shape, vertices, shards
        ):
            margin = times(estimate / peak) if peak > NOISE else ""
            margin += " **too low**" * (peak > estimate + NOISE)
            rest = at_most(max(0, peak - result) / state, 3) if peak > NOISE else []
            table.add(sketch, query, *map(size, (state, peak, result, estimate)), margin, *rest)
    table.show()


if __name__ == "__main__":
    every = {name: OPTIONS.get(name, {}) for name in SKETCHES}
    parts = {s: partial(report, s, 1, every) for s in ("sparse", "tree", "ring", "dense", "texts")}
    parts["shards"] = partial(report, "sparse", 4, every)
    parts["clique"] = partial(report, "clique", 1, {"edge_connectivity": {"k": 256}})
    main(parts)
