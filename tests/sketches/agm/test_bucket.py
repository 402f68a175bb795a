import numpy as np
import pytest

from tests.sketches.agm.graphs import new


@pytest.mark.parametrize("count", [2, 3, 4, 96, 4096, 65536])
def test_heavy_counts_decode(count):
    graph = new(0)
    graph.update(np.tile([1, 2], count), np.tile([2, 3], count))
    answer = graph.query("components")
    assert (answer.result["count"], answer.result["edges"]) == (1, 2 * count)
    assert answer.guarantee == {"kind": "verified"}
