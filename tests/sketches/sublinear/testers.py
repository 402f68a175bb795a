"""Graphs that have each tester's property or are far from it, and the property by networkx."""

import networkx as nx
import numpy as np

from processor.cli.generators import families
from processor.cli.generators.graphs import Instance
from sketches.registry import SKETCHES, sketch_class

SAMPLING = [name for name, place in SKETCHES.items() if place.startswith("sublinear")]


N = 12_000


def rng(seed=0):
    return np.random.default_rng(seed)


def edge_connectivity(graph):
    if not nx.is_connected(graph):
        return 0
    simple = nx.Graph((u, v, {"weight": graph.number_of_edges(u, v)}) for u, v in graph.edges())
    return nx.stoer_wagner(simple)[0]


HOLDS = {
    "connectivity_test": lambda g, k: nx.is_connected(g),
    "edge_connectivity_test": lambda g, k: edge_connectivity(g) >= k,
    "vertex_connectivity_test": lambda g, k: nx.node_connectivity(nx.Graph(g)) >= k,
    "cycle_free_test": lambda g, k: nx.is_forest(g),
    "bipartite_test": lambda g, k: nx.is_bipartite(g),
    "eulerian_test": lambda g, k: nx.is_connected(g) and nx.has_eulerian_path(g),
}


def options_for(name, **wanted):
    takes = {option.name for option in sketch_class(name).options}
    return {option: value for option, value in wanted.items() if option in takes}


def ring(size, steps):
    at = np.arange(size)
    return Instance(size, np.tile(at, len(steps)), np.concatenate([(at + s) % size for s in steps]))


def hung(core, size, ends):
    """A dense ring, with cliques of ``size`` whose i-th member is joined to ``ends(clique)[i]``."""
    count = (N - core) // size
    cliques, base = families.cliques(rng(), count * size, size), ring(core, (1, 2, 3))
    hooks = [(core + c * size + i % size, e % core) for c in range(count) for i, e in ends(c)]
    a, b = np.array(hooks, np.int64).reshape(-1, 2).T
    u, v = np.r_[base.u, cliques.u + core, a], np.r_[base.v, cliques.v + core, b]
    return Instance(core + count * size, u, v)


def triangle_chain(size):
    at = np.arange(0, size - 2, 2)
    return Instance(at[-1].item() + 3, np.r_[at, at + 1, at], np.r_[at + 1, at + 2, at + 2])


SAMPLED = {
    "connectivity_test": (families.tree(rng(), N), hung(6000, 2, lambda c: [])),
    "edge_connectivity_test": (
        hung(3000, 1, lambda c: [(0, c), (0, c), (0, c + 1)]),
        hung(3000, 2, lambda c: [(0, c), (1, c + 1)]),
    ),
    "vertex_connectivity_test": (
        hung(3000, 2, lambda c: [(0, c), (0, c + 1), (1, c + 1), (1, c + 2)]),
        hung(3000, 2, lambda c: [(0, c), (0, c + 1), (1, c), (1, c + 1)]),
    ),
    "cycle_free_test": (
        families.tree(rng(), N),
        families.cliques(rng(), 900, 4)._replace(vertices=N),
    ),
    "bipartite_test": (families.grid(rng(), N, True), triangle_chain(N)),
    "eulerian_test": (ring(N, (1, 7)), families.tree(rng(), N)),
}
