"""The spanner's size and stretch, and the rates of both sketches for growing graphs."""

import time
from functools import partial
from typing import Any

import numpy as np

from benchmarks import streams
from benchmarks.harness import (
    COLUMNS,
    Table,
    Timed,
    at_least,
    at_most,
    check,
    duration,
    main,
    number,
    rate,
    side_by_side,
    size,
    timed,
)
from benchmarks.streams import Column, count_components
from sketches import Graph

BATCH = 1 << 17


def longest_detour(vertices: int, a: Column, b: Column, u: Column, v: Column) -> float:
    """The most edges of (a, b) needed to join the ends of an edge (u, v), by sets of bits."""
    own = np.arange(vertices)
    tails, heads = np.concatenate([own, a, b]), np.concatenate([own, b, a])
    order = np.argsort(tails)
    heads, starts = heads[order], np.searchsorted(tails[order], own)
    near = np.zeros((-(-vertices // 64), vertices), np.uint64)
    near[own >> 6, own] = np.uint64(1) << (own & 63).astype(np.uint64)
    for hops in range(vertices):
        apart = near[v >> 6, u] >> (v & 63).astype(np.uint64) & np.uint64(1) == 0
        if not apart.any():
            return hops
        u, v = u[apart], v[apart]
        before, near = near, np.array([np.bitwise_or.reduceat(row[heads], starts) for row in near])
        if np.array_equal(before, near):
            break
    return np.inf


def dense_inserts(quick: bool) -> tuple[int, Column, Column]:
    stream = streams.dense(*((512, 50_000) if quick else (8192, 12_000_000)))
    u, v, delete = stream.columns()
    return stream.vertices, u[~delete], v[~delete]


def fed(name: str, options: dict[str, int], vertices: int, u: Column, v: Column) -> Graph:
    graph = Graph({name: options}, vertices=vertices)
    for start in range(0, len(u), BATCH):
        graph.insert(u[start : start + BATCH], v[start : start + BATCH])
    return graph


def kept_edges(graph: Graph) -> tuple[Column, Column]:
    a, b = np.array(graph.query("spanner").result["edges"]).T
    return a, b


def percent(share: float) -> str:
    return f"{number(100 * share)}%"


def stretch(quick: bool) -> None:
    vertices, u, v = dense_inserts(quick)
    table = Table(
        f"Spanner of {len(u):,} edges on {vertices:,} vertices",
        *("t", "Edges kept", "Of t·n^(1+1/t)", "State", "Stretch seen", "Stated", "2t+1"),
        *("Of the input", "Target", "Verdict"),
    )
    for t in range(2, 7):
        graph = fed("spanner", {"t": t, "force": True}, vertices, u, v)
        result = graph.query("spanner").result
        a, b = np.array(result["edges"]).T
        seen, share = longest_detour(vertices, a, b, u, v), len(a) / len(u)
        check(f"the stretch at t = {t}", seen <= result["stretch"] <= 2 * t + 1, True)
        table.add(
            *(t, len(a), percent(len(a) / (t * vertices ** (1 + 1 / t)))),
            *(size(graph.status()["state_bytes"]), seen, result["stretch"], 2 * t + 1),
            *(at_most(share, 0.05, percent) if t == 3 else [percent(share)]),
        )
    table.note("The stretch seen is the worst over every input edge. At t = 1 every edge is kept.")
    table.show()


def rates(quick: bool) -> None:
    vertices, u, v = dense_inserts(quick)
    sketches = {"connectivity": {}, "spanner": {"t": 3}, "certificate": {"k": 3}}

    def run(name: str) -> Timed:
        seconds, graph = timed(partial(fed, name, sketches[name], vertices, u, v))
        if name == "spanner":
            return Timed(seconds, count_components(vertices, *kept_edges(graph)))
        return Timed(seconds, graph.query("components").result["count"])

    runs = {name: partial(run, name) for name in sketches}
    for warm_up in runs.values():
        warm_up()
    seconds = side_by_side(runs, expect=count_components(vertices, u, v), quick=quick)
    table = Table(
        f"{len(u):,} inserts on {vertices:,} vertices",
        *("Sketch", "Rate", "Against connectivity", "Target", "Verdict"),
    )
    table.add("connectivity", rate(len(u) / seconds["connectivity"]))
    for name, label in [("spanner", "spanner, t = 3"), ("certificate", "certificate, k = 3")]:
        ratio = seconds["connectivity"] / seconds[name]
        table.add(label, rate(len(u) / seconds[name]), *at_least(ratio, 0.5))
    table.show()


def queries(quick: bool) -> None:
    stream = streams.power_law(2000 if quick else 100_000)
    u, v, delete = stream.columns()
    u, v = u[~delete], v[~delete]
    spanner = fed("spanner", {"t": 3}, stream.vertices, u, v)
    certificate = fed("certificate", {"k": 4}, stream.vertices, u, v)
    runs = {
        "distance": partial(spanner.query, "distance", u=u[0], v=v[-1]),
        **{name: partial(spanner.query, name) for name in ("diameter", "girth")},
        **{
            f"{name} k={k}": partial(certificate.query, name, k=k)
            for name in ("vertex_components", "edge_components")
            for k in (2, 3, 4)
        },
    }
    for warm_up in runs.values():
        warm_up()
    title = f"Queries on a power-law graph of {stream.vertices:,} vertices and {len(u):,} edges"
    table = Table(title, "Query", "Time")
    for name, seconds in side_by_side(runs, quick=quick).items():
        table.add(name, duration(seconds))
    table.show()


def _batch_seconds(u: Column, v: Column, w: Any) -> Any:
    graph, seconds = Graph({"certificate": {}}), []
    for start in range(0, len(u), 1000):
        rows, began = slice(start, start + 1000), time.perf_counter()
        graph.insert(u[rows], v[rows], None if w is None else w[rows])
        seconds.append(time.perf_counter() - began)
    return np.array(seconds)


def pauses(quick: bool) -> None:
    vertices, rng = 20_000 if quick else 1_000_000, np.random.default_rng(1)
    u, v = rng.integers(vertices, size=(2, 12 * vertices))
    shapes = {
        "random": (u, v, None),
        "random, weighted": (u, v, rng.random(len(u))),
        "half the edges at 10 hubs": (np.where(rng.random(len(u)) < 0.5, u % 10, u), v, None),
    }
    table = Table(
        f"certificate: {len(u):,} inserts on {vertices:,} vertices, in batches of 1,000",
        *("Stream", "Median", "Slowest", "Slowest over median", *COLUMNS[2:]),
    )
    for name, columns in shapes.items():
        # The work of each batch is the same on every run, and what the machine adds is not.
        seconds = np.min([_batch_seconds(*columns) for _ in range(2)], axis=0)
        median, slowest = float(np.median(seconds)), float(seconds.max())
        table.add(name, duration(median), duration(slowest), *at_most(slowest / median, 50))
    table.note("Each batch counts with the lesser of its times in two runs.")
    table.show()


def shapes(quick: bool) -> None:
    def graph_of(shape: str, count: int) -> Graph:
        at, graph = np.arange(count), Graph({"certificate": {}})
        if shape == "K(3, n)":
            graph.insert(np.tile(at + 3, 3), np.repeat([0, 1, 2], count))
        else:
            graph.insert(np.r_[at[::2], at[2:]], np.r_[at[1::2], at[:-2]])
        return graph

    counts = (1000, 16_000) if quick else (40_000, 640_000)
    heads = (f"n = {count:,}" for count in counts)
    table = Table("`vertex_components` at k = 3", "Graph", *heads, "Growth", *COLUMNS[2:])
    for shape, groups in (("K(3, n)", 1), ("ladder", 0)):
        graphs = {str(count): graph_of(shape, count) for count in counts}
        for graph in graphs.values():
            check(shape, graph.query("vertex_components").result["count"], groups)
        runs = {name: partial(graph.query, "vertex_components") for name, graph in graphs.items()}
        small, large = side_by_side(runs, quick=quick).values()
        table.add(shape, duration(small), duration(large), *at_most(large / small, 32))
    table.note("The graph grows 16 times, so quadratic time would grow 256 times.")
    table.show()


if __name__ == "__main__":
    main({part.__name__: part for part in (stretch, rates, queries, pauses, shapes)})
