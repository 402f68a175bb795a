from collections import Counter

import numpy as np
import pytest

from sketches.core.table import Counted, EdgeTable


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("size", [3, 12, 300])
def test_the_table_counts_like_a_counter(weighted, size):
    rng, table, expected = np.random.default_rng(size), EdgeTable(weighted), Counter()
    for step in range(12):
        a, b = np.sort(rng.integers(size, size=(2, 20_000)), axis=0).astype(np.int32)
        times = rng.choice(np.array([1, -1, 2], np.int32), len(a), p=[0.45, 0.5, 0.05])
        edges = Counted(a, b + 1, times, rng.choice([-0.0, 0.0, 1.5], len(a)) if weighted else None)
        if step % 5 == 4:
            edges = table.edges()
            edges = edges._replace(times=-edges.times)
        table.add(edges._replace(a=edges.b, b=edges.a) if step % 2 else edges)
        expected.update(as_counter(edges))
        live = {key: times for key, times in expected.items() if times}
        assert as_counter(table.edges()) == Counter(live)
        assert (len(table), table.debt) == (len(live), -sum(min(t, 0) for t in live.values()))
        assert (table.counts(table.edges()) == table.edges().times).all()


def as_counter(edges):
    weights = [None] * len(edges.a) if edges.w is None else edges.w.tolist()
    counter = Counter()
    for a, b, times, w in zip(*(column.tolist() for column in edges[:3]), weights, strict=True):
        counter[a, b, w] += times
    return counter


def test_a_count_does_not_overflow():
    table, ends = EdgeTable(), np.zeros(3, np.int32)
    table.add(Counted(ends, ends + 1, np.full(3, 2**30, np.int32)))
    assert table.edges().times.sum(dtype=np.int64) == table.total == 3 * 2**30


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("threads", [1, 2, 8])
def test_threads_that_refill_a_table_lose_nothing_at_their_borders(weighted, threads, monkeypatch):
    monkeypatch.setattr("sketches.core.threads._THREADS", threads)
    a = np.arange(400_000, dtype=np.int32)
    edges, table = Counted(a, a + 1, a % 5 + 1, a / 2 if weighted else None), EdgeTable(weighted)
    table.add(edges)
    assert (table.counts(edges) == edges.times).all()
    table.evict(lambda some: some.a % 3 == 0)
    assert (table.counts(edges) == edges.times * (a % 3 > 0)).all()
    table.add(table.edges()._replace(times=-table.edges().times).take(slice(20, None)))
    assert len(table) == len(table.edges().a) == np.count_nonzero(table.counts(edges)) == 20
