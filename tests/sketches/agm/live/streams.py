"""Streams of several shapes with their truth, and a live forest to run them through."""

from collections import Counter

import networkx as nx
import numpy as np

from sketches.agm.hybrid import Hybrid
from sketches.agm.live import lists
from sketches.agm.live.forest import LiveForest
from sketches.core.table import Counted
from sketches.interface import Request

REQUEST = Request("test", {}, {}, None)
SHAPES = ("uniform", "threshold", "hubs", "grid", "ladder", "path")


def candidates(shape, size, rng):
    """The pairs among which a stream of one shape inserts and deletes."""
    if shape in ("uniform", "threshold"):
        pairs = rng.integers(size, size=(size * (6 if shape == "uniform" else 1), 2))
    elif shape == "hubs":
        pairs = (rng.random((4 * size, 2)) ** [8, 1] * size).astype(int)
    else:
        width = {"grid": int(size**0.5), "ladder": 2, "path": 1}[shape]
        pairs = np.array(
            nx.convert_node_labels_to_integers(nx.grid_2d_graph(width, size // width)).edges
        )
    pairs = np.sort(rng.permutation(size)[pairs], axis=1)
    return pairs[pairs[:, 0] != pairs[:, 1]]


class Stream:
    """Updates with repeats, that hold a drifting share of the pairs present."""

    def __init__(self, shape, size, seed, unmatched=0.0):
        self.rng, self.counts = np.random.default_rng(seed), Counter()
        self._pairs, self._unmatched = candidates(shape, size, self.rng).tolist(), unmatched

    def batch(self, length, share):
        rows = []
        draws = self.rng.random((length, 3)).tolist()
        for place, luck, odd in draws:
            pair = tuple(self._pairs[int(place * len(self._pairs))])
            count = self.counts[pair]
            insert = count <= 0 if luck < share else count < 0
            insert |= count == 1 and odd > 0.95
            if insert or count > 0 or odd < self._unmatched:
                self.counts[pair] += 1 if insert else -1
                rows.append((*(pair if odd < 0.5 else pair[::-1]), 1 if insert else -1))
        return np.array(rows, np.int32).reshape(-1, 3).T.copy()

    def graph(self, vertices):
        graph = nx.empty_graph(vertices)
        graph.add_edges_from(pair for pair, count in self.counts.items() if count > 0)
        return graph


def following(a, b, size, promote_at=None):
    """A store with some edges, its live forest, and a function that updates both."""
    store = Hybrid(0, "test", 12, promote_at)
    store.add(Counted(*np.array([a, b, np.ones(len(a))], np.int32)), size)
    forest = LiveForest(store, size, REQUEST)

    def update(a, b, times, work=2**40):
        edges = Counted(*np.array(np.broadcast_arrays(a, b, times), np.int32).reshape(3, -1))
        store.add(edges, size)
        before = forest.work
        followed = forest.follow(edges, size, work)
        return forest.work - before if followed else None

    return store, forest, update


def check_forest(forest, graph):
    """The forest spans the graph, and all its bookkeeping agrees with that."""
    nodes, labels = forest._trees.nodes[: forest.size], forest.labels()
    parents, children = forest.edges()
    assert all(map(graph.has_edge, parents.tolist(), children.tolist()))
    assert (nodes[parents, lists.RANK] < nodes[children, lists.RANK]).all()
    groups = list(nx.connected_components(graph))
    assert len(children) == forest.edge_count == len(graph) - len(groups)
    assert len(set(labels.tolist())) == len(groups)
    for group in groups:
        (label,) = set(labels[list(group)].tolist())
        assert set(forest.members_of_all(np.array([label], np.int32)).tolist()) == group
    assert dict(zip(*forest.histogram(), strict=True)) == Counter(map(len, groups))
