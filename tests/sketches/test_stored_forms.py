"""The forms of state that format 2 adds still open, and take further updates.

``python -m tests.sketches.test_stored_forms`` records the fixture. Once released, it stays.
"""

import json
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from sketches import Graph
from sketches.growing import buffered

FIXTURE = Path(__file__).with_name("stored_forms_v2.npz")
# Each sketch, and a query's answer once a path of 90 edges, each of weight 2, hangs from a clique.
FORMS = {
    "certificate": ({}, "mst", {}, "weight", 99 + 50 + 180),
    "spanner": ({}, "distance", {"u": 109, "v": 199}, "distance", 90),
    "min_cut": ({"weighted": True}, "min_cut", {}, "value", 2),
    "connectivity_test": ({"epsilon": 0.9}, "connectivity_test", {}, "accept", True),
}


def record():
    arrays, path = {}, np.arange(109, 150)
    for name, (options, *_) in FORMS.items():
        graph = Graph({name: options}, vertices=200)
        with mock.patch.object(buffered, "AT_ONCE", 0):  # so that it is saved during a rebuild
            size = {"certificate": 100, "spanner": 110}.get(name, 30)
            graph.insert(*np.triu_indices(size, 1))
            graph.insert(np.arange(size - 1, 109), np.arange(size, 110), 5)
            graph.insert(path, path + 1, 2)
        header, saved = graph.save()
        arrays |= {f"{name}:{key}": array for key, array in saved.items()}
        arrays[f"{name}:header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez_compressed(FIXTURE, **arrays)


@pytest.mark.parametrize("name", FORMS)
def test_it_opens_and_goes_on(name):
    with np.load(FIXTURE) as file:
        arrays = {key.partition(":")[2]: file[key] for key in file if key.startswith(f"{name}:")}
    header = json.loads(arrays.pop("header").tobytes())
    assert header["version"] == 2
    graph, path = Graph.load(header, arrays), np.arange(150, 199)
    graph.insert(path, path + 1, 2)
    _, query, arguments, field, expected = FORMS[name]
    assert graph.query(query, **arguments).result[field] == expected


if __name__ == "__main__":
    record()
