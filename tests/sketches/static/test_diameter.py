from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from sketches import SketchError
from sketches.interface import Request
from sketches.static.diameter import diameter
from sketches.static.girth import shortest_cycle
from sketches.static.neighbours import neighbours
from sketches.static.paths import UNIT_LENGTHS, shortest_path
from sketches.static.vertex_components import vertex_components
from tests.sketches.static.graphs import REQUEST, arrays


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_paths_and_diameter(seed, weighted):
    graph = nx.gnm_random_graph(50, 30 + 6 * seed, seed)
    lengths = np.random.default_rng(seed).integers(1, 30, len(graph.edges)).astype(float)
    if weighted:
        nx.set_edge_attributes(graph, dict(zip(graph.edges, lengths, strict=True)), "weight")
    lists, lengths = neighbours(*arrays(graph)), lengths if weighted else UNIT_LENGTHS
    true = dict(nx.all_pairs_dijkstra_path_length(graph))
    for target in graph:
        found = shortest_path(lists, lengths, 0, target, REQUEST)
        assert (found and found[0]) == true[0].get(target)
        if found:
            steps = [graph.edges[step].get("weight", 1) for step in pairwise(found[1].tolist())]
            assert (found[1][0], found[1][-1], sum(steps)) == (0, target, found[0])
    widest = max(max(row.values()) for row in true.values())
    for searches in (1, 2, 4, 50):
        bounds = diameter(lists, lengths, searches, REQUEST)
        assert true[bounds.u][bounds.v] == bounds.low <= widest <= bounds.high <= 2 * bounds.low
        assert bounds.components == nx.number_connected_components(graph)
    assert bounds.low == bounds.high


def test_long_work_stops_when_its_time_is_up():
    late = Request("query", {}, {}, None, np.ones(1, np.uint8))
    edges = arrays(nx.petersen_graph())
    lists = neighbours(*edges)
    for work in (
        lambda: vertex_components(*edges, 3, late),
        lambda: diameter(lists, UNIT_LENGTHS, 9, late),
        lambda: shortest_path(lists, UNIT_LENGTHS, 0, 7, late),
        lambda: shortest_cycle(lists, late),
    ):
        with pytest.raises(SketchError, match="time limit"):
            work()
