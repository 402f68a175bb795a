import networkx as nx
import pytest

from sketches import Graph, SketchError
from tests.support.graphs import churn, components_of, truth


def test_an_added_sketch_has_the_edges_so_far_and_takes_the_rest(promote_at):
    (u, v, delete), graph = churn(6, 70, 500), Graph()
    graph.update(u[:300], v[:300], delete=delete[:300])
    graph.alter(add={"edge_connectivity": {"promote_at": promote_at}})
    graph.update(u[300:], v[300:], delete=delete[300:])
    expected = truth(u, v, delete)
    assert graph.query("components").result == components_of(expected)
    graph.alter(remove=["connectivity"])
    bridges = Graph.load(*graph.save()).query("bridges").result["edges"]
    assert {frozenset(edge[:2]) for edge in bridges} == set(map(frozenset, nx.bridges(expected)))
    with pytest.raises(SketchError, match="needs the connectivity"):
        graph.query("components")


def test_a_set_has_the_weights_for_an_mst():
    graph = Graph(edges="set")
    graph.insert([1, 2, 1], [2, 3, 3], [5, 1, 2])
    graph.alter(add={"mst": {}})
    assert graph.query("mst").result["weight"] == 3


@pytest.mark.parametrize(
    ("promote_at", "change", "words"),
    [
        (0, {"add": {"edge_connectivity": {}}}, "holds all its edges exactly"),
        (None, {"add": {"mst": {}}}, "with their weights"),
        (None, {"add": {"connectivity": {"seed": 1}}}, "other options"),
        (None, {"add": {"nothing": {}}}, "there is no sketch"),
        (None, {"remove": ["connectivity"]}, "needs a sketch"),
        (None, {"remove": "connectivity"}, "remove lists names"),
    ],
)
def test_what_cannot_be_done_says_why_and_changes_nothing(promote_at, change, words):
    graph = Graph({"connectivity": {"promote_at": promote_at}})
    graph.insert(range(30), range(1, 31))
    with pytest.raises(SketchError, match=words):
        graph.alter(**change)
    assert graph.query("components").result["largest"] == 31
