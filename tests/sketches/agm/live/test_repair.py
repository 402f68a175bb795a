"""What a repair costs, in vertices and arcs visited."""

import networkx as nx
import numpy as np

from benchmarks.live_shapes import workload
from sketches.agm.live import lists, planting
from tests.sketches.agm.live.streams import check_forest, following


def test_a_delete_in_a_grid_is_mended_close_by():
    work = workload("grid", 40_000, 20)
    _, forest, update = following(*work.edges, work.vertices)
    assert update(*work.updates[:, :1000], np.where(work.delete[:1000], -1, 1)) < 20 * 1000
    assert forest._trees.nodes[:, lists.RANK].max() > 100 * 32  # though the tree is deep


def test_a_split_costs_its_smaller_side_even_if_that_holds_the_root():
    later = np.arange(1, 20_000)
    _, forest, update = following(np.append(later - 1, 3), np.append(later, 20_000), 20_001)
    assert forest.parents()[3] == -1
    assert update(9, 10, -1) < 300
    assert forest.histogram().sizes.tolist() == [11, 19_990]


def test_a_small_side_with_the_root_finds_its_way_back():
    graph = nx.path_graph(3000)
    graph.add_edges_from([(1, 3000), (1, 3001), (1, 3002), (2, 1500)])
    _, forest, update = following(*np.array(graph.edges).T, 3003)
    graph.add_edge(0, 2999)
    graph.remove_edges_from([(1, 2)])
    assert update([0, 1], [2999, 2], [1, -1]) < 400
    check_forest(forest, graph)


def test_ranks_that_have_worn_out_end_the_forest():
    _, forest, update = following([0, 1], [1, 2], 4)
    forest._trees.nodes[:3, lists.RANK] += planting.MAX_RANK
    assert update(2, 3, 1) is None
