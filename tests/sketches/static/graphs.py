"""Small graphs, in the forms that the exact algorithms take."""

import numpy as np

from sketches.core.table import Counted
from sketches.interface import Request
from tests.sketches.cuts import graphs


def cases(count):
    """Clustered graphs, and sparse ones on which contraction does little."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(2, 26))
        pairs = graphs.clustered(rng, size)
        if seed % 2:
            ends = np.sort(
                rng.permutation(np.arange(size).repeat(rng.choice([4, 6]))).reshape(-1, 2)
            )
            pairs = {(u, v): int(rng.choice([1, 1, 1, 2, 7])) for u, v in ends.tolist() if u != v}
        yield size, graphs.counted(pairs), graphs.reference(size, pairs)


def simple(a, b):
    return Counted(np.asarray(a, np.int32), np.asarray(b, np.int32), np.ones(len(a), np.int32))


REQUEST = Request("query", {}, {}, None)


def arrays(graph):
    a, b = np.array(graph.edges, np.int32).reshape(-1, 2).T.copy()
    return len(graph), a, b
