"""The cut and weight sketches: update rate, state, query time, and where a sketch pays."""

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import networkx as nx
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
    rate,
    side_by_side,
    size,
    timed,
    times,
)
from sketches import Graph
from sketches.core.table import BYTES_PER_EDGE
from sketches.settings import Settings

_FACEBOOK = Path(__file__).resolve().parents[2] / "shared" / "data" / "facebook_combined.txt"
_SKETCHES: dict[str, tuple[dict[str, Any], str]] = {
    "connectivity": ({}, "forest"),
    "edge_connectivity": ({"k": 4}, "edge_connectivity"),
    "min_cut": ({"epsilon": 0.5}, "min_cut"),
    "mst": ({"epsilon": 0.1}, "mst"),
}


def _fed(name: str, stream: streams.Stream, columns: tuple[Any, ...]) -> Graph:
    u, v, delete, w = columns
    graph = Graph({name: _SKETCHES[name][0]}, vertices=stream.vertices)
    graph.update(u, v, w if name == "mst" else None, delete=delete)
    return graph


def _uncached(graph: Graph, query: str) -> Timed:
    """A query on a copy, which has no forest left from an earlier one."""
    return timed(partial(Graph.load(*graph.save()).query, query))


def _measure(stream: streams.Stream, quick: bool) -> dict[str, float]:
    """Show each sketch on one stream, and return the seconds that it took to take it in."""
    u, v, delete = stream.columns()
    columns = u, v, delete, 1.0 + (u * v + u + v) % 4  # a delete has the weight of its insert
    graphs = {name: _fed(name, stream, columns) for name in _SKETCHES}
    ring = np.arange(stream.vertices)
    for graph in graphs.values():
        graph.insert(ring, np.roll(ring, 1), 4)
    results = {name: graphs[name].query(query).result for name, (_, query) in _SKETCHES.items()}
    for name in ("connectivity", "mst"):
        check(name, len(results[name]["edges"]), stream.vertices - 1)
    for name in ("edge_connectivity", "min_cut"):
        check(name, results[name]["value"], 2)
    repeats = {"quick": quick, "repeats": 3}
    ingest = side_by_side({n: partial(_fed, n, stream, columns) for n in _SKETCHES}, **repeats)
    asks = {name: partial(_uncached, graphs[name], query) for name, (_, query) in _SKETCHES.items()}
    queries = side_by_side(asks, **repeats)
    table = Table(f"Columns in memory: {stream}", "Sketch", "Updates", "State", "Rows", "Query")
    for name, graph in graphs.items():
        status, options = graph.status(), _SKETCHES[name][0]
        table.add(
            " ".join([name, *(f"{key}={value}" for key, value in options.items())]),
            rate(stream.updates / ingest[name]),
            size(status["state_bytes"]),
            status["sketched_vertices"],
            duration(queries[name]),
        )
    table.note(
        "Medians of 3. Weights are 1 to 4. The stream leaves isolated vertices, which would make a "
        "cut trivial, so a ring through all vertices is added before the queries."
    )
    table.show()
    return ingest


def dense(quick: bool) -> None:
    seconds = _measure(streams.dense(*((512, 46_875) if quick else (8192, 12_000_000))), quick)
    table = Table("Dense stream: the cost of four forests", *COLUMNS)
    ratio = seconds["connectivity"] / seconds["edge_connectivity"]
    table.add("Rate at k = 4 against connectivity's", *at_least(ratio, 0.2))
    table.show()


def sparse(quick: bool) -> None:
    _measure(streams.sparse(1024 if quick else 131_072), quick)


def min_cut(quick: bool) -> None:
    table = Table("Minimum cut of the largest piece of the facebook 20-core", *COLUMNS)
    if quick or not _FACEBOOK.exists():
        graph, truth = nx.ring_of_cliques(4, 10 if quick else 200), 2
        table.note("A ring of four cliques stands in for it.")
    else:
        core = nx.k_core(nx.read_edgelist(_FACEBOOK, nodetype=int), 20)
        graph, truth = core.subgraph(max(nx.connected_components(core), key=len)).copy(), 4
    u, v = np.array(graph.edges).T

    def ours() -> Any:
        sketch = Graph({"min_cut": {}})
        sketch.insert(u, v)
        return sketch.query("min_cut").result["value"]

    ours()
    mine = side_by_side({"ours": ours}, expect=truth, quick=quick)["ours"]
    theirs, value = timed(partial(nx.edge_connectivity, graph))
    check("networkx", value, truth)
    table.add("edgesketch, updates and query", duration(mine))
    table.add("networkx `edge_connectivity`, query alone, one run", duration(theirs))
    table.add("Speed against networkx", *at_least(theirs / mine, 20))
    table.show()


def sketched_cut(quick: bool) -> None:
    """Two halves, in each of which every vertex meets those at some random distances on a ring."""
    vertices, degree, links = (1024, 300, 150) if quick else (32_768, 3000, 1500)
    rng, half = np.random.default_rng(1), vertices // 2
    own = np.arange(vertices)
    across = rng.choice(half**2, links, replace=False)
    graphs = {
        "sketch": Graph({"min_cut": {"epsilon": 0.5}}, vertices=vertices),
        "exact table": Graph({"connectivity": {"promote_at": 2**31 - 1}}),
    }
    seconds = dict.fromkeys(graphs, 0.0)
    for step in rng.choice(np.arange(1, half // 2), degree // 2, replace=False):
        u = rng.permutation(own)
        for name, graph in graphs.items():
            seconds[name] += timed_briefly(graph.insert, u, u // half * half + (u + step) % half)
    for graph in graphs.values():
        graph.insert(across // half, half + across % half)
    took, answer = timed(partial(graphs["sketch"].query, "min_cut"))
    value = answer.result["value"]
    low, high = answer.guarantee.get("low", value), answer.guarantee.get("high", value)
    check("the interval", low <= links <= high, True)
    table = Table(f"min_cut, ε = 0.5: {vertices:,} vertices of degree {degree:,}", *COLUMNS)
    states = {name: graph.status()["state_bytes"] for name, graph in graphs.items()}
    for name, state in states.items():
        table.add(name, f"{size(state)}, at {rate(vertices * degree / 2 / seconds[name])}")
    ratio = states["sketch"] / states["exact table"]
    table.add("State against the exact table", *at_most(ratio, 1, times))
    table.add(f"A planted cut of {links:,}", f"{value:,}, in {low:,} to {high:,}; {duration(took)}")
    table.show()


def timed_briefly(run: Callable[..., Any], *arguments: Any) -> float:
    start = time.perf_counter()
    run(*arguments)
    return time.perf_counter() - start


def bridges(quick: bool) -> None:
    """A ring with random chords has no bridge, so those of the path that hangs from it are all."""
    vertices = 10_000 if quick else 1_000_000
    random, ring = np.random.default_rng(1), vertices * 99 // 100
    chords = random.integers(0, ring, (2, 4 * vertices))
    path = np.arange(vertices)
    edges = np.hstack([[path[:-1], path[1:]], [[ring - 1], [0]], chords])
    u, v = edges[:, random.permutation(edges.shape[1])]
    graphs = {"forest": Graph(), "bridges": Graph({"edge_connectivity": {"k": 2}})}
    for graph in graphs.values():
        graph.insert(u, v)
    hanging = list(map(list, pairwise(range(ring - 1, vertices))))
    check("bridges", graphs["bridges"].query("bridges").result["edges"], hanging)
    check("forest", len(graphs["forest"].query("forest").result["edges"]), vertices - 1)
    runs = {query: partial(_uncached, graph, query) for query, graph in graphs.items()}
    seconds = side_by_side(runs, quick=quick)
    table = Table(f"Bridges: {vertices:,} vertices, {len(u):,} edges", *COLUMNS)
    for query, took in seconds.items():
        table.add(f"`{query}`, uncached", duration(took))
    table.add("`bridges` against `forest`", *at_most(seconds["bridges"] / seconds["forest"], 3))
    table.show()


def break_even(quick: bool) -> None:
    sizes, cases = (10**4, 32_768, 10**6), [("connectivity", {})]
    cases += [("edge_connectivity", {"k": k}) for k in (2, 4, 16)]
    cases += [("min_cut", {"epsilon": epsilon}) for epsilon in (0.5, 0.25)]
    cases += [("min_cut", {"epsilon": 0.5, "constant": "proven"}), ("mst", {"epsilon": 0.1})]
    heads = [f"{vertices:,} vertices" for vertices in sizes]
    table = Table("Mean degree from which the sketch is smaller than the edges", "Sketch", *heads)
    for name, options in cases:
        label = " ".join([name, *(f"{key}={value}" for key, value in options.items())])
        table.add(label, *(_paying_degree(name, options, vertices) for vertices in sizes))
    table.note(
        f"Computed from the sketches' sizing. The edges cost {BYTES_PER_EDGE} bytes each in the "
        "exact table, and two thirds more with weights. `mst` has weights in one power of two."
    )
    table.show()


def _paying_degree(name: str, options: dict[str, Any], vertices: int) -> int | str:
    sketched, exact = (
        Settings.parse({"sketches": {name: options | {"promote_at": at}}, "vertices": vertices})
        for at in (None, 2**31 - 1)
    )
    for degree in np.geomspace(10, vertices - 1, 2000):
        edges = math.ceil(degree * vertices / 2)
        if sketched.expected_bytes(edges) < 0.999 * exact.expected_bytes(edges):
            return int(float(f"{degree:.2g}"))
    return "never"


if __name__ == "__main__":
    parts = (dense, sparse, min_cut, sketched_cut, bridges, break_even)
    main({part.__name__.replace("_", "-"): part for part in parts})
