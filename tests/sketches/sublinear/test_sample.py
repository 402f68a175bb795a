import numpy as np
import pytest

from processor.cli.generators import families
from sketches import Graph
from sketches.core.keys import keys_of
from sketches.sublinear.sample import chosen, hash_seed
from tests.sketches.sublinear.graphs import fed
from tests.sketches.sublinear.testers import SAMPLING, options_for, rng


@pytest.mark.parametrize("name", sorted(set(SAMPLING) - {"bipartite_test"}))  # that samples edges
def test_nothing_is_kept_for_an_unsampled_vertex(name):
    options = options_for(name, k=2, max_weight=2, epsilon=0.5, force=True)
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
