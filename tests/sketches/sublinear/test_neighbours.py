import networkx as nx
import pytest

from sketches import Graph
from tests.sketches.sublinear.graphs import check_witness, instance_of


@pytest.mark.parametrize("name", ["edge_connectivity_test", "vertex_connectivity_test"])
def test_rows_give_back_the_edges_of_vertices_that_became_light(name):
    dense, final = nx.complete_graph(700), nx.cycle_graph(699)
    final.add_edge(0, 699)
    graph = Graph({name: {"k": 2, "epsilon": 0.1}}, vertices=700)
    graph.insert(*instance_of(dense)[1:3])
    assert graph.status()["sketched_vertices"] and graph.query(name).result["accept"]
    graph.delete(*instance_of(nx.difference(dense, final))[1:3])
    check_witness(final, graph.query(name).result, 2)
