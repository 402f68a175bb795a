import numpy as np

from tests.sketches.agm.graphs import check_everything, new
from tests.support.graphs import truth


def test_levels_deeper_than_a_hash_field_cancel_and_decode():
    graph, (u, v) = new(0), np.triu_indices(300, 1)
    graph.engines[0]._sketches["connectivity"]._store.rows.deepen(20)
    graph.update(u, v)
    graph.update(u[v != u + 1], v[v != u + 1], delete=True)
    check_everything(graph, truth(u[v == u + 1], v[v == u + 1], False))
