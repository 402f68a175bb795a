import doctest
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.stats import chisquare

import sketches.graph
from benchmarks.recovery import SHAPES, trial
from sketches import Graph, SketchError
from tests.support.graphs import assert_spans, churn, components_of, truth
from tests.support.sharded import Sharded


def new(promote_at, shards=1, seed=0, **settings):
    return Sharded({"connectivity": {"promote_at": promote_at, "seed": seed}}, shards, **settings)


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


def test_a_star_stays_as_small_as_any_sparse_graph():
    graph, leaves = new(None), 1_000_000
    graph.update(np.zeros(leaves, int), np.arange(1, leaves + 1))
    assert graph.query("components").result["count"] == 1
    assert graph.status("state_bytes") < (32 + 48) * leaves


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


def check_everything(graph, expected):
    def ask(command, **arguments):
        return graph.query(command, **arguments).result

    assert ask("components") == components_of(expected)
    assert_spans(ask("forest")["edges"], expected)
    assert ask("bipartite")["holds"] == nx.is_bipartite(expected)
    assert ask("cycle_free")["holds"] == nx.is_forest(expected)
    busy = expected.subgraph(v for v, degree in expected.degree if degree)
    assert ask("eulerian")["holds"] == (not busy or nx.has_eulerian_path(busy))
    first, last = min(expected), max(expected)
    assert ask("connected", u=first, v=last)["connected"] == nx.has_path(expected, first, last)
    assert ask("component", v=last)["members"] == sorted(
        nx.node_connected_component(expected, last)
    )
    labels = {v: min(group) for group in nx.connected_components(expected) for v in group}
    assert ask("labels")["labels"] == sorted(map(list, labels.items()))
    side = sorted(expected)[:2]
    leaving, edge = list(nx.edge_boundary(expected, side)), ask("cut_edge", side=side)["edge"]
    assert tuple(edge) in leaving if leaving else edge is None
    edge = ask("sample_edge")["edge"]
    assert expected.has_edge(*edge) if busy else edge is None


@pytest.mark.parametrize("count", [2, 3, 4, 96, 4096, 65536])
def test_heavy_counts_decode(count):
    graph = new(0)
    graph.update(np.tile([1, 2], count), np.tile([2, 3], count))
    answer = graph.query("components")
    assert (answer.result["count"], answer.result["edges"]) == (1, 2 * count)
    assert answer.guarantee == {"kind": "verified"}


def test_dense_graphs_shrink_deepen_and_give_rows_back():
    size, graph = 2000, new(None)
    u, v = np.triu_indices(size, 1)
    order = np.random.default_rng(0).permutation(len(u))
    u, v = u[order], v[order]
    graph.update(u, v)
    graph.update(u[:50_000], v[:50_000])
    assert graph.status("state_bytes") < len(u) * 3
    assert graph.engines[0]._sketches["connectivity"]._store.rows.levels > 8
    graph.update(u[:50_000], v[:50_000], delete=True)
    path = v == u + 1
    graph.update(u[~path], v[~path], delete=True)
    assert sorted(map(sorted, graph.query("forest").result["edges"])) == [
        [i, i + 1] for i in range(size - 1)
    ]
    assert graph.query("bipartite").result["holds"]
    graph.update(u[path], v[path], delete=True)
    assert graph.query("components").result["isolated"] == size
    assert graph.status("sketched_vertices") == 0
    assert graph.status("state_bytes") < 100 * size


def test_levels_deeper_than_a_hash_field_cancel_and_decode():
    graph, (u, v) = new(0), np.triu_indices(300, 1)
    graph.engines[0]._sketches["connectivity"]._store.rows.deepen(20)
    graph.update(u, v)
    graph.update(u[v != u + 1], v[v != u + 1], delete=True)
    check_everything(graph, truth(u[v == u + 1], v[v == u + 1], False))


@pytest.mark.parametrize("shape", SHAPES)
def test_hard_shapes_are_recovered(shape):
    assert Counter(trial(shape, 300, seed)[0] for seed in range(100)) == {"right": 100}


def test_a_failed_recovery_is_undetermined_and_never_a_guess():
    outcomes = Counter(trial("two hubs", 300, seed, rounds=4)[0] for seed in range(150))
    assert set(outcomes) == {"right", "undetermined"}


@pytest.mark.parametrize("shards", [1, 3])
def test_sample_edge_is_uniform_over_distinct_edges(promote_at, shards):
    edges = [*nx.complete_graph(6).edges, *((i, i + 1) for i in range(5, 14))]
    u, v = np.array(edges + edges[:3] * 9).T
    seen = Counter()
    for seed in range(480):
        graph = new(promote_at, shards, seed)
        graph.update(u, v)
        seen[tuple(sorted(graph.query("sample_edge").result["edge"]))] += 1
    assert set(seen) == set(edges)
    assert chisquare(list(seen.values())).pvalue > 1e-4
    assert graph.query("sample_edge") == graph.query("sample_edge")


def test_declared_vertices_count_as_isolated(promote_at):
    graph = new(promote_at, vertices=10**12)
    play(graph, "+a b")
    assert graph.query("components").result["isolated"] == 10**12 - 2
    assert joined(graph, "a", "nobody") == (False, ["unknown_vertex"])
    small = new(promote_at, vertices=1)
    play(small, "+a b")
    assert small.query("components").warnings == ["more_vertices_than_declared"]


@pytest.mark.parametrize("shards", [1, 3])
def test_a_set_forgets_repeats(promote_at, shards):
    rng, graph, expected = np.random.default_rng(1), new(promote_at, shards, edges="set"), {}
    for _ in range(12):
        u, v = rng.integers(30, size=(2, 400))
        delete = rng.random(400) < 0.9 * rng.random()
        graph.update(u, v, rng.integers(3, size=400), delete)
        expected |= {
            (min(a, b), max(a, b)): gone for a, b, gone in zip(u, v, delete, strict=True) if a != b
        }
        wanted = nx.empty_graph(30)
        wanted.add_edges_from(pair for pair, gone in expected.items() if not gone)
        answer = graph.query("components")
        assert (answer.result, answer.warnings) == (components_of(wanted), [])
        graph.reload()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda g: g.insert([1, 2], [3]), "u has 2 ids"),
        (lambda g: g.insert([1.5], [3]), "a vertex id is"),
        (lambda g: g.insert([True], [3]), "a vertex id is"),
        (lambda g: g.insert("", "a"), "a vertex id is"),
        (lambda g: g.insert(2**64, 1), "a vertex id is"),
        (lambda g: g.insert(1, 2, float("nan")), "finite"),
        (lambda g: g.update([1], [2], delete=[-1]), "true or false"),
        (lambda g: g.query("connected", u=1), "needs v"),
        (lambda g: g.query("components", k=1), "has no 'k'"),
        (lambda g: g.query("componets"), "did you mean components"),
        (lambda g: g.query("mst"), "needs the certificate or mst sketch"),
        (lambda g: Graph({"connectivity": {"rounds": 7}}), "multiple of 4"),
        (lambda g: Graph({"connectivity": {"promote_at": -1}}), "from 0"),
        (lambda g: Graph.load({"version": 99}, {}), "format version 99"),
    ],
)
def test_mistakes_are_named_and_change_nothing(call, words):
    graph = Graph()
    with pytest.raises(SketchError, match=words):
        call(graph)
    assert graph.status()["updates"] == 0


def test_the_docstring_example_runs():
    failed, attempted = doctest.testmod(sketches.graph)
    assert attempted and not failed
