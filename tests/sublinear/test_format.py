"""Saved states hold sums of hashes, so a change to any hash or layout would misread old ones."""

import hashlib

import numpy as np
import pytest

from sketches import Graph

VERSION_1 = {
    "component_estimate": ({"memory": 2**16}, "e35767d2606ef18a"),
    "mst_estimate": ({"epsilon": 0.5, "max_weight": 2}, "3a7fa85a5bcfa543"),
    "edge_connectivity_test": ({"epsilon": 0.5, "k": 3}, "f7e479b5e9d710aa"),
    "cycle_free_test": ({"epsilon": 0.5}, "49962150be8a0dc1"),
    "bipartite_test": ({"epsilon": 0.5}, "6620a0cf4825f8a9"),
    "eulerian_test": ({"epsilon": 0.5}, "7eeaa735faaec8e4"),
}


def digest(name, options):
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
