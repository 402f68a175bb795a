import numpy as np

from sketches.static.bridges import bridges
from tests.sketches.cuts import graphs
from tests.sketches.static.graphs import simple


def test_bridges_match_networkx():
    rng = np.random.default_rng(0)
    for size in range(2, 150):
        ends = np.sort(rng.integers(0, size, (size, 2))).tolist()
        pairs = {(u, v): int(rng.choice([1, 1, 1, 2])) for u, v in ends if u != v}
        edges = graphs.counted(pairs)
        found = edges.take(bridges(size, edges))
        expected = graphs.true_bridges(graphs.reference(size, pairs))
        assert sorted(map(list, zip(found.a, found.b, strict=True))) == expected


def test_an_edge_in_two_rows_is_no_bridge():
    assert bridges(3, simple([0, 1, 1], [1, 0, 2])).tolist() == [False, False, True]
