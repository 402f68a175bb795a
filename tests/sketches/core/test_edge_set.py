import networkx as nx
import numpy as np
import pytest

from tests.sketches.agm.graphs import new
from tests.support.graphs import components_of


@pytest.mark.parametrize("shards", [1, 3])
def test_a_set_forgets_repeats(promote_at, shards):
    rng, graph, expected = np.random.default_rng(1), new(promote_at, shards, edges="set"), {}
    for _ in range(12):
        u, v = rng.integers(30, size=(2, 400))
        delete = rng.random(400) < 0.9 * rng.random()
        graph.update(u, v, rng.integers(3, size=400), delete)
        expected |= {
            (min(a, b), max(a, b)): gone for a, b, gone in zip(u, v, delete, strict=True) if a != b
        }
        wanted = nx.empty_graph(30)
        wanted.add_edges_from(pair for pair, gone in expected.items() if not gone)
        answer = graph.query("components")
        assert (answer.result, answer.warnings) == (components_of(wanted), [])
        graph.reload()
