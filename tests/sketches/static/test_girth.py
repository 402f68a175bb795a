from itertools import pairwise

import networkx as nx
import numpy as np

from sketches.static.girth import shortest_cycle
from sketches.static.neighbours import neighbours
from tests.sketches.static.graphs import REQUEST, arrays


def test_girth():
    graphs = [nx.gnm_random_graph(40, 25 + seed // 4, seed) for seed in range(120)]
    graphs += [nx.petersen_graph(), nx.heawood_graph(), nx.cycle_graph(500), nx.empty_graph(3)]
    for graph in graphs:
        cycle = shortest_cycle(neighbours(*arrays(graph)), REQUEST).tolist()
        assert (len(set(cycle)) or np.inf) == (len(cycle) or np.inf) == nx.girth(graph)
        assert all(step in graph.edges for step in pairwise(cycle + cycle[:1]))
