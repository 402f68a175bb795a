from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.stats import chisquare

from tests.sketches.agm.graphs import new


@pytest.mark.parametrize("shards", [1, 3])
def test_sample_edge_is_uniform_over_distinct_edges(promote_at, shards):
    edges = [*nx.complete_graph(6).edges, *((i, i + 1) for i in range(5, 14))]
    u, v = np.array(edges + edges[:3] * 9).T
    seen = Counter()
    for seed in range(480):
        graph = new(promote_at, shards, seed)
        graph.update(u, v)
        seen[tuple(sorted(graph.query("sample_edge").result["edge"]))] += 1
    assert set(seen) == set(edges)
    assert chisquare(list(seen.values())).pvalue > 1e-4
    assert graph.query("sample_edge") == graph.query("sample_edge")
