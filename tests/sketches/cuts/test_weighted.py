"""Cuts by weight, and between two vertices."""

import networkx as nx
import numpy as np
import pytest

from sketches import Graph, SketchError
from sketches.core.batch import Batch
from tests.sketches.cuts import graphs
from tests.sketches.cuts.test_min_cut import sketch_of, two_cliques
from tests.support.sharded import Sharded

WEIGHTS = {
    "integers": lambda rng, count: rng.integers(0, 20, count).astype(float),
    "fractions": lambda rng, count: rng.random(count),
    "far apart": lambda rng, count: 10 ** rng.uniform(-30, 30, count),
}


def lightest_cuts(size, u, v, w):
    """Of every way to part the vertices: its side without the last one, and its weight."""
    sides = (np.arange(1, 2 ** (size - 1))[:, None] >> np.arange(size) & 1).astype(bool)
    return sides, (sides[:, u] != sides[:, v]) @ w


@pytest.mark.parametrize("kind", WEIGHTS)
def test_weighted_cuts_equal_brute_force(kind, shards, promote_at):
    for seed in range(12):
        rng, size = np.random.default_rng(seed), 2 + seed % 10
        u, v = rng.integers(size, size=(2, 4 * size))
        w, gone = WEIGHTS[kind](rng, len(u)), slice(size)
        sketch = Sharded({"min_cut": {"weighted": True, "promote_at": promote_at}}, shards)
        sketch.update(np.r_[u, :size], np.r_[v, :size], np.r_[w, np.ones(size)])
        sketch.reload()
        sketch.update(v[gone], u[gone], w[gone], delete=True)
        u, v, w = u[size:], v[size:], w[size:]
        sides, cuts = lightest_cuts(size, u, v, w)
        for ends, best in [({}, cuts.min()), ({"u": 0, "v": size - 1}, cuts[sides[:, 0]].min())]:
            answer = sketch.query("min_cut", **ends)
            side = np.isin(np.arange(size), answer.result["side"])
            listed = sum(weight for _, _, weight in answer.result["cut"])
            for value in (answer.result["value"], w[side[u] != side[v]].sum(), listed):
                assert value == pytest.approx(best, rel=1e-12, abs=0)
            assert 0 < side.sum() <= size / 2 and (not ends or side[0] != side[-1])
            assert (answer.guarantee, answer.warnings) == ({"kind": "exact"}, [])
        total = sum(weight for _, _, weight in sketch.query("sparsifier").result["edges"])
        assert total == pytest.approx(w[u != v].sum())


def test_weights_decide_the_cut_or_the_answer_says_that_they_did_not():
    columns = list("abcdd"), list("bcdae"), [10, 1, 10, 1, 10]
    weighted = Graph({"min_cut": {"weighted": True}})
    plain = Graph({"min_cut": {}, "edge_connectivity": {}, "certificate": {}})
    for graph in (weighted, plain):
        graph.insert(*columns)
    cut = [["a", "d", 1], ["b", "c", 1]]
    assert weighted.query("min_cut").result == {"value": 2, "side": ["a", "b"], "cut": cut}
    plain = Graph.load(*plain.save())
    assert plain.query("min_cut").result["value"] == 1
    for query in ("min_cut", "sparsifier", "edge_connectivity", "certificate", "edge_components"):
        assert plain.query(query).warnings == ["weights_ignored"]
    assert plain.query("bridges").warnings == plain.query("mst").warnings == []


def test_cuts_between_two_vertices_under_churn(promote_at, shards):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(2, 28))
        pairs = graphs.clustered(rng, size)
        graph = graphs.reference(size, pairs)
        sketch = graphs.feed(sketch_of(promote_at, shards), rng, size, pairs)
        for _ in range(3):
            u, v = rng.choice(size, 2, replace=False).tolist()
            result = sketch.query("min_cut", u=u, v=v).result
            assert result["value"] == nx.maximum_flow_value(graph, u, v, capacity="weight")
            assert (u in result["side"]) != (v in result["side"])
            graphs.assert_cut(result, graph)


def test_many_thin_paths_between_dense_parts_are_not_sampled_away():
    """A uniform sample would break nearly every one of them."""
    pairs, _ = two_cliques(300, 0, np.random.default_rng(0))
    paths = [[i, *range(600 + 5 * i, 605 + 5 * i), 300 + i] for i in range(200)]
    edges = [*pairs, *(edge for path in paths for edge in nx.utils.pairwise(path))]
    answer = graphs.load(sketch_of(0, vertices=1600), edges).query("min_cut", u=299, v=599)
    assert answer.guarantee["low"] <= 200 <= answer.guarantee["high"]
    assert answer.result["value"] == pytest.approx(200, rel=0.4)


@pytest.mark.parametrize("weighted", [False, True])
def test_shards_that_hold_copies_of_one_edge(weighted):
    sketch = Sharded({"min_cut": {"weighted": weighted}, "edge_connectivity": {"k": 3}}, 2)
    for engine in sketch.engines:
        engine.apply(Batch.of(["a"], ["b"]))
    for query in ("min_cut", "edge_connectivity"):
        assert sketch.query(query).result == {"value": 2, "side": ["a"], "cut": [["a", "b", 2]]}
    for query in ("sparsifier", "certificate"):
        assert sketch.query(query).result["edges"] == [["a", "b", 2]]


def test_what_is_refused():
    graph = Graph({"min_cut": {"weighted": True}}, vertices=9)
    graph.insert("a", "b", 3)
    assert graph.query("min_cut", u="a", v="b").result["value"] == 3
    answer = graph.query("min_cut", u="a", v=7)
    assert (answer.result, answer.warnings) == (
        {"value": 0, "side": [7], "cut": []},
        ["unknown_vertex"],
    )
    for query, arguments, words in [
        ("min_cut", {"u": "a"}, "both u and v"),
        ("min_cut", {"u": 1, "v": "1"}, "from itself"),
        ("sparsifier", {"sample": True}, "no sample"),
    ]:
        with pytest.raises(SketchError, match=words):
            graph.query(query, **arguments)
    with pytest.raises(SketchError, match="a weight of 0, or from"):
        graph.insert("a", "c", -1)
