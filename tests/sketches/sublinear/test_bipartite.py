import numpy as np

from sketches import Graph


def test_ids_of_deleted_edges_are_forgotten():
    graph = Graph({"bipartite_test": {"epsilon": 0.9, "force": True}}, vertices=10**5)
    graph.insert([-1, -2, -3], [-2, -3, -1])
    before = graph.status()["state_bytes"]
    for delete in (False, True):
        graph.update(np.arange(0, 10**5, 2), np.arange(1, 10**5, 2), delete=delete)
    assert graph.status()["state_bytes"] < before + 1000
    assert sorted(graph.query("bipartite_test").result["witness"]["cycle"]) == [-3, -2, -1]
