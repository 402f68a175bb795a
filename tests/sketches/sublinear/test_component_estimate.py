import networkx as nx
import numpy as np
import pytest

from processor.cli.generators import families
from sketches import Graph
from tests.sketches.sublinear.estimates import COUNT, covers, rng
from tests.sketches.sublinear.graphs import ask, multigraph


@pytest.mark.parametrize("shards", [1, 4])
def test_a_small_graph_is_counted_exactly(shards, promote_at):
    graph = families.random(rng(), 400, 1.5)
    sizes = [len(members) for members in nx.connected_components(multigraph(graph))]
    answer = ask(COUNT, graph, shards, promote_at=promote_at)
    assert answer.result["estimate"] == answer.guarantee["low"] == answer.guarantee["high"]
    assert answer.result["estimate"] == len(sizes)
    assert answer.result["sizes"] == {str(size): sizes.count(size) for size in set(sizes)}


def test_the_estimate_is_the_same_on_any_shards_and_store(promote_at):
    graph = families.random(rng(), 20_000, 1.2)
    answer = ask(COUNT, graph, epsilon=0.5)
    assert answer.result["rate"] < 0.7 and covers(answer, graph.answers()["components"])
    assert ask(COUNT, graph, 3, epsilon=0.5, promote_at=promote_at, spell=str) == answer


def test_the_histogram_estimates_each_size():
    answer = ask(COUNT, families.cliques(rng(), 60_002, 3), epsilon=0.5)
    assert answer.result["sizes"]["3"] == pytest.approx(20_000, rel=0.08)
    assert "2" not in answer.result["sizes"]


def test_vertices_never_mentioned_are_counted():
    graph = Graph({COUNT: {"epsilon": 0.5}}, vertices=10**6)
    assert graph.query(COUNT).result["estimate"] == 10**6
    graph.insert(np.arange(0, 200_000, 2), np.arange(1, 200_000, 2))
    answer = graph.query(COUNT)
    assert covers(answer, 900_000)
    assert 0 < answer.guarantee["high"] - answer.guarantee["low"] < 60_000


@pytest.mark.parametrize("size", [6, 10, 30])
def test_components_too_large_to_sample_widen_the_interval(size):
    graph = families.cliques(rng(), 30_000, size)
    answer = ask(COUNT, graph, memory=2**17, declared=False, churn=0)
    assert not answer.result["sizes"] and covers(answer, 30_000 // size)


@pytest.mark.parametrize("options", [{"epsilon": 0.5}, {"memory": 2**17}])
def test_unmatched_deletes_are_absent_edges_and_are_reported(options):
    graph = Graph({COUNT: options}, vertices=20_000)
    u, v = np.arange(0, 20_000, 2), np.arange(1, 20_000, 2)
    graph.delete(u, v)
    answer = graph.query(COUNT)
    assert answer.warnings == ["unmatched_deletes"] and covers(answer, 20_000)
    graph.insert(u, v)
    answer = graph.query(COUNT)
    assert answer.warnings == [] and covers(answer, 20_000)


def test_more_vertices_than_declared_is_reported():
    graph = Graph({COUNT: {"epsilon": 0.5}}, vertices=100_000)
    graph.insert(np.arange(0, 120_000, 2), np.arange(1, 120_000, 2))
    answer = graph.query(COUNT)
    assert answer.warnings == ["more_vertices_than_declared"] and covers(answer, 60_000)


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("options", [{"epsilon": 0.5}, {"epsilon": 0.5, "q": 2}, {"memory": 2**17}])
def test_the_small_components_have_an_interval_of_their_own(options, shards):
    graph = families.random(rng(), 20_000, 1)
    sizes = np.array([len(members) for members in nx.connected_components(multigraph(graph))])
    answer = ask(COUNT, graph, shards, declared="memory" not in options, **options)
    small = answer.result["small"]
    assert answer.result["rate"] < 0.9 and small["up_to"] == answer.result["size_limit"]
    assert small["low"] <= np.count_nonzero(sizes <= small["up_to"]) <= small["high"]
    assert small["low"] <= small["estimate"] <= small["high"] < answer.guarantee["high"]
