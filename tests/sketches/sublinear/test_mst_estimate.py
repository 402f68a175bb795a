import networkx as nx
import numpy as np
import pytest

from processor.cli.generators import families, lower_bounds
from processor.cli.generators.graphs import Instance
from sketches import Graph
from tests.sketches.sublinear.estimates import MST, covers, rng
from tests.sketches.sublinear.graphs import ask, multigraph
from tests.support.sharded import Sharded


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("degree", [1, 12], ids=["forest", "tree"])
def test_a_small_spanning_tree_is_weighed_exactly(shards, degree, promote_at):
    graph = families.weighted(rng(), families.random(rng(), 200, degree), 7)
    truth = nx.minimum_spanning_tree(multigraph(graph)).size("weight")
    answer = ask(MST, graph, shards, max_weight=7, promote_at=promote_at)
    assert answer.result["estimate"] == answer.guarantee["low"] == answer.guarantee["high"] == truth
    assert answer.warnings == (["disconnected"] if degree == 1 else [])


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize(("size", "epsilon", "top"), [(300, 0.1, 500), (40_000, 0.5, 2)])
def test_real_weights_are_rounded_within_epsilon(shards, size, epsilon, top):
    weights = rng().uniform(1, top, size - 1)
    tree = families.tree(rng(), size)
    graph = Sharded({MST: {"epsilon": epsilon, "max_weight": top}}, shards, vertices=size)
    graph.update(tree.u, tree.v, weights)
    graph.reload()
    answer = graph.query(MST)
    assert covers(answer, weights.sum()) and answer.warnings == []
    assert answer.result["estimate"] == pytest.approx(weights.sum(), rel=epsilon / 2)


def test_the_hard_spanning_trees_are_told_apart():
    for holds, weight in ((True, 79_999), (False, 99_999)):
        graph = lower_bounds.mst(rng(), 80_000, 1, holds, 2)
        answer = ask(MST, graph, epsilon=0.5, max_weight=2)
        assert answer.result["rate"] < 0.5 and covers(answer, weight)
        assert answer.result["estimate"] == pytest.approx(weight, rel=0.02)


def test_a_sample_that_shows_a_disconnected_graph_warns():
    answer = ask(MST, families.cliques(rng(), 30_000, 3), epsilon=0.5, max_weight=2)
    assert answer.warnings == ["disconnected"] and covers(answer, 20_000)


def test_a_weight_out_of_range_changes_no_sketch():
    graph = Sharded({"connectivity": {}, MST: {"max_weight": 4}}, vertices=3)
    [refusal] = graph.update([0, 1, 0, 0, 5], [1, 2, 2, 2, 6], [1, 4, 0.5, 4.01, -1])
    assert refusal.rows.tolist() == [2, 3, 4] and "from 1 to 4" in refusal.reason
    assert graph.query("components").result["edges"] == 2
    assert graph.query(MST).result["estimate"] == 5


def test_a_delete_with_another_weight_is_reported():
    graph = Graph({MST: {"max_weight": 4}}, vertices=2)
    graph.insert(0, 1, 2)
    graph.delete(0, 1, 3)
    assert graph.query(MST).warnings == ["unmatched_deletes"]


def test_one_vertex_has_a_tree_of_no_weight():
    alone = Instance(1, np.zeros(0, np.int64), np.zeros(0, np.int64))
    answer = ask(MST, alone, max_weight=3)
    assert answer.result["estimate"] == 0 and answer.warnings == []
