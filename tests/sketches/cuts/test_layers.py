"""The store of the minimum cut sketch, at a density where it saves memory."""

import json
from pathlib import Path

import numpy as np

from sketches import Graph
from sketches.cuts.cells import CellRows
from tests.sketches.static.graphs import simple


def test_a_dense_graph_takes_less_than_its_edges_and_gives_its_rows_back():
    size, (u, v) = 2000, np.random.default_rng(0).permutation(np.triu_indices(2000, 1), axis=1)
    graph = Graph({"min_cut": {"epsilon": 0.9}}, vertices=size + 1)
    graph.insert(np.r_[u, :30], np.r_[v, [size] * 30])
    status = graph.status()
    assert status["sketched_vertices"] == size and status["state_bytes"] < 0.6 * 20 * len(u)
    answer = graph.query("min_cut")
    assert (answer.result["value"], answer.guarantee) == (30, {"kind": "verified"})
    graph.delete(u[v - u > 2], v[v - u > 2])
    assert graph.status()["sketched_vertices"] == 0 and graph.status()["state_bytes"] < 300_000
    answer = graph.query("min_cut")
    assert (answer.result["value"], answer.guarantee) == (2, {"kind": "exact"})


def test_summed_rows_give_the_edges_between_groups_or_say_that_they_cannot():
    rows, (u, v) = CellRows(0, "test", 20, None), np.triu_indices(200, 1)
    rows.promote(np.arange(200, dtype=np.int32))
    inside = u // 100 == v // 100
    rows.add(simple(u[inside], v[inside]))
    rows.add(simple([3, 150, 3], [150, 3, 199]))
    edges, emptied = rows.between(np.arange(200) // 100)
    assert sorted(zip(*edges[:3], strict=True)) == [(3, 150, 2), (3, 199, 1)] and emptied.all()
    assert not rows.between(np.arange(200) % 2).emptied.any()


def saved(name):
    with np.load(Path(__file__).with_name(name)) as file:
        arrays = dict(file)
    return Graph.load(json.loads(arrays.pop("header").tobytes()), arrays)


def test_rows_of_either_format_take_further_updates():
    """Each holds a clique of 24, with epsilon 0.9 and every vertex sketched."""
    for name in ("forest_rows_v1.npz", "cell_rows_v2.npz"):
        graph = saved(name)
        graph.delete(np.zeros(20, int), np.arange(1, 21))
        answer = Graph.load(*graph.save()).query("min_cut")
        assert answer.result["cut"] == [[0, 21, 1], [0, 22, 1], [0, 23, 1]]
        assert answer.guarantee == {"kind": "verified"}
        graph.insert(*np.triu_indices(400, 1))  # which opens further layers
        guarantee = graph.query("min_cut").guarantee
        assert guarantee["low"] <= 399 <= guarantee["high"]
