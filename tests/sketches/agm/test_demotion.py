"""Graphs that go dense and then sparse. EDGESKETCH_LONG=1 checks 10,000 states, not 150."""

import os
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from benchmarks import shrinking
from benchmarks.streams import count_components
from sketches import Graph
from sketches.agm.hybrid import Hybrid
from sketches.agm.recovery import buckets_in
from sketches.agm.rows import Rows
from sketches.core.table import Counted
from tests.support.graphs import components_of, truth

STATES = 10_000 if os.environ.get("EDGESKETCH_LONG") else 150
WITH_ROWS = {
    "connectivity": ({}, 700),
    "edge_connectivity": ({"k": 2}, 900),
    "min_cut": ({"epsilon": 0.9, "rounds": 4, "promote_at": 20}, 200),
    "mst": ({}, 700),
    "connectivity_test": ({"epsilon": 0.01}, 700),
    "component_estimate": ({"epsilon": 0.01}, 700),
    "mst_estimate": ({"max_weight": 2}, 700),
    "cycle_free_test": ({"epsilon": 0.01}, 700),
}


def clique(size):
    return np.random.default_rng(0).permutation(np.triu_indices(size, 1), axis=1)


@pytest.mark.parametrize("name", shrinking.HISTORIES)
def test_a_graph_that_was_dense_is_nearly_as_small_as_a_fresh_copy(name):
    held, fresh = shrinking.state_bytes(shrinking.HISTORIES[name](5))
    assert held <= 3 * fresh


@pytest.mark.parametrize("name", WITH_ROWS)
def test_every_sketch_gives_its_rows_back(name):
    options, size = WITH_ROWS[name]
    graph, fresh = Graph({name: options}, vertices=size), Graph({name: options}, vertices=size)
    u, v = clique(size)
    ring = (v == u + 1) | (v == u + size - 1)
    graph.insert(u, v)
    assert graph.status()["sketched_vertices"] > 0.9 * size
    for part in np.array_split(np.flatnonzero(~ring), 20):
        graph.delete(u[part], v[part])
    fresh.insert(u[ring], v[ring])
    assert graph.status()["sketched_vertices"] == 0
    assert graph.status()["state_bytes"] <= 3 * fresh.status()["state_bytes"]
    query = {"connectivity": "components"}.get(name, name)
    found, expected = graph.query(query), fresh.query(query)
    assert (found.guarantee, found.warnings) == (expected.guarantee, expected.warnings)
    for field, value in expected.result.items():
        assert not isinstance(value, int | float) or found.result[field] == value


@pytest.mark.parametrize("times", [1, 3, 40])
def test_edges_come_back_with_their_counts_and_their_debts(times):
    store, (a, b) = Hybrid(0, "test", 8, None), clique(500).astype(np.int32)
    counts = np.full(len(a), times, np.int32)
    store.add(Counted(a, b, counts), 500)
    assert len(store.rows) == 500
    left = np.select([b == a + 1, b == a + 7, b == a + 9], [times, 1, -2], 0).astype(np.int32)
    for _ in range(times + 2):
        going = counts > left
        counts -= going
        store.add(Counted(a, b, np.full_like(a, -1)).take(going), 500)
    assert len(store.rows) == 0 and len(store.table) == np.count_nonzero(left)
    assert (store.table.counts(Counted(a, b, left)) == left).all()


def test_two_edges_that_collide_in_every_column_are_told_apart():
    rows, others = Rows(0, "test", 4, few=8), np.arange(1, 400, dtype=np.int32)
    places = np.array([buckets_in(0 * others, others, c, rows.seeds) for c in range(4)]).T
    twins = others[(places == 0).all(axis=1)][:2].tolist() or others[(places == 1).all(axis=1)][:2]
    third = int(others[(places <= 3).all(axis=1) & ~np.isin(others, twins)][0])
    assert len(twins) == 2
    rows.promote(np.arange(400, dtype=np.int32))
    ends = np.array([*twins, third], np.int32)
    assert not rows.add(Counted(0 * ends, ends, np.ones(3, np.int32))).any()
    a, b = np.triu_indices(399, 1)
    rows.add(Counted(*np.array([a + 1, b + 1, 0 * a + 1], np.int32)))  # the other ends stay dense
    rows.add(Counted(0 * ends, ends, -np.ones(3, np.int32)).take(slice(2, 3)))
    returned = rows.release_sparse()
    assert sorted(np.maximum(returned.a, returned.b).tolist()) == sorted(twins)
    assert len(rows) == 399 and rows.row_of[0] == 0


def test_a_graph_saved_with_rows_that_outlived_its_density_recovers_when_loaded(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Rows, "release_sparse", lambda _: None)  # as the first release saved them
        graph = Graph()
        edges = shrinking.play(graph, shrinking.groups(10))
        assert graph.status()["sketched_vertices"] > 1000
        header, arrays = graph.save()
    loaded = Graph.load(header, arrays)
    assert (header["version"], loaded.status()["sketched_vertices"]) == (1, 0)
    assert loaded.query("components").result == components_of(truth(*edges, False))


def test_a_row_that_never_held_an_edge_goes_with_its_table():
    graph, leaves = Graph({"connectivity": {"promote_at": 5}}), np.arange(1, 500)
    graph.insert(0 * leaves, leaves)
    assert graph.status()["sketched_vertices"] == 1
    graph.delete(0 * leaves, leaves)
    assert graph.status()["sketched_vertices"] == 0


def test_no_state_is_undetermined_as_a_graph_goes_dense_and_sparse_again_and_again():
    size, rng, graph = 1000, np.random.default_rng(0), Graph(vertices=1000)
    present, states, kinds = np.zeros((size, size), np.bool_), 0, set()
    while states < STATES:
        members = np.sort(rng.choice(size, rng.integers(450, 650), replace=False))
        pairs = np.zeros_like(present)
        if rng.random() < 0.5:
            pairs[np.ix_(members, members)] = True
        else:
            pairs[np.ix_(members[::2], members[1::2])] = pairs[
                np.ix_(members[1::2], members[::2])
            ] = 1
        coming = np.array(np.nonzero(np.triu(pairs, 1) & ~present))
        graph.insert(*rng.permutation(coming, axis=1))
        present[tuple(coming)] = True
        edges = rng.permutation(np.nonzero(present), axis=1)
        if rng.random() < 0.3:  # vertex by vertex, so that some are sparse while others are dense
            edges = edges[:, np.argsort(edges[0] + 40 * rng.random(edges.shape[1]))[::-1]]
        # Most states lie where the graph is thin, and its cuts are small.
        lefts = np.geomspace(edges.shape[1], rng.integers(100, 1200), 26).astype(int)
        for stop, start in pairwise(lefts):
            graph.delete(*edges[:, start:stop])
            present[tuple(edges[:, start:stop])] = False
            answer = graph.query("components")
            assert answer.result["count"] == count_components(size, *edges[:, :start])
            kinds.add(answer.guarantee["kind"])
            states += 1
        left = nx.empty_graph(size)
        left.add_edges_from(edges[:, :start].T.tolist())
        assert answer.result == components_of(left)
        assert graph.status()["sketched_vertices"] == 0
    assert kinds == {"exact", "verified"}
