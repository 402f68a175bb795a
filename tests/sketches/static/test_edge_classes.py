import numpy as np

from sketches.core.ids import VertexIds
from sketches.static.edge_classes import describe_groups, edge_classes
from tests.sketches.cuts import graphs
from tests.sketches.static.graphs import cases, simple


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
