"""Streams, and their truth by networkx."""

from collections import Counter

import networkx as nx
import numpy as np


def churn(seed, vertices, updates, deletes=0.35):
    """Columns u, v and delete of a stream with repeats and loops, whose deletes all match."""
    rng = np.random.default_rng(seed)
    live, rows = [], []
    for _ in range(updates):
        if live and rng.random() < deletes:
            at = rng.integers(len(live))
            live[at], live[-1] = live[-1], live[at]
            rows.append((*live.pop()[::-1], 1))
        else:
            live.append(tuple(rng.integers(vertices, size=2).tolist()))
            rows.append((*live[-1], 0))
    u, v, delete = np.array(rows).T
    return u, v, delete.astype(bool)


def truth(u, v, delete):
    """The multigraph that a stream leaves, by the contract's rules."""
    u, v = np.asarray(u).tolist(), np.asarray(v).tolist()
    counts = Counter()
    for a, b, gone in zip(u, v, np.broadcast_to(delete, len(u)), strict=True):
        counts[frozenset((a, b))] += -1 if gone else 1
    graph = nx.MultiGraph()
    graph.add_nodes_from(u + v)
    for pair, count in counts.items():
        if len(pair) == 2:
            graph.add_edges_from([tuple(pair)] * count)
    return graph


def components_of(graph):
    """What the ``components`` query must return."""
    sizes = Counter(map(len, nx.connected_components(graph)))
    return {
        "count": sizes.total(),
        "isolated": sizes[1],
        "largest": max(sizes, default=0),
        "vertices": len(graph),
        "edges": graph.number_of_edges(),
        "sizes": {str(size): count for size, count in sizes.items()},
    }


def assert_spans(edges, graph):
    forest = nx.MultiGraph(map(tuple, edges))
    forest.add_nodes_from(graph)
    assert all(graph.has_edge(*edge) for edge in edges)
    assert nx.is_forest(forest)
    assert nx.number_connected_components(forest) == nx.number_connected_components(graph)
