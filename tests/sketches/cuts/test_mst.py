"""The spanning tree sketch, against networkx and published weights."""

import json

import networkx as nx
import numpy as np
import pytest

from sketches import Graph
from sketches.cuts.weight_classes import GREATEST, LEAST, class_of
from tests.sketches.cuts import graphs
from tests.support.sharded import Sharded

WEIGHTS = {
    "spread": lambda rng, count: np.exp(rng.uniform(-3, 3, count)),
    "close": lambda rng, count: rng.uniform(100, 125, count),
    "signed": lambda rng, count: rng.normal(1, 1, count).round(2) * (rng.random(count) < 0.9),
    "few": lambda rng, count: rng.integers(-2, 4, count).astype(float),
}


def sketch_of(promote_at=None, shards=1, epsilon=0.1, **settings):
    return Sharded({"mst": {"epsilon": epsilon, "promote_at": promote_at}}, shards, **settings)


def assert_tree(answer, size, u, v, w, epsilon):
    """A spanning forest of real edges, whose weight and the least both keep the guarantee."""
    graph = nx.empty_graph(size)
    order = np.argsort(-w)  # so that the lightest of parallel edges is the last
    graph.add_weighted_edges_from(zip(*(c[order].tolist() for c in (u, v, w)), strict=True))
    best = nx.minimum_spanning_tree(graph)
    result, truth = answer.result, best.size("weight")
    tree = graph.edge_subgraph((a, b) for a, b, _ in result["edges"])
    assert nx.is_forest(tree) and len(tree.edges) == len(result["edges"]) == len(best.edges)
    assert result["components"] == nx.number_connected_components(graph)
    assert result["weight"] == pytest.approx(sum(weight for _, _, weight in result["edges"]))
    low, high = (answer.guarantee.get(end, result["weight"]) for end in ("low", "high"))
    assert low <= result["weight"] <= high
    assert low - 1e-9 <= truth <= tree.size("weight") + 1e-9 <= high + 2e-9
    assert high - low <= epsilon * sum(abs(weight) for _, _, weight in best.edges(data="weight"))


@pytest.mark.parametrize("weights", WEIGHTS)
def test_weights_under_churn(weights, promote_at, shards):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        size, count = 40, (60, 300, 900)[seed]
        u, v = rng.integers(0, size, (2, count))
        w, gone = WEIGHTS[weights](rng, count), np.arange(count) < count // 3
        sketch = sketch_of(promote_at, shards, epsilon=0.2)
        sketch.update(np.arange(size), np.arange(size))
        for part in np.array_split(rng.permutation(count + count // 3), 2):
            sketch.reload()
            at = part % count
            sketch.update(u[at], v[at], w[at], delete=part >= count)
        before = graphs.state_of(sketch)
        answer = sketch.query("mst")
        assert graphs.state_of(sketch) == before
        assert_tree(answer, size, u[~gone], v[~gone], w[~gone], 0.2)
        assert answer.warnings == []
        json.dumps(vars(answer), allow_nan=False)
        if promote_at is None:
            assert answer.guarantee == {"kind": "exact"}
        elif promote_at == 0:
            assert answer.guarantee["kind"] == ("verified" if weights == "few" else "approximate")


def real_graph(path):
    if path.suffix == ".gr":
        return np.loadtxt(path, comments=("c", "p"), usecols=(1, 2, 3))
    if path.suffix == ".mtx":
        return np.loadtxt(path, comments="%")[1:]
    if path.suffix == ".gz":
        return np.loadtxt(path, delimiter=",", usecols=(0, 1, 2))
    rows = np.loadtxt(path, str, delimiter=",", skiprows=1)
    airports = np.unique(rows[:, :2], return_inverse=True)[1].reshape(-1, 2)
    return np.column_stack([airports, rows[:, 2].astype(float)])


@pytest.mark.parametrize(
    ("name", "weight"),
    [
        ("rome99.gr", 1_186_386),
        ("soc-sign-bitcoinotc.csv.gz", -6190),
        ("netscience.mtx", 554.39753),
        ("flights-airport.csv", 52_958),
    ],
)
def test_real_graphs(data, name, weight, promote_at, shards):
    u, v, w = real_graph(data / name).T
    sketch = sketch_of(promote_at, shards)
    sketch.update(u.astype(int), v.astype(int), w)
    answer = sketch.query("mst")
    if answer.guarantee["kind"] == "approximate":
        assert promote_at is not None
        assert answer.guarantee["low"] - 1e-5 <= weight <= answer.guarantee["high"] + 1e-5
        assert answer.result["weight"] == pytest.approx(weight, rel=0.05)
    else:
        assert answer.result["weight"] == pytest.approx(weight, abs=1e-5)


def test_a_dense_class_is_sketched_by_default_and_the_others_stay_exact():
    rng = np.random.default_rng(0)
    u, v = rng.integers(0, 400, (2, 200_000))
    w = rng.uniform(16, 17.5, len(u))
    sketch = sketch_of()
    sketch.update([1000, 1001], [0, 1000], [0.123, 456.7])
    sketch.update(u, v, w)
    assert sketch.status("sketched_vertices") == 400
    assert sketch.status("state_bytes") < 12 * len(u)
    sketch.reload()
    answer = sketch.query("mst")
    assert answer.guarantee["kind"] == "approximate"
    assert answer.result["edges"][-1] == [1000, 1001, 456.7]
    assert answer.guarantee["low"] == pytest.approx(399 * 16 + 456.823, rel=1e-4)
    sketch.update(u, v, w, delete=True)
    answer = sketch.query("mst")
    assert (answer.result["weight"], answer.guarantee) == (0.123 + 456.7, {"kind": "exact"})


def test_shards_that_are_each_disconnected(promote_at):
    sketch = graphs.split_over_shards({"mst": {"promote_at": promote_at}})
    assert sketch.query("mst").result["weight"] == 23


def test_a_delete_takes_the_copy_of_its_weight(promote_at):
    sketch = graphs.load(sketch_of(promote_at, vertices=3), ["ab"] * 3, [-4, 0, 9])
    for weight in (-4, -0.0, 9):
        assert sketch.query("mst").result["edges"] == [["a", "b", weight]]
        graphs.load(sketch, ["ba"], weight, delete=True)
    result = sketch.query("mst").result
    assert result == {"weight": 0, "edges": [], "components": 3, "estimated": 0}


def test_a_delete_with_another_weight_is_unmatched(promote_at):
    sketch = graphs.load(sketch_of(promote_at), ["ab"], 5)
    answer = graphs.load(sketch, ["ab"], 2, delete=True).query("mst")
    assert (answer.result["weight"], answer.warnings) == (5, ["unmatched_deletes"])


def test_in_a_set_an_insert_replaces_the_weight(promote_at):
    graph = Graph({"mst": {"promote_at": promote_at}}, edges="set")
    graph.insert(["a", "b", "a"], ["b", "c", "b"], [1, 2, 7])
    graph.delete("b", "c")
    assert graph.query("mst").result["edges"] == [["a", "b", 7]]


def test_weights_out_of_range_are_refused_alone():
    sketch = sketch_of(0, epsilon=0.01)
    (refusal,) = sketch.update([1, 2, 3, 4], [2, 3, 4, 5], [1e31, -GREATEST, -1e-31, LEAST])
    assert refusal.rows.tolist() == [0, 2] and "1e-30 to 1e+30" in refusal.reason
    assert sketch.query("mst").result["edges"] == [[2, 3, -GREATEST], [4, 5, LEAST]]


@pytest.mark.parametrize("epsilon", [0.01, 0.07, 0.3, 1])
def test_classes_are_ordered_and_narrow(epsilon):
    sizes = np.geomspace(LEAST, GREATEST, 100_000)
    weights = np.r_[-sizes[::-1], 0, sizes]
    classes = class_of(weights, epsilon)
    assert (np.diff(classes) >= 0).all() and np.abs(classes).max() < 2**15
    _, first, counts = np.unique(classes, return_index=True, return_counts=True)
    ends = weights[first], weights[first + counts - 1]
    assert (ends[1] - ends[0] <= epsilon * np.minimum(*np.abs(ends))).all()
