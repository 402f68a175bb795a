"""Edges that come back from the rows of a class, which never knew their weights."""

import json
from pathlib import Path

import numpy as np
import pytest

from sketches import Graph

SAVED = Path(__file__).with_name("unknown_weights_v2.npz")
SIZE = 60


def weight(u, v):
    return 1 + (7 * u + v) % 50 / 1000


def thinned():
    """A clique within one class of weights, cut down to a path."""
    graph = Graph({"mst": {"promote_at": 20}})
    u, v = np.random.default_rng(0).permutation(np.triu_indices(SIZE, 1), axis=1)
    graph.insert(u, v, weight(u, v))
    assert graph.save()[0]["version"] == 1
    u, v = u[v > u + 1], v[v > u + 1]
    graph.delete(u, v, weight(u, v))
    return graph


def recorded():
    with np.load(SAVED) as file:
        arrays = dict(file)
    return Graph.load(json.loads(arrays.pop("header").item()), arrays)


@pytest.mark.parametrize("make", [thinned, recorded])
def test_they_keep_their_class_and_meet_their_deletes(make):
    graph, u = make(), np.arange(SIZE - 1)
    assert (graph.status()["sketched_vertices"], graph.save()[0]["version"]) == (0, 2)
    answer = graph.query("mst")
    assert [edge[:2] for edge in answer.result["edges"]] == [[i, i + 1] for i in u]
    assert answer.guarantee["low"] <= weight(u, u + 1).sum() <= answer.guarantee["high"]
    assert answer.guarantee["high"] <= 1.1 * answer.guarantee["low"]
    graph.insert(0, 1, 0.5)
    graph.delete(u, u + 1, weight(u, u + 1))
    graph.insert(5, 6, 1.01)
    answer = graph.query("mst")
    assert answer.result["edges"] == [[0, 1, 0.5], [5, 6, 1.01]]
    assert (answer.guarantee, answer.warnings) == ({"kind": "exact"}, [])


def test_a_clique_that_is_deleted_in_batches_leaves_no_row():
    graph, rng = Graph({"mst": {}}), np.random.default_rng(0)
    u, v = rng.permutation(np.triu_indices(800, 1), axis=1)
    graph.insert(u, v, weight(u, v))
    assert graph.status()["sketched_vertices"] == 800
    for part in np.array_split(np.arange(len(u)), 300):
        graph.delete(u[part], v[part], weight(u[part], v[part]))
    assert graph.status()["sketched_vertices"] == graph.status()["edges"] == 0
    assert graph.status()["state_bytes"] < 40 * 800
    assert graph.query("mst").warnings == []
