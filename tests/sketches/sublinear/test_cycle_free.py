import numpy as np
import pytest

from processor.cli.generators import families
from processor.cli.generators.graphs import Instance
from sketches import Graph
from sketches.core.keys import keys_of
from sketches.sublinear.sample import chosen, hash_seed
from tests.sketches.sublinear.graphs import fed
from tests.sketches.sublinear.testers import rng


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
    graph = Graph({name: {"epsilon": 0.5, "force": True}}, vertices=size)
    hashes = keys_of(np.arange(size), None).hashes(hash_seed(0))
    hubs = np.flatnonzero(~chosen(hashes, graph.query(name).result["rate"]))[-degree:]
    graph.insert(np.repeat(hubs, 1000), np.tile(np.arange(1000), degree))
    assert graph.query(name).result["reason"] == reason
