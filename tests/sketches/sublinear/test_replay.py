"""A sampler holds every edge until a sample is smaller, and is then as if it had always sampled."""

import numpy as np
import pytest

from processor.cli.generators import families
from sketches import Graph
from sketches.core.batch import Batch
from sketches.registry import sketch_class
from sketches.settings import Settings
from tests.sketches.sublinear.estimates import COUNT, MST
from tests.sketches.sublinear.graphs import check_witness, fed, multigraph
from tests.sketches.sublinear.testers import SAMPLED, SAMPLING, N, options_for, rng
from tests.support.sharded import Sharded


def options_of(name, **more):
    return options_for(name, k=2, max_weight=2, epsilon=0.7, **more)


@pytest.mark.parametrize("spell", [None, "vertex number {}".format], ids=["integers", "texts"])
@pytest.mark.parametrize("name", SAMPLING)
def test_a_graph_that_outgrows_the_exact_form_gets_the_sample_that_was_forced(name, spell):
    instance = families.weighted(rng(), families.random(rng(), N, 6), 2)
    rows = np.r_[np.zeros(300, int), np.arange(len(instance.u))]  # a count beyond one byte
    instance = instance._replace(u=instance.u[rows], v=instance.v[rows], w=instance.w[rows])
    late, forced = (
        fed(name, instance, spell=spell, **options_of(name, force=force)) for force in (False, True)
    )
    answer, expected = late.query(name), forced.query(name)
    assert answer.result["rate"] < 1
    assert (answer.guarantee, answer.warnings) == (expected.guarantee, expected.warnings)
    assert answer.result | {"witness": None} == expected.result | {"witness": None}
    assert late.status("state_bytes") == pytest.approx(forced.status("state_bytes"), rel=0.3)
    assert late.engines[0].sketch(name).exact_edges() is None


@pytest.mark.parametrize("name", SAMPLING)
def test_a_small_graph_is_exact_and_gives_its_edges(name):
    graph = Sharded({name: options_of(name)}, vertices=10**6)
    graph.update(["a", "b", "b", "z"], ["b", 7, 7, "z"], [1, 2, 2, 1])
    graph.reload()
    answer, engine = graph.query(name), graph.engines[0]
    assert (answer.result["rate"], answer.guarantee["kind"]) == (1, "exact")
    assert answer.result.get("estimate") == {COUNT: 10**6 - 2, MST: 3}.get(name)
    a, b, times, w = engine.sketch(name).exact_edges()
    rows = sorted(engine.ids.edges(a, b, times), key=lambda row: row[2])
    assert [({u, v}, n) for u, v, n in rows] == [({"a", "b"}, 1), ({"b", 7}, 2)]
    assert len(engine.ids) == 4 and (name != MST or sorted(w) == [1, 2])


def test_a_sketch_is_added_to_a_graph_that_has_only_a_sampler():
    graph = Graph({"connectivity_test": {}}, vertices=10**6)
    graph.insert(["a", "b", "z"], ["b", 7, "z"])
    graph.alter(add={"connectivity": {}})
    assert graph.query("component", v="a").result["members"] == [7, "a", "b"]


def test_rounded_weights_are_neither_exact_nor_given_back():
    graph = Sharded({MST: {"max_weight": 9}}, vertices=2)
    graph.update(0, 1, 3.1)
    assert graph.query(MST).guarantee["kind"] == "approximate"
    assert graph.engines[0].sketch(MST).exact_edges() is None


@pytest.mark.parametrize("name", SAMPLED)
def test_a_shard_that_is_exact_beside_one_that_samples(name):
    for instance, holds in zip(SAMPLED[name], (True, False), strict=True):
        options = options_of(name, force=True) | options_for(name, k=3)
        graph = Sharded({name: options}, 2, vertices=instance.vertices)
        sketch = graph.engines[0].sketch(name)
        sketch.begin(1.0, None)
        sketch._planned = 1.0
        graph.update(*instance.stream(rng(), 0)[:2])
        answer = graph.query(name)
        assert answer.result["rate"] < 0.8 and answer.guarantee["kind"] == "test"
        assert answer.result["accept"] == holds
        if answer.result["witness"]:
            check_witness(multigraph(instance), answer.result, 3)


@pytest.mark.parametrize("name", ["cycle_free_test", "bipartite_test"])
def test_a_cycle_across_an_exact_shard_and_one_that_has_shrunk(name):
    graph, crowd = Sharded({name: {"epsilon": 0.7}}, 2, vertices=10**5), np.arange(10**5)
    for delete in (False, True):
        for step in (1, 2, 3):
            graph.engines[1].apply(Batch.of(crowd[step:], crowd[:-step], delete=delete))
    graph.update(np.arange(100), np.arange(1, 101))
    assert [engine.sketch(name).sample.rate < 1 for engine in graph.engines] == [False, True]
    assert graph.query(name).result["accept"]
    graph.update(100, 0)
    assert sorted(graph.query(name).result["witness"]["cycle"]) == list(range(101))


def test_a_sample_that_would_be_larger_is_never_taken_and_create_says_so():
    name, size = "vertex_connectivity_test", 200_000
    tree, graph = families.tree(rng(), size), Graph({name: {"k": 3}}, vertices=size)
    graph.insert(tree.u, tree.v)
    assert graph.query(name).guarantee["kind"] == "exact"
    assert graph.status()["state_bytes"] < 46 * size

    def notes(name, vertices, **options):
        settings = Settings.parse({"sketches": {name: options}, "vertices": vertices})
        return sketch_class(name).notes(settings.sketches[name], vertices)

    assert "keeps every edge up to about" in notes(name, size, k=3)[0]
    assert "would save nothing" in notes(COUNT, 1000)[0]
    assert notes(name, size, k=3, force=True) == notes(COUNT, None, memory=10**6) == []
