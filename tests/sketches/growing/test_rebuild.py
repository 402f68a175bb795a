"""The certificates are remade a little with each batch."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from sketches.core.batch import Batch
from sketches.growing import buffered, rebuild, steps
from tests.sketches.cuts.graphs import state_of
from tests.sketches.growing.test_certificate import fed
from tests.support.sharded import Sharded


def stream(shape, size=40_000):
    rng = np.random.default_rng(0)
    u, v = rng.integers(size, size=(2, 16 * size))
    if shape == "hubs":
        u = np.where(rng.random(len(u)) < 0.7, u % 3, u)
    return u, v, 1 + rng.random(len(u)) if shape == "weighted" else None


@pytest.mark.parametrize("shape", ["random", "hubs", "weighted"])
def test_no_batch_does_more_than_its_share_of_a_rebuild(shape, monkeypatch):
    work, rebuilt = [], rebuild._rebuilt

    def counted(*given):
        remaining = rebuilt(*given)
        try:
            while True:
                work[-1] += (step := next(remaining))
                yield step
        except StopIteration as end:
            return end.value

    monkeypatch.setattr(rebuild, "_rebuilt", counted)
    graph, (u, v, w) = Sharded({"certificate": {}}), stream(shape, 80_000)
    for rows in np.array_split(np.arange(len(u)), len(u) // 500):
        work.append(0)
        graph.update(u[rows], v[rows], None if w is None else w[rows])
    assert max(work) <= 500 * buffered.PACE + 4 * steps.STEP < sum(work) / 40


def test_answers_and_saves_in_the_middle_of_a_rebuild():
    graph, (u, v, w) = Sharded({"certificate": {}}), stream("weighted")
    engine, done = graph.engines[0], 0
    while not engine.spare_bytes:
        engine.apply(Batch.of(*(column[done : done + 5000] for column in (u, v, w))))
        done += 5000
    busy, saved = engine.nbytes, state_of(graph)
    before = graph.query("mst")
    assert engine.nbytes < busy and not engine.spare_bytes and state_of(graph) == saved
    graph.reload()
    assert graph.query("mst") == before
    graph.update(u[done:], v[done:], w[done:])
    low, high = np.minimum(u, v), np.maximum(u, v)
    order = np.argsort(w)
    rows = order[np.unique((low << 32 | high)[order], return_index=True)[1]]
    best = minimum_spanning_tree(coo_array((w[rows], (low[rows], high[rows])), (40_000, 40_000)))
    assert graph.query("mst").result["weight"] == pytest.approx(best.sum(), rel=1e-12)


def test_a_sparse_graph_is_only_buffered_and_gives_its_edges():
    later = np.arange(1, 100_000)
    graph = fed(np.r_[later, 1], np.r_[later // 2, 0], np.r_[np.ones(99_998), 5, 1])
    sketch = graph.engines[0].sketch("certificate")
    edges = sketch.exact_edges()
    assert sketch.nbytes < 9 * len(later)
    assert (len(edges.a), edges.times.sum(), edges.w.sum()) == (99_999, 100_000, 100_003)
    graph.update(*np.triu_indices(1600, 1))
    assert sketch.exact_edges() is None
