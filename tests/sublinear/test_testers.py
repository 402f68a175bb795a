import json
from dataclasses import asdict
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from processor.generators import families
from processor.generators.graphs import Instance
from sketches import Graph
from sketches.core.keys import keys_of
from sketches.registry import SKETCHES, sketch_class
from sketches.sublinear.sample import chosen, hash_seed
from tests.sublinear.graphs import ask, check_witness, fed, instance_of, multigraph

SAMPLING = [name for name, place in SKETCHES.items() if place.startswith("sublinear")]
N = 12_000


def rng(seed=0):
    return np.random.default_rng(seed)


def edge_connectivity(graph):
    if not nx.is_connected(graph):
        return 0
    simple = nx.Graph((u, v, {"weight": graph.number_of_edges(u, v)}) for u, v in graph.edges())
    return nx.stoer_wagner(simple)[0]


HOLDS = {
    "connectivity_test": lambda g, k: nx.is_connected(g),
    "edge_connectivity_test": lambda g, k: edge_connectivity(g) >= k,
    "vertex_connectivity_test": lambda g, k: nx.node_connectivity(nx.Graph(g)) >= k,
    "cycle_free_test": lambda g, k: nx.is_forest(g),
    "bipartite_test": lambda g, k: nx.is_bipartite(g),
    "eulerian_test": lambda g, k: nx.is_connected(g) and nx.has_eulerian_path(g),
}


def options_for(name, **wanted):
    takes = {option.name for option in sketch_class(name).options}
    return {option: value for option, value in wanted.items() if option in takes}


def ring(size, steps):
    at = np.arange(size)
    return Instance(size, np.tile(at, len(steps)), np.concatenate([(at + s) % size for s in steps]))


def hung(core, size, ends):
    """A dense ring, with cliques of ``size`` whose i-th member is joined to ``ends(clique)[i]``."""
    count = (N - core) // size
    cliques, base = families.cliques(rng(), count * size, size), ring(core, (1, 2, 3))
    hooks = [(core + c * size + i % size, e % core) for c in range(count) for i, e in ends(c)]
    a, b = np.array(hooks, np.int64).reshape(-1, 2).T
    u, v = np.r_[base.u, cliques.u + core, a], np.r_[base.v, cliques.v + core, b]
    return Instance(core + count * size, u, v)


def triangle_chain(size):
    at = np.arange(0, size - 2, 2)
    return Instance(at[-1].item() + 3, np.r_[at, at + 1, at], np.r_[at + 1, at + 2, at + 2])


SAMPLED = {
    "connectivity_test": (families.tree(rng(), N), hung(6000, 2, lambda c: [])),
    "edge_connectivity_test": (
        hung(3000, 1, lambda c: [(0, c), (0, c), (0, c + 1)]),
        hung(3000, 2, lambda c: [(0, c), (1, c + 1)]),
    ),
    "vertex_connectivity_test": (
        hung(3000, 2, lambda c: [(0, c), (0, c + 1), (1, c + 1), (1, c + 2)]),
        hung(3000, 2, lambda c: [(0, c), (0, c + 1), (1, c), (1, c + 1)]),
    ),
    "cycle_free_test": (
        families.tree(rng(), N),
        families.cliques(rng(), 900, 4)._replace(vertices=N),
    ),
    "bipartite_test": (families.grid(rng(), N, True), triangle_chain(N)),
    "eulerian_test": (ring(N, (1, 7)), families.tree(rng(), N)),
}


@pytest.mark.parametrize("name", HOLDS)
def test_a_small_graph_is_decided_exactly(name, promote_at):
    verdicts = set()
    for seed in range(60):
        size, k = 5 + seed % 7, 1 + seed % 3
        instance = families.random(rng(seed), size, rng(seed).choice([1, 1.5, 2.5, 4, 6]))
        graph = multigraph(instance)
        options = options_for(name, k=k, seed=seed, promote_at=promote_at, epsilon=0.1)
        answer = ask(name, instance, 1 + seed // 30 * 3, **options)
        assert answer.result["rate"] == 1
        assert answer.warnings == [] or (name == "eulerian_test" and promote_at is not None)
        assert answer.result["accept"] == HOLDS[name](graph, k), seed
        verdicts.add(answer.result["accept"])
        if not answer.result["accept"]:
            check_witness(graph, answer.result, k)
    assert verdicts == {True, False}


@pytest.mark.parametrize("kind", ["edge", "vertex"])
def test_any_witness_within_the_sample_is_found(kind, promote_at, monkeypatch):
    name, found = f"{kind}_connectivity_test", 0
    monkeypatch.setattr(sketch_class(name), "rate", classmethod(lambda *_: 0.6))
    for seed in range(36):
        instance, k = families.random(rng(seed), 11, 2 + seed % 4), 1 + seed % 2
        graph = multigraph(instance)
        inside = chosen(keys_of(np.arange(11), None).hashes(hash_seed(seed)), 0.6)
        sample = np.flatnonzero(inside).tolist()
        sets = [set(c) for size in range(1, 11) for c in combinations(sample, size)]
        if kind == "edge":
            exists = any(nx.cut_size(graph, side, set(graph) - side) < k for side in sets)
        else:
            exists = any(len(nx.node_boundary(graph, s)) < min(k, 11 - len(s)) for s in sets)
        result = ask(name, instance, 1 + seed % 3, k=k, seed=seed, promote_at=promote_at).result
        assert (result["witness"] is not None) == exists, seed
        if exists:
            check_witness(graph, result, k)
            found += 1
    assert 6 < found < 30


@pytest.mark.parametrize("seed", range(12))
def test_a_separator_between_two_cliques_is_found(seed):
    graph = nx.compose(nx.complete_graph(6), nx.complete_graph(range(4, 10)))
    answer = ask("vertex_connectivity_test", instance_of(graph), k=3, seed=seed)
    assert answer.result["witness"]["separator"] == [4, 5]


@pytest.mark.parametrize("shards", [1, 4])
@pytest.mark.parametrize("name", SAMPLED)
def test_a_sample_accepts_the_property_and_rejects_with_a_true_witness(name, shards, promote_at):
    yes, far = SAMPLED[name]
    options = options_for(name, k=3, promote_at=promote_at, epsilon=0.7, seed=shards)
    accepted, rejected = ask(name, yes, shards, **options), ask(name, far, shards, **options)
    assert accepted.result["rate"] < 0.8 and accepted.warnings == []
    assert accepted.result["accept"] and accepted.result["witness"] is None
    assert accepted.guarantee == {"kind": "test", "epsilon": 0.7, "confidence": 0.9}
    if rejected.result["reason"] == "excess_edges":
        assert name == "cycle_free_test"
    else:
        check_witness(multigraph(far), rejected.result, 3)
    assert json.loads(json.dumps(asdict(rejected))) == asdict(rejected)


@pytest.mark.parametrize("name", ["edge_connectivity_test", "vertex_connectivity_test"])
def test_rows_give_back_the_edges_of_vertices_that_became_light(name):
    dense, final = nx.complete_graph(700), nx.cycle_graph(699)
    final.add_edge(0, 699)
    graph = Graph({name: {"k": 2, "epsilon": 0.1}}, vertices=700)
    graph.insert(*instance_of(dense)[1:3])
    assert graph.status()["sketched_vertices"] and graph.query(name).result["accept"]
    graph.delete(*instance_of(nx.difference(dense, final))[1:3])
    check_witness(final, graph.query(name).result, 2)


def test_a_witness_names_short_ids_and_leaves_out_long_unsampled_ones():
    name, far = "edge_connectivity_test", SAMPLED["edge_connectivity_test"][1]
    short = ask(name, far, k=3, epsilon=0.7, spell="v{}".format).result
    check_witness(nx.relabel_nodes(multigraph(far), "v{}".format), short, 3)
    long = ask(name, far, k=3, epsilon=0.7, spell="vertex number {}".format).result["witness"]
    assert all(vertex.startswith("vertex number") for vertex in long["side"])
    assert [edge[1:] for edge in long["cut"]] == [[None, 1], [None, 1]]


@pytest.mark.parametrize("name", [name for name in HOLDS if "conn" in name or "euler" in name])
def test_vertices_never_mentioned_are_a_rejection(name):
    graph = Graph({name: options_for(name, k=2, epsilon=0.5)}, vertices=2 * N)
    graph.insert(*ring(N, (1, 2, 3))[1:3])
    assert graph.query(name).result["reason"] == "unmentioned_vertices"


def test_too_few_edges_are_a_rejection_that_states_what_it_assumes():
    name, path = "connectivity_test", np.arange(N)
    graph = Graph({name: {"epsilon": 0.5}}, vertices=N)
    graph.insert(np.delete(path[:-1], 5000), np.delete(path[1:], 5000))
    answer = graph.query(name)
    assert (answer.result["reason"], answer.warnings) == ("too_few_edges", [])
    graph.insert(5000, 5001)
    assert graph.query(name).result["accept"]
    graph.delete(17, 4000)  # never inserted, so the graph is still connected
    assert "assumes_matched_deletes" in graph.query(name).warnings


@pytest.mark.parametrize("name", SAMPLED)
def test_unmatched_deletes_never_reject_silently_or_make_a_false_witness(name):
    yes = SAMPLED[name][0]
    graph = fed(name, yes, **options_for(name, k=3, epsilon=0.7))
    truth = multigraph(yes)
    strays = [(v, (v + 4001) % yes.vertices) for v in range(0, yes.vertices, 3)]
    u, v = np.array([edge for edge in strays if not truth.has_edge(*edge)]).T
    graph.update(u, v, delete=True)
    answer = graph.query(name)
    assert answer.result["accept"] or "assumes_matched_deletes" in answer.warnings
    assert answer.result["reason"] in (None, "too_few_edges", "odd_vertices")
    assert "unmatched_deletes" in answer.warnings or name == "eulerian_test"
    graph.update(u, v)
    answer = graph.query(name)
    assert answer.result["accept"] and answer.warnings == []


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("name", ["cycle_free_test", "bipartite_test"])
def test_a_graph_that_shrinks_to_few_edges_is_decided_exactly(name, shards):
    size = 10**6
    crowd = families.random(rng(), size, 0.3)
    path = Instance(size, np.arange(100), np.arange(1, 101))
    graph = fed(name, path._replace(vertices=size), shards, epsilon=0.7)
    graph.update(crowd.u, crowd.v)
    graph.update(crowd.u, crowd.v, delete=True)
    assert graph.query(name).result["accept"]
    graph.update(100, 0)
    result = graph.query(name).result
    assert result["rate"] < 0.3 and sorted(result["witness"]["cycle"]) == list(range(101))


@pytest.mark.parametrize(("degree", "reason"), [(30, "excess_edges"), (300, "too_many_edges")])
def test_cycles_that_the_sample_cannot_hold_are_counted(degree, reason):
    # Every edge has an unsampled end, so only the counts can give the graph away.
    name, size = "cycle_free_test", 200_000
    graph = Graph({name: {"epsilon": 0.5}}, vertices=size)
    hashes = keys_of(np.arange(size), None).hashes(hash_seed(0))
    hubs = np.flatnonzero(~chosen(hashes, graph.query(name).result["rate"]))[-degree:]
    graph.insert(np.repeat(hubs, 1000), np.tile(np.arange(1000), degree))
    assert graph.query(name).result["reason"] == reason


def test_ids_of_deleted_edges_are_forgotten():
    graph = Graph({"bipartite_test": {"epsilon": 0.9}}, vertices=10**5)
    graph.insert([-1, -2, -3], [-2, -3, -1])
    before = graph.status()["state_bytes"]
    for delete in (False, True):
        graph.update(np.arange(0, 10**5, 2), np.arange(1, 10**5, 2), delete=delete)
    assert graph.status()["state_bytes"] < before + 1000
    assert sorted(graph.query("bipartite_test").result["witness"]["cycle"]) == [-3, -2, -1]


@pytest.mark.parametrize("name", SAMPLING)
def test_an_empty_graph_is_answered_and_saved(name):
    empty = Graph({name: options_for(name, k=2, max_weight=2, epsilon=0.5)}, vertices=10**5)
    answer = Graph.load(*empty.save()).query(name)
    truth = {"component_estimate": 10**5, "mst_estimate": 0, "cycle_free_test": True}
    truth["bipartite_test"] = True
    assert answer.result.get("accept", answer.result.get("estimate")) == truth.get(name, False)


@pytest.mark.parametrize("name", sorted(set(SAMPLING) - {"bipartite_test"}))  # that samples edges
def test_nothing_is_kept_for_an_unsampled_vertex(name):
    options = options_for(name, k=2, max_weight=2, epsilon=0.5)
    graph = Graph({name: options}, vertices=10**6)
    graph.insert(0, 1)
    ids = np.arange(2, 50_000)
    ids = ids[~chosen(keys_of(ids, None).hashes(hash_seed(0)), graph.query(name).result["rate"])]
    before = graph.status()["state_bytes"]
    graph.insert(ids, ids[::-1])
    assert graph.status()["state_bytes"] == before


@pytest.mark.parametrize("name", SAMPLING)
def test_expected_bytes_is_near_the_size(name):
    instance = families.weighted(rng(), families.tree(rng(), 100_000), 2)
    graph = fed(name, instance, churn=0, **options_for(name, k=3, max_weight=2, epsilon=0.5))
    expected = graph.settings.expected_bytes(len(instance.u))
    assert graph.status("state_bytes") == pytest.approx(expected, rel=0.25)
