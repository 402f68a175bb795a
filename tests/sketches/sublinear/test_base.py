"""What holds for every sampling sketch."""

import hashlib
import json
from dataclasses import asdict

import numpy as np
import pytest

from processor.cli.generators import families
from sketches import Graph, SketchError
from tests.sketches.sublinear.estimates import COUNT, MST, rng
from tests.sketches.sublinear.graphs import ask, check_witness, fed, multigraph
from tests.sketches.sublinear.testers import (
    HOLDS,
    SAMPLED,
    SAMPLING,
    options_for,
)

# Saved states hold sums of hashes, so a change to any hash or layout would misread old ones.
VERSION_1 = {
    "component_estimate": ({"memory": 2**16}, "e35767d2606ef18a"),
    "mst_estimate": ({"epsilon": 0.5, "max_weight": 2}, "3a7fa85a5bcfa543"),
    "edge_connectivity_test": ({"epsilon": 0.5, "k": 3}, "f7e479b5e9d710aa"),
    "cycle_free_test": ({"epsilon": 0.5}, "49962150be8a0dc1"),
    "bipartite_test": ({"epsilon": 0.5}, "6620a0cf4825f8a9"),
    "eulerian_test": ({"epsilon": 0.5}, "7eeaa735faaec8e4"),
}


def digest(name, options):
    options = options if "memory" in options else options | {"force": True}
    graph, ids = Graph({name: options}, vertices=10**6), np.arange(3000)
    graph.insert(ids, ids**2 % 2999, 1 + ids % 3 / 2)
    graph.insert([f"vertex {i}" for i in range(500)], range(500))
    own = hashlib.blake2b(digest_size=8)
    for key, array in sorted(graph.save()[1].items()):
        if key.rpartition("/")[2] in ("keys", "rate", "sums", "cells", "seen", "degrees"):
            own.update(f"{key}{array.shape}".encode() + array.tobytes())
    return own.hexdigest()


@pytest.mark.parametrize("name", VERSION_1)
def test_the_state_is_that_of_version_1(name):
    options, expected = VERSION_1[name]
    assert digest(name, options) == expected


@pytest.mark.parametrize(
    ("name", "options", "vertices", "reason"),
    [
        (COUNT, {"epsilon": 0.2}, None, "vertices, or memory"),
        (COUNT, {"epsilon": 0.2, "memory": 2**20}, 9, "not both"),
        (COUNT, {"promote_at": 0, "memory": 2**20}, 9, "not both"),
        (COUNT, {"q": 2, "memory": 2**20}, 9, "not both"),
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
        assert answer.guarantee["kind"] == "exact" or (promote_at is not None and "bip" not in name)
        assert answer.warnings == [] or (name == "eulerian_test" and promote_at is not None)
        assert answer.result["accept"] == HOLDS[name](graph, k), seed
        verdicts.add(answer.result["accept"])
        if not answer.result["accept"]:
            check_witness(graph, answer.result, k)
    assert verdicts == {True, False}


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


@pytest.mark.parametrize("force", [True, False])
@pytest.mark.parametrize("name", SAMPLING)
def test_an_empty_graph_is_answered_and_saved(name, force):
    empty = Graph(
        {name: options_for(name, k=2, max_weight=2, epsilon=0.5, force=force)}, vertices=10**5
    )
    answer = Graph.load(*empty.save()).query(name)
    truth = {"component_estimate": 10**5, "mst_estimate": 0, "cycle_free_test": True}
    truth["bipartite_test"] = True
    assert answer.result.get("accept", answer.result.get("estimate")) == truth.get(name, False)
