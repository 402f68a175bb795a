"""The first k scan-first forests, against networkx's flows on the whole graph."""

from collections import Counter
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from sketches.core.table import Counted
from sketches.growing import forests, steps


def weighted(size, edges):
    graph, counts = nx.empty_graph(size), Counter()
    for a, b, times in zip(*(column.tolist() for column in edges[:3]), strict=True):
        counts[min(a, b), max(a, b)] += times
    graph.add_edges_from((a, b, {"capacity": times}) for (a, b), times in counts.items())
    return graph


@pytest.mark.parametrize("k", [1, 2, 4])
@pytest.mark.parametrize("seed", range(8))
def test_small_cuts_survive_and_each_tree_is_well_joined(k, seed, monkeypatch):
    monkeypatch.setattr(forests, "STEP", 3)
    rng, size = np.random.default_rng([k, seed]), 10
    a, b = rng.integers(size, size=(2, 10 + 8 * seed), dtype=np.int32)
    edges = Counted(a, b, rng.choice(np.array([1, 1, 1, 3], np.int32), len(a))).take(a != b)
    arcs = steps.finished(forests.arcs_of(size, [edges.take(slice(5)), edges.take(slice(5, None))]))
    found = steps.finished(forests.first_forests(arcs, k))
    whole, kept = weighted(size, edges), weighted(size, found.kept)
    assert len(found.kept.a) == len(kept.edges) < k * size
    assert sorted(found.order) == list(range(size))
    for u, v, times in kept.edges(data="capacity"):
        assert times == min(k, whole[u][v]["capacity"])
    for u, v in combinations(range(size), 2):
        for measure in (nx.maximum_flow_value, nx.node_connectivity):
            assert min(k, measure(kept, u, v)) == min(k, measure(whole, u, v))
        if found.trees[u] == found.trees[v]:
            assert nx.node_connectivity(kept, u, v) >= k
