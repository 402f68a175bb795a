import tracemalloc

import networkx as nx
import numpy as np
import pytest
from scipy.stats import binom

from processor.generators import families, lower_bounds
from processor.generators.graphs import Instance
from sketches import Graph, SketchError
from sketches.registry import sketch_class
from sketches.sublinear import binomial
from tests.sublinear.graphs import ask, fed, multigraph
from tests.support.sharded import Sharded

COUNT, MST = "component_estimate", "mst_estimate"


def rng(seed=0):
    return np.random.default_rng(seed)


def covers(answer, truth):
    low, high = answer.guarantee["low"], answer.guarantee["high"]
    return low <= answer.result["estimate"] <= high and low <= truth <= high


@pytest.mark.parametrize(
    ("name", "options", "rates"),
    [
        (COUNT, {"epsilon": 0.1, "memory": None}, [1.0, 0.72, 0.47]),
        (COUNT, {"epsilon": 0.25, "memory": None}, [0.68, 0.29, 0.12]),
        ("connectivity_test", {"epsilon": 0.25}, [None, 0.045, 0.014]),
    ],
)
def test_rates_are_the_articles(name, options, rates):
    for vertices, rate in zip((10**5, 10**7, 10**9), rates, strict=True):
        found = sketch_class(name).rate(options | {"confidence": 0.9}, vertices)
        assert rate is None or found == pytest.approx(rate, rel=0.02)
        assert found <= sketch_class(name).rate(options | {"confidence": 0.9999}, vertices)


@pytest.mark.parametrize(("seen", "chance"), [(0, 0.3), (0, 1e-9), (1, 0.5), (40, 0.01), (7, 0.99)])
def test_binomial_bounds_are_tight(seen, chance):
    most, fewest = int(binomial.most(seen, chance, 0.01)), int(binomial.fewest(seen, chance, 0.01))
    assert binom.cdf(seen, most + 1, chance) <= 0.01001 < binom.cdf(seen, most, chance) + 2e-5
    assert binom.sf(seen - 1, fewest, chance) >= 0.01
    assert fewest == 0 or binom.sf(seen - 1, fewest - 1, chance) < 0.01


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


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("spell", [None, "v{}".format, "{:x<900}".format], ids=["7", "v7", "long"])
@pytest.mark.parametrize(("vertices", "degree"), [(8000, 1), (400, 100)])
def test_memory_is_never_exceeded(shards, spell, vertices, degree):
    instance = families.random(rng(), vertices, degree)
    u, v, _, delete = instance.stream(rng(), 0.3)
    if spell:
        u, v = (np.array(list(map(spell, ids.tolist())), object) for ids in (u, v))
    graph = Sharded({COUNT: {"memory": 2**16}}, shards)
    for rows in np.array_split(np.arange(len(u)), 30):
        graph.update(u[rows], v[rows], delete=delete[rows])
        assert graph.status("state_bytes") <= 2**16
    answer = graph.query(COUNT)
    assert answer.result["rate"] < 1 and covers(answer, instance.answers()["components"])


def test_memory_counts_spare_room_too():
    u, v, *_ = families.random(rng(), 100_000, 1).stream(rng(), 0)
    Graph({COUNT: {"memory": 2**16}}).insert(u, v)  # compiles
    tracemalloc.start()
    graph = Graph({COUNT: {"memory": 2**18}})  # small enough for numpy to allocate every array
    held = []
    for start in range(0, len(u), 1000):
        graph.insert(u[start : start + 1000], v[start : start + 1000])
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert 2**17 < max(held) <= 2**18


def test_a_budget_does_not_depend_on_batches():
    instance = families.random(rng(), 20_000, 2)
    u, v, _, delete = instance.stream(rng(1), 0.3)
    graph = Sharded({COUNT: {"memory": 2**17}})
    for rows in np.array_split(np.arange(len(u)), 37):
        graph.update(u[rows], v[rows], delete=delete[rows])
    assert graph.query(COUNT) == ask(COUNT, instance, memory=2**17, declared=False)


def test_shards_at_different_rates_compose_at_the_lowest():
    instance = families.random(rng(), 20_000, 1)
    graph = fed(COUNT, instance, 2, memory=2**19, declared=False)
    # Edges that come and go on one shard lower its rate, and leave the graph as it was.
    a, b = np.arange(19_000), np.arange(1000, 20_000)
    crowded = Sharded(graph.settings.sketches, 2)
    crowded.engines = graph.engines[:1]
    for delete in (False, True):
        for step in range(4):
            crowded.update(a, b - step, delete=delete)
    sketches = [engine._sketches[COUNT] for engine in graph.engines]
    rate = sketches[0].sample.rate
    assert rate < sketches[1].sample.rate
    alone = Sharded({COUNT: {"memory": 2**30}})
    alone.engines[0]._sketches[COUNT].sample.rate = rate
    alone.update(*instance.stream(rng(), 0)[:2])
    assert graph.query(COUNT) == alone.query(COUNT)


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


@pytest.mark.parametrize(
    ("name", "options", "vertices", "reason"),
    [
        (COUNT, {"epsilon": 0.2}, None, "vertices, or memory"),
        (COUNT, {"epsilon": 0.2, "memory": 2**20}, 9, "not both"),
        (COUNT, {"promote_at": 0, "memory": 2**20}, 9, "not both"),
        (COUNT, {"memory": 100}, None, "memory of"),
        (COUNT, {"epsilon": 0}, 9, "epsilon of"),
        (COUNT, {"confidence": 1}, 9, "confidence of"),
        (MST, {}, 9, "needs max_weight"),
        (MST, {"max_weight": 3}, None, "vertices"),
        (MST, {"max_weight": 1e15, "epsilon": 0.01}, 9, "weight classes"),
        ("connectivity_test", {}, None, "vertices"),
        ("connectivity_test", {"epsilon": 1}, 9, "epsilon of"),
        ("edge_connectivity_test", {}, 9, "needs k"),
        ("vertex_connectivity_test", {"k": 9}, 9, "below the graph's vertices"),
        ("cycle_free_test", {}, 2**62, "reserve room"),
        ("bipartite_test", {}, None, "vertices"),
        ("eulerian_test", {}, None, "vertices"),
    ],
)
def test_bad_settings_are_refused_with_the_reason(name, options, vertices, reason):
    with pytest.raises(SketchError, match=reason) as error:
        Graph({name: options}, vertices=vertices)
    assert error.value.code == "bad_settings"
