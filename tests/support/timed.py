"""Seeded streams with times, and what the contract says that they leave."""

from typing import NamedTuple

import networkx as nx
import numpy as np

INSERT, DELETE, REMOVE = "insert", "delete", "remove"


class Timed(NamedTuple):
    op: str
    u: object
    v: object
    t: float
    w: float = 1


def stream(seed, length, vertices=30, removes=0.02):
    """Whole seconds give ties. The vertices drift, so old ones end, and some come back."""
    rng, rows = np.random.default_rng(seed), []
    for at in range(length):
        ends = (rng.integers(vertices, size=2) + at // 15) % (4 * vertices)
        u, v = (int(n) if n % 3 else f"account {n}" for n in ends)
        op = rng.choice([INSERT, DELETE, REMOVE], p=[0.8 - removes, 0.2, removes]).item()
        if op == DELETE and rows:
            _, u, v, *_ = rows[-int(rng.integers(1, min(len(rows), 30) + 1))]
        time = 1000 + at // 4 - int(rng.integers(4))
        rows.append(Timed(op, u, u if op == REMOVE else v, time, int(rng.integers(1, 4))))
    return rows


def columns(rows):
    """The arguments of ``Sharded.update``."""
    op, u, v, t, w = zip(*rows, strict=True)
    marks = {name: np.array(op) == name for name in (DELETE, REMOVE)}
    return {"u": list(u), "v": list(v), "w": w, "t": t, **marks}


def messages(rows, graph):
    return [
        {"graph": graph, **{k: x for k, x in row._asdict().items() if (row.op, k) != (REMOVE, "v")}}
        for row in rows
    ]


def windowed(rows, window, forget_isolated=False):
    horizon, graph = max(row.t for row in rows) - window, nx.MultiGraph()
    removed, latest = {}, {}
    for row in sorted(rows, key=lambda row: (row.t, row.op != INSERT, row.w)):
        if row.op == REMOVE:
            removed[row.u] = row.t
        else:
            latest[frozenset((row.u, row.v))] = row

    def counts(row, *ends):
        return row.op == INSERT and row.t > max(horizon, *(removed.get(e, horizon) for e in ends))

    if not forget_isolated:
        graph.add_nodes_from(end for row in rows for end in (row.u, row.v) if counts(row, end))
    for row in latest.values():
        if row.u != row.v and counts(row, row.u, row.v):
            graph.add_edge(row.u, row.v, weight=row.w)
    return graph


def as_a_set(rows, forget_isolated=False):
    graph = nx.Graph()
    for op, u, v, _, w in rows:
        graph.add_nodes_from([u, v])
        if op == REMOVE:
            graph.remove_node(u)
        elif op == INSERT and u != v:
            graph.add_edge(u, v, weight=w)
        elif graph.has_edge(u, v):
            graph.remove_edge(u, v)
    graph.remove_nodes_from(list(nx.isolates(graph)) * forget_isolated)
    return nx.MultiGraph(graph)
