from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from processor.cli.generators import families
from sketches.core.keys import keys_of
from sketches.registry import sketch_class
from sketches.sublinear.sample import chosen, hash_seed
from tests.sketches.sublinear.graphs import ask, check_witness, instance_of, multigraph
from tests.sketches.sublinear.testers import SAMPLED, rng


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


def test_a_witness_names_short_ids_and_leaves_out_long_unsampled_ones():
    name, far = "edge_connectivity_test", SAMPLED["edge_connectivity_test"][1]
    short = ask(name, far, k=3, epsilon=0.7, spell="v{}".format).result
    check_witness(nx.relabel_nodes(multigraph(far), "v{}".format), short, 3)
    long = ask(name, far, k=3, epsilon=0.7, spell="vertex number {}".format).result["witness"]
    assert all(vertex.startswith("vertex number") for vertex in long["side"])
    assert [edge[1:] for edge in long["cut"]] == [[None, 1], [None, 1]]
