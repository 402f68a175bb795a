"""The minimum cut sketch and its sparsifier."""

import json
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from benchmarks import cuts_accuracy
from sketches import Graph, SketchError
from sketches.combine import combine
from sketches.cuts.min_cut import path_count
from tests.sketches.cuts import graphs
from tests.support.sharded import Sharded

COARSE = 0.8  # so that, with the narrowest rows, a clique of 300 vertices is sampled


def sketch_of(promote_at=None, shards=1, epsilon=COARSE, seed=0, **settings):
    options = {"epsilon": epsilon, "promote_at": promote_at, "seed": seed, "rounds": 4}
    return Sharded({"min_cut": options}, shards, **settings)


def two_cliques(size, links, rng):
    """Two cliques on ``2 * size`` vertices, and ``links`` distinct pairs between them."""
    pairs = Counter(combinations(range(size), 2)) + Counter(combinations(range(size, 2 * size), 2))
    across = [(i // size, size + i % size) for i in rng.choice(size**2, links, False).tolist()]
    return pairs, across


def test_small_cuts_are_found_exactly_under_churn(promote_at, shards):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(2, 28))
        pairs = graphs.clustered(rng, size)
        graph = graphs.reference(size, pairs)
        sketch = graphs.feed(sketch_of(promote_at, shards), rng, size, pairs)
        answer = sketch.query("min_cut")
        assert answer.result["value"] == graphs.true_min_cut(graph)
        graphs.assert_cut(answer.result, graph)
        kind = "verified" if sketch.status("sketched_vertices") else "exact"
        assert (answer.guarantee, answer.warnings) == ({"kind": kind}, [])
        answer = sketch.query("sparsifier")
        assert answer.result["edges"] == sorted([*pair, n] for pair, n in pairs.items())
        assert answer.guarantee == {"kind": kind}


def test_shards_that_are_each_disconnected(promote_at):
    sketch = graphs.split_over_shards({"min_cut": {"epsilon": COARSE, "promote_at": promote_at}})
    assert sketch.query("min_cut").result["value"] == 23


@pytest.mark.parametrize(
    ("core", "value", "promote_at"), [(20, 4, None), (20, 4, 3), (60, 25, None), (60, 25, 0)]
)
def test_cores_of_the_facebook_graph(data, core, value, promote_at):
    graph = graphs.core_of(data, core)
    sketch = graphs.load(sketch_of(promote_at, vertices=len(graph)), graph.edges)
    result = sketch.query("min_cut").result
    assert result["value"] == value
    graphs.assert_cut(result, graph)


def test_a_large_cut_is_exact_while_the_graph_is_held_exactly(shards):
    pairs, across = two_cliques(150, 140, np.random.default_rng(0))
    answer = graphs.load(sketch_of(None, shards), [*pairs, *across]).query("min_cut")
    assert answer.result["cut"] == sorted([*pair, 1] for pair in across)
    assert answer.guarantee == {"kind": "exact"}


@pytest.mark.parametrize("kind", cuts_accuracy.KINDS)
def test_part_of_the_accuracy_study(kind):
    for seed in range(2):
        (trial,) = cuts_accuracy.trials(kind, 900, 0.6, seed)
        assert trial.sampled and trial.covered and trial.covered_between
        assert max(trial.error, trial.raw_error, trial.cut_error) <= 0.6
        assert trial.kept < 0.5


@pytest.mark.parametrize("promote_at", [0, 3])
def test_a_sampled_cut_under_churn(promote_at, shards):
    rng = np.random.default_rng(shards)
    # Each shard must be too dense to be read whole.
    size, cut = (300, 130) if shards == 1 else (800, 420)
    sketch = sketch_of(promote_at, shards, vertices=2 * size)
    u, v = np.triu_indices(size, 1)
    links = rng.choice(size**2, cut, replace=False)
    passing = rng.integers(2 * size, size=(2, 4000))
    edges = np.hstack([[u, v], [u + size, v + size], [links // size, size + links % size], passing])
    sketch.update(*rng.permutation(edges, axis=1))
    sketch.reload()
    sketch.update(*passing, delete=True)
    answer = sketch.query("min_cut")
    assert answer.guarantee["kind"] == "approximate"
    assert answer.guarantee["constant"] == "measured"
    assert answer.guarantee["low"] <= cut <= answer.guarantee["high"]
    assert abs(answer.result["value"] / cut - 1) <= 0.4
    assert answer.result["side"] == list(range(size))
    before = graphs.state_of(sketch)
    json.dumps([vars(answer), vars(sketch.query("sparsifier"))], allow_nan=False)
    assert graphs.state_of(sketch) == before


def test_a_cut_of_few_heavy_edges_is_not_sampled_away():
    """Any level but the first would likely hold neither edge, and find a cut of 0."""
    for seed in range(2):
        pairs, across = two_cliques(300, 2, np.random.default_rng(seed))
        for copies in (20, 100):
            sketch = sketch_of(0, seed=seed, vertices=600)
            answer = graphs.load(sketch, [*pairs, *across * copies]).query("min_cut")
            if copies == 20:
                assert (answer.result["value"], answer.guarantee) == (40, {"kind": "verified"})
            else:
                assert 100 < answer.guarantee["low"] <= 200 <= answer.guarantee["high"]


def test_the_interval_covers_a_heavy_edge_that_no_sample_met():
    """The light edges alone put the cut at 150, and the least degree is 2,990."""
    pairs, across = two_cliques(300, 150, np.random.default_rng(0))
    sketch = sketch_of(0, vertices=600)
    sketch.update(np.arange(600), np.arange(600))  # so that an id is its own index
    sketch.update(*np.vstack([np.tile([*pairs], (10, 1)), across]).T)
    light = sketch.query("min_cut")
    assert light.guarantee["low"] <= 150 <= light.guarantee["high"] < 375

    seen = sketch.engines[0].summarize(*sketch.settings.request("min_cut", {})).vertices
    unseen = min(set(across) - set(zip(seen["a"].tolist(), seen["b"].tolist(), strict=True)))
    heavy = graphs.load(sketch, [unseen] * 1500).query("min_cut")
    assert heavy.result["value"] == light.result["value"]
    assert heavy.guarantee["low"] <= 1650 <= heavy.guarantee["high"]
    assert (light.warnings, heavy.warnings) == ([], ["wide_interval"])


def test_a_heavy_edge_that_is_known_counts_as_itself():
    pairs, across = two_cliques(100, 200, np.random.default_rng(0))
    sketch = sketch_of(None, vertices=200)
    graphs.load(sketch, [*pairs, *across] + across[:20] * 99)
    kept = {(u, v): n for u, v, n in sketch.query("sparsifier", sample=True).result["edges"]}
    assert [kept[edge] for edge in across[:20]] == [100] * 20
    assert len(kept) < len(pairs) / 2


def test_equal_multiplicities_cost_no_accuracy():
    edges = list(combinations(range(300), 2))
    answer = graphs.load(sketch_of(0, vertices=300), edges * 6).query("min_cut")
    assert answer.guarantee["low"] <= 6 * 299 == answer.guarantee["high"]
    assert answer.warnings == []


@pytest.mark.parametrize("promote_at", [0, None])
def test_the_sparsifier_thins_what_is_dense_and_keeps_what_is_not(promote_at, shards):
    rng = np.random.default_rng(1)
    pairs, across = two_cliques(150, 5, rng)
    sketch = graphs.load(sketch_of(promote_at, shards, vertices=300), [*pairs, *across])
    answer = sketch.query("sparsifier", sample=True)
    a, b, weights = np.array(answer.result["edges"]).T
    assert len(a) < len(pairs) / 3
    assert weights[(a < 150) & (b >= 150)].tolist() == [1] * 5
    u, v = np.array([*pairs, *across]).T
    for size in (1, 1, 2, 5, 40, 150):
        side = rng.permutation(300) < size
        ratio = np.count_nonzero(side[u] != side[v]) / weights[side[a] != side[b]].sum()
        assert answer.guarantee["low"] <= ratio <= answer.guarantee["high"]
        assert size < 40 or abs(ratio - 1) < 0.15


def test_layers_open_as_vertices_arrive():
    sketch = sketch_of(0, epsilon=0.9)
    for size in (10, 70, 300):
        graphs.load(sketch, combinations(range(size), 2))
        sketch.reload()
    for size in (300, 70):
        graphs.load(sketch, combinations(range(size), 2), delete=True)
    answer = sketch.query("sparsifier")
    assert answer.result["edges"] == [[*pair, 1] for pair in combinations(range(10), 2)]
    assert answer.warnings == []


def test_a_delete_without_its_insert_is_no_edge(promote_at):
    sketch = graphs.load(sketch_of(promote_at), ["ab", "bc"])
    answer = graphs.load(sketch, ["ac"], delete=True).query("min_cut")
    assert (answer.result["value"], answer.warnings) == (1, ["unmatched_deletes"])


def test_graphs_with_no_cut_to_name(promote_at):
    assert sketch_of(promote_at).query("min_cut").result["value"] == 0
    answer = graphs.load(sketch_of(promote_at, vertices=3), ["ab"]).query("min_cut")
    assert (answer.result["value"], answer.warnings) == (0, ["unmentioned_vertices"])


def test_expected_bytes_is_close(promote_at):
    sketch = graphs.load(sketch_of(promote_at, vertices=200), combinations(range(200), 2))
    assert 0.6 < sketch.settings.expected_bytes(19_900) / sketch.status("state_bytes") < 1.5
    assert (sketch.settings.expected_bytes() > 0) == (promote_at == 0)


def test_the_proven_constant():
    assert path_count({"epsilon": 0.5, "constant": "proven"}, 10_000) == 885  # 884.2
    with pytest.raises(SketchError, match="paths a level, over 32,768; raise epsilon"):
        Graph({"min_cut": {"epsilon": 0.05, "constant": "proven"}})
    graph = Graph({"min_cut": {"epsilon": 0.9, "constant": "proven", "promote_at": 0}}, vertices=90)
    graph.insert(*np.triu_indices(90, 1))
    answer = graph.query("min_cut")
    assert (answer.result["value"], answer.guarantee) == (89, {"kind": "verified"})


def test_a_query_out_of_time_leaves_the_sketch_serving(promote_at):
    sketch = graphs.load(sketch_of(promote_at), combinations(range(12), 2))
    name, request = sketch.settings.request("min_cut", {})
    request.stop[0] = 1
    with pytest.raises(SketchError, match="time limit"):
        combine(name, request, [sketch.engines[0].summarize(name, request)])
    assert sketch.query("min_cut").result["value"] == 11
