"""Definitions read by brute force, and the real graphs."""

from itertools import combinations

import networkx as nx
import numpy as np

from sketches.core.batch import Batch
from sketches.engine import Engine
from sketches.settings import Settings


def in_order(groups):
    return sorted((sorted(group) for group in groups), key=lambda group: (-len(group), group))


def vertex_components(graph, k):
    """Try every set of fewer than k vertices as a separator."""
    graph = nx.Graph(graph)
    together = nx.complete_graph(graph)
    for size in range(k):
        for gone in combinations(graph, size):
            pieces = nx.connected_components(graph.subgraph(set(graph) - set(gone)).copy())
            for one, other in combinations(list(pieces), 2):
                together.remove_edges_from((u, v) for u in one for v in other)
    return in_order(group for group in nx.find_cliques(together) if len(group) >= k)


def edge_components(graph, k):
    """Try every way to cut the vertices in two."""
    nodes = sorted(graph)
    sides = np.arange(2 ** len(nodes))[:, None] >> np.arange(len(nodes)) & 1
    a, b = np.searchsorted(nodes, np.array(list(graph.edges()), int).reshape(-1, 2)).T
    small = sides[(sides[:, a] != sides[:, b]).sum(axis=1) < k]
    classes = {}
    for node, pattern in zip(nodes, small.T, strict=True):
        classes.setdefault(pattern.tobytes(), []).append(node)
    return in_order(classes.values())


def real_graph(data, name):
    """Columns u, v and w, which is None unless the file has lengths."""
    if name == "rome99.gr":
        rows = np.loadtxt(data / name, np.int64, comments=("c", "p"), usecols=(1, 2, 3))
        return rows[:, 0], rows[:, 1], rows[:, 2].astype(float)
    return (*np.loadtxt(data / name, np.int64, comments=("#", "%"), usecols=(0, 1)).T, None)


def state_after(sketches, vertices, u, v, w, cuts, between=lambda engine: engine):
    """The saved state, as bytes, after batches that end at ``cuts``."""
    engine = Engine(Settings.parse({"sketches": sketches, "vertices": vertices}))
    for rows in np.split(np.arange(len(u)), cuts):
        engine.apply(Batch.of(u[rows], v[rows], None if w is None else w[rows]))
        engine = between(engine)
    return {name: array.tobytes() for name, array in engine.save()[1].items()}


def reloaded(engine):
    header, arrays = engine.save()
    return Engine.load(header, {name: array.copy() for name, array in arrays.items()})
