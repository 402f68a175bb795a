import numpy as np
import pytest

from sketches import Graph
from tests.sketches.sublinear.testers import HOLDS, N, options_for, ring


@pytest.mark.parametrize("name", [name for name in HOLDS if "conn" in name or "euler" in name])
def test_vertices_never_mentioned_are_a_rejection(name):
    graph = Graph({name: options_for(name, k=2, epsilon=0.5, force=True)}, vertices=2 * N)
    graph.insert(*ring(N, (1, 2, 3))[1:3])
    assert graph.query(name).result["reason"] == "unmentioned_vertices"


def test_too_few_edges_are_a_rejection_that_states_what_it_assumes():
    name, path = "connectivity_test", np.arange(N)
    graph = Graph({name: {"epsilon": 0.5, "force": True}}, vertices=N)
    graph.insert(np.delete(path[:-1], 5000), np.delete(path[1:], 5000))
    answer = graph.query(name)
    assert (answer.result["reason"], answer.warnings) == ("too_few_edges", [])
    graph.insert(5000, 5001)
    assert graph.query(name).result["accept"]
    graph.delete(17, 4000)  # never inserted, so the graph is still connected
    assert "assumes_matched_deletes" in graph.query(name).warnings
