import networkx as nx
import numpy as np
import pytest

from sketches import SketchError
from sketches.static.edge_classes import edge_classes
from sketches.static.min_cut import min_cut
from tests.sketches.cuts import graphs
from tests.sketches.static.graphs import cases, simple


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
