import networkx as nx
import numpy as np
import pytest

from sketches import SketchError
from sketches.resharding import reshard
from tests.support.graphs import churn, components_of, truth
from tests.support.sharded import Sharded


def divided(graph, shards):
    made = Sharded(graph.settings.sketches, shards, edges=graph.settings.edges)
    made.engines = reshard(graph.engines, shards)
    return made


@pytest.mark.parametrize(("before", "after"), [(1, 4), (4, 1), (2, 3)])
@pytest.mark.parametrize("other", ["edge_connectivity", "min_cut", "mst"])
def test_the_divided_graph_takes_the_rest_of_the_stream(before, after, other):
    u, v, delete = churn(2, 80, 700)
    order = np.random.default_rng(0).permutation(len(u))  # so deletes overtake their inserts
    u, v, delete = u[order], v[order], delete[order]
    graph = Sharded({"connectivity": {"promote_at": 0}, other: {}}, before)
    graph.update(u[:400], v[:400], 1 + (u + v)[:400] % 3, delete[:400])
    graph = divided(graph, after)
    graph.update(u[400:], v[400:], 1 + (u + v)[400:] % 3, delete[400:])
    expected = truth(*churn(2, 80, 700))
    answer = graph.query("components")
    assert (answer.result, answer.warnings) == (components_of(expected), [])
    assert graph.status("updates") == len(u)
    if other == "mst":
        weighted = nx.Graph((a, b, {"weight": 1 + (a + b) % 3}) for a, b in expected.edges())
        weight = nx.minimum_spanning_tree(weighted).size("weight")
        assert graph.query("mst").result["weight"] == weight


def test_a_set_keeps_its_weights_and_its_isolated_vertices():
    graph = Sharded({"connectivity": {}, "mst": {}}, 2, edges="set")
    graph.update(["a", "a", "b", "alone"], ["b", "b", 7, "alone"], [5, 3, 4, 1])
    graph = divided(graph, 3)
    graph.update(7, "b", delete=True)
    assert graph.query("mst").result["weight"] == 3
    assert graph.query("components").result["sizes"] == {"1": 2, "2": 1}


@pytest.mark.parametrize(
    "sketches",
    [{"connectivity": {"promote_at": 0}}, {"connectivity": {}, "mst": {"promote_at": 0}}],
)
def test_sketched_edges_or_weights_are_refused(sketches):
    graph = Sharded(sketches)
    graph.update(np.arange(50), np.arange(1, 51), 2)
    with pytest.raises(SketchError, match="do not hold all its edges"):
        reshard(graph.engines, 2)
