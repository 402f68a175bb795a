"""The exact algorithms, against networkx and against graphs whose answer is known."""

import networkx as nx
import numpy as np
import pytest

from sketches import SketchError
from sketches.core.ids import VertexIds
from sketches.core.table import Counted
from sketches.static.bridges import bridges
from sketches.static.edge_classes import describe_groups, edge_classes
from sketches.static.min_cut import min_cut
from sketches.static.spanning import lightest_forest
from tests.cuts import graphs


def cases(count):
    """Clustered graphs, and sparse ones on which contraction does little."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(2, 26))
        pairs = graphs.clustered(rng, size)
        if seed % 2:
            ends = np.sort(
                rng.permutation(np.arange(size).repeat(rng.choice([4, 6]))).reshape(-1, 2)
            )
            pairs = {(u, v): int(rng.choice([1, 1, 1, 2, 7])) for u, v in ends.tolist() if u != v}
        yield size, graphs.counted(pairs), graphs.reference(size, pairs)


def simple(a, b):
    return Counted(np.asarray(a, np.int32), np.asarray(b, np.int32), np.ones(len(a), np.int32))


def test_bridges_match_networkx():
    rng = np.random.default_rng(0)
    for size in range(2, 150):
        ends = np.sort(rng.integers(0, size, (size, 2))).tolist()
        pairs = {(u, v): int(rng.choice([1, 1, 1, 2])) for u, v in ends if u != v}
        edges = graphs.counted(pairs)
        found = edges.take(bridges(size, edges))
        expected = graphs.true_bridges(graphs.reference(size, pairs))
        assert sorted(map(list, zip(found.a, found.b, strict=True))) == expected


def test_an_edge_in_two_rows_is_no_bridge():
    assert bridges(3, simple([0, 1, 1], [1, 0, 2])).tolist() == [False, False, True]


def test_classes_match_gomory_hu():
    for size, edges, graph in cases(120):
        ids = VertexIds()
        ids.intern(np.arange(size))
        expected = graphs.true_classes(graph)
        for k in (1, 2, 3, 4, 5, 7, 10):
            labels = edge_classes(size, edges, k, graphs.request())
            assert describe_groups(ids, labels, None)["groups"] == expected(k)


def test_paths_may_run_through_vertices_outside_the_class():
    theta = simple([0, 0, 0, 1, 1, 1], [2, 3, 4, 2, 3, 4])
    labels = edge_classes(5, theta, 3, graphs.request())
    assert labels[0] == labels[1] and len(set(labels.tolist())) == 4


def test_groups_are_ordered_by_size_then_id_and_count_the_unmentioned():
    ids = VertexIds()
    ids.intern(np.array([9, 4, 7, 1]))
    described = describe_groups(ids, np.array([0, 1, 0, 3], np.int32), 6)
    assert described == {"count": 5, "groups": [[7, 9], [1], [4]]}


def test_min_cut_matches_stoer_wagner():
    for size, edges, graph in cases(300):
        value, side = min_cut(size, edges, graphs.request())
        assert value == graphs.true_min_cut(graph)
        assert 0 < side.sum() < size
        assert edges.times[side[edges.a] != side[edges.b]].sum() == value
        assert min_cut(size, edges, graphs.request(), below=value) is None
        assert min_cut(size, edges, graphs.request(), below=value + 1).value == value


def ring_of(piece, copies):
    """Copies of a graph round a ring, each one's vertex 1 joined to the next one's vertex 0."""
    size = len(piece)
    base = np.arange(copies) * size
    a, b = (np.add.outer(base, ends).ravel() for ends in np.array(piece.edges).T)
    return size * copies, simple([*a, *(base + 1)], [*b, *np.roll(base, -1)])


def test_long_rings_where_every_flow_must_go_round():
    """Searching the whole ring for each vertex would take hours."""
    rungs = np.arange(100_000)
    after, far = np.roll(rungs, -1), len(rungs)
    ladder = simple(np.r_[rungs, rungs + far, rungs], np.r_[after, after + far, rungs + far])
    assert min_cut(2 * far, ladder, graphs.request()).value == 3
    assert len(np.unique(edge_classes(2 * far, ladder, 3, graphs.request()))) == 1
    size, cliques = ring_of(nx.complete_graph(4), 50_000)
    assert min_cut(size, cliques, graphs.request()).value == 2
    assert len(np.unique(edge_classes(size, cliques, 3, graphs.request()))) == 50_000


def test_a_query_out_of_time_ends_with_an_error():
    size, edges = ring_of(nx.complete_graph(4), 10)
    late = graphs.request()
    late.stop[0] = 1
    for work in (lambda: min_cut(size, edges, late), lambda: edge_classes(size, edges, 3, late)):
        with pytest.raises(SketchError, match="time limit"):
            work()


def test_lightest_forest_matches_networkx():
    rng = np.random.default_rng(1)
    for size, edges, _ in cases(40):
        edges = edges._replace(w=rng.integers(-5, 6, len(edges.a)).astype(float))
        graph = nx.empty_graph(size)
        graph.add_weighted_edges_from(zip(edges.a, edges.b, edges.w, strict=True))
        tree, expected = lightest_forest(size, edges), nx.minimum_spanning_tree(graph)
        assert (len(tree.a), tree.w.sum()) == (len(expected.edges), expected.size("weight"))
