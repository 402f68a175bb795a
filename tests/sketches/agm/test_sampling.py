from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.stats import chisquare

from sketches.core.batch import Batch
from tests.sketches.agm.graphs import new


@pytest.mark.parametrize("shards", [1, 3])
def test_sample_edge_is_uniform_over_distinct_edges(promote_at, shards):
    edges = [*nx.complete_graph(6).edges, *((i, i + 1) for i in range(5, 14))]
    u, v = np.array(edges + edges[:3] * 9).T
    seen = Counter()
    for seed in range(480):
        graph = new(promote_at, shards, seed)
        graph.update(u, v)
        result = graph.query("sample_edge").result
        seen[edge := tuple(sorted(result["edge"]))] += 1
        assert result["count"] == (10 if edge in edges[:3] else 1)
    assert set(seen) == set(edges)
    assert chisquare(list(seen.values())).pvalue > 1e-4
    assert graph.query("sample_edge") == graph.query("sample_edge")


def test_copies_of_the_edge_in_several_shards_are_added_up():
    for seed in range(8):
        graph, (u, v) = new(None, 2, seed), np.triu_indices(9, 1)
        assert graph.query("sample_edge").result == {"edge": None, "count": 0}
        graph.engines[0].apply(Batch.of(u, v))
        graph.engines[1].apply(Batch.of(np.tile(v[::-1], 2), np.tile(u[::-1], 2)))
        assert graph.query("sample_edge").result["count"] == 3
