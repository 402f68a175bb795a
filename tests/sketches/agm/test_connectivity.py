import networkx as nx
import numpy as np
import pytest

from sketches import SketchError
from tests.sketches.agm.graphs import check_everything, new
from tests.support.graphs import churn, truth
from tests.support.sharded import Sharded


def play(graph, script):
    for step in script.split(","):
        u, v = step.strip()[1:].split()
        graph.update(u, v, delete=step.strip()[0] == "-")


def joined(graph, u="a", v="b"):
    answer = graph.query("connected", u=u, v=v)
    return answer.result["connected"], answer.warnings


def test_a_repeated_insert_is_not_a_delete(promote_at):
    graph = new(promote_at)
    play(graph, "+a b, +a b")
    assert joined(graph) == (True, [])
    assert not graph.query("cycle_free").result["holds"]


def test_edges_are_counted_in_either_direction(promote_at):
    graph = new(promote_at)
    play(graph, "+a b, +a b, +a b, -b a, -b a")
    assert joined(graph) == (True, [])
    play(graph, "-b a")
    assert joined(graph) == (False, [])


def test_a_delete_splits_a_path(promote_at):
    graph = new(promote_at)
    play(graph, "+a b, +b c, +c d, -b c")
    assert graph.query("components").result["sizes"] == {"2": 2}


def test_a_delete_may_come_before_its_insert(promote_at):
    graph = new(promote_at)
    play(graph, "-a b")
    assert joined(graph) == (False, ["unmatched_deletes"])
    play(graph, "+a b")
    assert joined(graph) == (False, [])


def test_large_ids_cost_nothing(promote_at):
    graph = new(promote_at)
    graph.update([279360686, 18030304], [24702689, 2**63 - 1])
    result = graph.query("components").result
    assert (result["vertices"], result["count"]) == (4, 2)
    assert graph.status("state_bytes") < 10_000


def test_a_loop_only_mentions_its_vertex(promote_at):
    graph = new(promote_at)
    play(graph, "+a a")
    result = graph.query("components").result
    assert (result["vertices"], result["edges"], graph.status("edges")) == (1, 0, 0)


def test_deleting_each_forest_in_turn(promote_at):
    graph, expected = new(promote_at), nx.MultiGraph(nx.complete_graph(500))
    graph.update(*np.random.default_rng(0).permutation(list(expected.edges())).T)
    assert graph.status("sketched_vertices") > 0
    for turn in range(20):
        try:
            edges = graph.query("forest").result["edges"]
        except SketchError as error:  # these deletes depend on the sketch's own random choices
            assert error.code == "undetermined" and turn >= 5
            break
        assert len(edges) == len(expected) - nx.number_connected_components(expected)
        assert all(expected.has_edge(*edge) for edge in edges)
        graph.update(*np.array(edges).T, delete=True)
        expected.remove_edges_from(edges)


@pytest.mark.parametrize("shards", [1, 4])
@pytest.mark.parametrize("seed", range(6))
def test_every_query_follows_networkx_under_churn(promote_at, shards, seed):
    size = [5, 12, 40, 150, 400, 25][seed]
    u, v, delete = churn(seed, size, 4 * size, deletes=0.42)
    if seed % 2:  # keep it bipartite, so that both verdicts occur
        u, v = np.minimum(u, v) * 2, np.maximum(u, v) * 2 + 1
    if seed >= 4:  # deletes now overtake their inserts
        order = np.random.default_rng(seed).permutation(len(u))
        u, v, delete = u[order], v[order], delete[order]
    graph, done = new(promote_at, shards, seed), 0
    for stop in np.unique(np.linspace(1, len(u), 14).astype(int)):
        graph.update(u[done:stop], v[done:stop], delete=delete[done:stop])
        done = stop
        if stop % 3 == 0:
            graph.reload()
        check_everything(graph, truth(u[:stop], v[:stop], delete[:stop]))


def test_declared_vertices_count_as_isolated(promote_at):
    graph = new(promote_at, vertices=10**12)
    play(graph, "+a b")
    assert graph.query("components").result["isolated"] == 10**12 - 2
    assert joined(graph, "a", "nobody") == (False, ["unknown_vertex"])
    small = new(promote_at, vertices=1)
    play(small, "+a b")
    assert small.query("components").warnings == ["more_vertices_than_declared"]


@pytest.mark.parametrize("shards", [1, 3])
def test_only_a_path_says_that_it_ignored_weights(shards):
    graph = Sharded(None, shards)
    graph.update([1, 2], [2, 3])
    assert graph.query("path", u=1, v=3).warnings == []
    graph.update([1], [3], [50])
    graph.reload()
    assert graph.query("path", u=1, v=3).warnings == ["weights_ignored"]
    assert graph.query("connected", u=1, v=3).warnings == []
