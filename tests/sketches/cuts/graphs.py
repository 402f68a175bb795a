"""Seeded multigraphs, and what networkx says of them."""

import functools
from collections import Counter
from itertools import combinations

import networkx as nx
import numpy as np

from sketches.core.batch import Batch
from sketches.core.table import Counted
from sketches.interface import Request
from sketches.sharding import shard_of
from tests.support.sharded import Sharded


def request():
    return Request("test", {}, {}, None)


def counted(pairs):
    """A Counter of pairs as arrays."""
    rows = np.array([(u, v, n) for (u, v), n in pairs.items()], np.int32).reshape(-1, 3)
    return Counted(*(np.ascontiguousarray(column) for column in rows.T))


def clustered(rng, size):
    """Clusters of any density, thinly joined, with some parallel edges."""
    cluster = rng.integers(0, rng.integers(1, 5), size)
    inside, between, repeats = rng.uniform(0.1, 0.9), rng.uniform(0, 3 / size), rng.choice([0, 0.2])
    pairs = Counter()
    for u, v in combinations(range(size), 2):
        if rng.random() < (inside if cluster[u] == cluster[v] else between):
            pairs[u, v] = int(rng.integers(2, 6)) if rng.random() < repeats else 1
    return pairs


def reference(size, pairs):
    graph = nx.empty_graph(size)
    graph.add_edges_from((u, v, {"weight": n}) for (u, v), n in pairs.items() if n > 0)
    return graph


def true_min_cut(graph):
    return nx.stoer_wagner(graph)[0] if nx.is_connected(graph) else 0


def true_bridges(graph):
    return sorted(sorted(edge) for edge in nx.bridges(graph) if graph.edges[edge]["weight"] == 1)


def true_classes(graph):
    """A function from k to the classes, in the order of a result."""
    tree = nx.gomory_hu_tree(graph, capacity="weight")

    def classes(k):
        strong = nx.empty_graph(graph)
        strong.add_edges_from((u, v) for u, v, flow in tree.edges(data="weight") if flow >= k)
        return sorted(map(sorted, nx.connected_components(strong)), key=lambda g: (-len(g), g))

    return classes


def feed(sketch, rng, size, pairs, decoys=60):
    """Stream a multigraph in any order, among edges that come and go, with a reload halfway."""
    passing = rng.integers(0, size, (decoys, 2)).tolist()
    rows = [(u, v, 0) for u, v in [*pairs.elements(), *passing]] + [(v, u, 1) for u, v in passing]
    rows += [(v, v, 0) for v in range(size)]
    for part in np.array_split(rng.permutation(rows), 2):
        sketch.reload()
        sketch.update(part[:, 0], part[:, 1], delete=part[:, 2] == 1)
    return sketch


def load(sketch, edges, w=None, delete=False):
    """Give a sketch a list of pairs."""
    u, v = zip(*edges, strict=True)
    assert not sketch.update(list(u), list(v), w, delete)
    return sketch


def assert_cut(result, graph):
    """The side is the smaller one, and the edges and value are those that leave it."""
    side = set(result["side"])
    assert 0 < len(side) <= len(graph) / 2
    across = nx.edge_boundary(graph, side, data="weight", default=1)
    assert result["cut"] == sorted([*sorted((u, v)), n] for u, v, n in across)
    assert result["value"] == sum(n for _, _, n in result["cut"])


@functools.cache
def core_of(data, k):
    """The largest piece of a core of the facebook graph."""
    edges = np.loadtxt(data / "facebook_combined.txt", np.int64)
    while not (kept := (np.bincount(edges.ravel())[edges] >= k).all(axis=1)).all():
        edges = edges[kept]
    core = nx.Graph(edges.tolist())
    return nx.Graph(list(core.edges(max(nx.connected_components(core), key=len))))


def split_over_shards(sketches, size=24):
    """A sketch on nine shards of a complete graph, no shard of which is connected."""
    u, v = np.triu_indices(size, 1)
    owner = shard_of(Batch.of(u, v), 9)
    for shard in range(9):
        mine = owner == shard
        assert not nx.is_connected(reference(size, Counter(zip(u[mine], v[mine], strict=True))))
    sketch = Sharded(sketches, 9)
    sketch.update(u, v)
    return sketch


def state_of(sketch):
    return [{n: a.tobytes() for n, a in engine.save()[1].items()} for engine in sketch.engines]
